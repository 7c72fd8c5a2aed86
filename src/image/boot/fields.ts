/** Reads the fields of boot images. Past the end of the bytes a field is zero, which no magic number is. */
import { InputError } from '../../core/errors.js';

/** A checksum that an image carries, in hexadecimal, with U-Boot's name for its kind. */
export interface Checksum {
  readonly algorithm: string;
  readonly value: string;
}

export function byteAt(bytes: Uint8Array, offset: number): number {
  return bytes[offset] ?? 0;
}

export function le16(bytes: Uint8Array, offset: number): number {
  return byteAt(bytes, offset) + byteAt(bytes, offset + 1) * 0x100;
}

export function le32(bytes: Uint8Array, offset: number): number {
  return le16(bytes, offset) + le16(bytes, offset + 2) * 0x1_0000;
}

export function be16(bytes: Uint8Array, offset: number): number {
  return byteAt(bytes, offset) * 0x100 + byteAt(bytes, offset + 1);
}

export function be32(bytes: Uint8Array, offset: number): number {
  return be16(bytes, offset) * 0x1_0000 + be16(bytes, offset + 2);
}

export function hasText(bytes: Uint8Array, offset: number, text: string): boolean {
  return [...text].every((character, index) => bytes[offset + index] === character.charCodeAt(0));
}

/** The first thing that `read` finds at a multiple of four, from `from` on. */
export function scan<T>(bytes: Uint8Array, from: number, read: (offset: number) => T | undefined): T | undefined {
  for (let offset = Math.ceil(from / 4) * 4; offset < bytes.length; offset += 4) {
    const found = read(offset);
    if (found !== undefined) return found;
  }
  return undefined;
}

/** The error for a boot image, called `name`, that is recognisable but cannot be right. */
export function damagedLoader(name: string, problem: string): InputError {
  return new InputError('loader-damaged', `${name} is damaged or cut short: ${problem}`, {
    hint: 'Copy or build the boot loader again.',
  });
}
