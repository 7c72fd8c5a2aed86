/** The chip table, and the ways to look a chip up. */
import { InputError } from '../core/errors.js';
import { suggest } from '../core/suggest.js';
import { CHIPS_32BIT } from './chips-32bit.js';
import { CHIPS_64BIT } from './chips-64bit.js';
import type { Soc } from './soc.js';

/** Every chip that flashline knows. */
export const SOCS: readonly Soc[] = [...CHIPS_32BIT, ...CHIPS_64BIT];

function fold(name: string): string {
  return name
    .toLowerCase()
    .replace(/[\s._-]/g, '')
    .replace(/^mx/, 'imx');
}

/** The chip of that name, however it is spelt: `imx6q`, `i.MX6Q`, `i.MX 6Dual`, `MX6D`. */
export function findSoc(name: string): Soc | undefined {
  const wanted = fold(name);
  return SOCS.find((soc) => [soc.id, soc.name, ...soc.aliases].some((known) => fold(known) === wanted));
}

/** As `findSoc`, but an unknown name is an error that suggests the nearest. */
export function requireSoc(name: string): Soc {
  const soc = findSoc(name);
  if (soc) return soc;
  const ids = SOCS.map(({ id }) => id);
  throw new InputError('soc-unknown', `"${name}" is not a chip that flashline knows`, {
    hint: suggest(fold(name), ids),
  });
}

/** The chip whose boot ROM has this USB identity. */
export function socOfRom(device: { readonly vendorId: number; readonly productId: number }): Soc | undefined {
  return SOCS.find(({ usb }) => usb.vendorId === device.vendorId && usb.productIds.includes(device.productId));
}
