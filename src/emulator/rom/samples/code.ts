/** What the sample loaders are built from. */
import { createHash } from 'node:crypto';
import type { RomChip } from '../chips.js';
import type { SplGadget } from '../formats/seal.js';

/** One sample's options, with the defaults filled in. */
export interface Build {
  readonly chip: RomChip;
  readonly bytes: number;
  readonly seed: number;
  readonly gadget: SplGadget;
  readonly signed: 'usb' | 'storage' | undefined;
}

/** Bytes that stand for the code of `name`. They are below 0x80, so that no header turns up in them by chance. */
export function code({ seed }: Build, name: string, bytes: number): Buffer {
  const data = createHash('shake128', { outputLength: bytes }).update(`${name} ${seed}`).digest();
  return data.map((byte) => byte & 0x7f) as Buffer;
}

/** 32-bit words in the given byte order. */
export function words(order: 'LE' | 'BE', values: readonly number[]): Buffer {
  const data = Buffer.alloc(4 * values.length);
  for (const [index, value] of values.entries()) data[`writeUInt32${order}`](value, 4 * index);
  return data;
}

/** `data`, and zeros up to `bytes`. */
export function padded(data: Buffer, bytes: number): Buffer {
  return Buffer.concat([data], Math.max(bytes, data.length));
}
