/** Which chip a board has, its unique id, and which U-Boot it runs: the checked forms of those options. */
import { suggest } from '../core/suggest.js';
import { badOption } from './bad-option.js';
import type { BoardOptions } from './options.js';
import { CHIPS } from './rom/index.js';
import type { Chip } from './rom-contract.js';
import { FLAVOURS, type UBootFeatures } from './uboot/features.js';

const FIRST_CHIP_ID = 0x1b2f_a9d4_e31c_5a00n;

let boardsMade = 0n;

export function chipFor({ soc = 'imx6q' }: BoardOptions): Chip {
  const fold = (name: string): string => name.toLowerCase().replace(/[^a-z\d]/g, '');
  const chip = CHIPS.find(({ id, name }) => [id, name].map(fold).includes(fold(soc)));
  const ids = CHIPS.map(({ id }) => id);
  if (!chip) throw badOption(`the emulator has no chip "${soc}"`, suggest(soc, ids));
  return chip;
}

export function chipIdFor({ chipId }: BoardOptions): string {
  if (chipId === undefined) return (FIRST_CHIP_ID + ++boardsMade).toString(16);
  if (/^[\da-f]{16}$/i.test(chipId)) return chipId.toLowerCase();
  throw badOption(`"${chipId}" is not a chip id`, 'Give 16 hex digits.');
}

export function featuresFor({ uboot = 'mainline', features }: BoardOptions): UBootFeatures {
  if (Object.hasOwn(FLAVOURS, uboot)) return { ...FLAVOURS[uboot], ...features };
  throw badOption(`the emulator has no U-Boot "${uboot}"`, suggest(uboot, Object.keys(FLAVOURS)));
}
