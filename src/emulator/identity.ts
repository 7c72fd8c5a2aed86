/** Which chip a board has, its unique id, and which U-Boot it runs: the checked forms of those options. */
import { InputError } from '../core/errors.js';
import { suggest } from '../core/suggest.js';
import type { BoardOptions } from './options.js';
import { CHIPS } from './rom/index.js';
import type { Chip } from './rom-contract.js';
import { FLAVOURS, type UBootFeatures } from './uboot/features.js';

const FIRST_CHIP_ID = 0x1b2f_a9d4_e31c_5a00n;

let boardsMade = 0n;

function unknown(what: string, name: string, names: readonly string[]): InputError {
  return new InputError('emulator-option', `the emulator has no ${what} "${name}"`, { hint: suggest(name, names) });
}

export function chipFor({ soc = 'imx6q' }: BoardOptions): Chip {
  const fold = (name: string): string => name.toLowerCase().replace(/[^a-z\d]/g, '');
  const chip = CHIPS.find(({ id, name }) => [id, name].map(fold).includes(fold(soc)));
  const ids = CHIPS.map(({ id }) => id);
  if (!chip) throw unknown('chip', soc, ids);
  return chip;
}

export function chipIdFor({ chipId }: BoardOptions): string {
  if (chipId === undefined) return (FIRST_CHIP_ID + ++boardsMade).toString(16);
  if (/^[\da-f]{16}$/i.test(chipId)) return chipId.toLowerCase();
  throw new InputError('emulator-option', `"${chipId}" is not a chip id`, { hint: 'Give 16 hex digits.' });
}

export function featuresFor({ uboot = 'mainline', features }: BoardOptions): UBootFeatures {
  if (!Object.hasOwn(FLAVOURS, uboot)) throw unknown('U-Boot', uboot, Object.keys(FLAVOURS));
  return { ...FLAVOURS[uboot], ...features };
}
