/** What the decoders read from, be it RAM, a boot medium or a stream that is still arriving, and what they give. */
import { MiB } from '../../../core/bytes.js';

/** Exactly `bytes` bytes from `offset`. Throws `BadImage` if they are not there. */
export type Source = (offset: number, bytes: number) => Buffer;

/** A piece of an image, and where it belongs in memory. */
export interface Part {
  readonly address: number;
  /** Where it lies in the source. */
  readonly offset: number;
  readonly data: Buffer;
}

/** One boot stage, ready to be placed and started. */
export interface Program {
  readonly parts: readonly Part[];
  readonly entry: number;
}

/** Why a ROM or SPL would not run an image. It never leaves the emulator. */
export class BadImage extends Error {}

/** The source ends before `neededBytes`. */
export class ShortImage extends BadImage {
  constructor(readonly neededBytes: number) {
    super(`the image ends before byte ${neededBytes}`);
  }
}

const MAX_IMAGE_BYTES = 256 * MiB;

/** A source over `read`, which gives fewer bytes than asked for where the data ends. */
export function sourceOf(read: (offset: number, bytes: number) => Buffer): Source {
  return (offset, bytes) => {
    if (offset < 0 || bytes < 0 || bytes > MAX_IMAGE_BYTES)
      throw new BadImage('a header has an absurd pointer or size');
    const data = read(offset, bytes);
    if (data.length < bytes) throw new ShortImage(offset + bytes);
    return data;
  };
}

/** A source over bytes that are all there. */
export function bufferSource(buffer: Buffer): Source {
  return sourceOf((offset, bytes) => buffer.subarray(offset, offset + bytes));
}

/** The same bytes, counted from `start`. */
export function from(source: Source, start: number): Source {
  return (offset, bytes) => source(start + offset, bytes);
}

/** The result of `decode`, or the reason why the image is bad. */
export function attempt<T>(decode: () => T): T | BadImage {
  try {
    return decode();
  } catch (error) {
    if (error instanceof BadImage) return error;
    throw error;
  }
}
