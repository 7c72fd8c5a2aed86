/** What planning makes of an image: its extents, and a way to read exactly the bytes that were planned. */
import { MiB } from '../../core/bytes.js';

/** The longest data extent. */
export const MAX_DATA_EXTENT_BYTES = 4 * MiB;

/** A range of a disk or an image, in bytes. */
export interface ByteRange {
  readonly offset: number;
  readonly length: number;
}

/** Bytes that must be sent. */
export interface DataExtent extends ByteRange {
  readonly kind: 'data';
  readonly crc32: number;
  /** The size of the extent as one gzip member, where that saves at least a tenth. */
  readonly gzipBytes?: number;
}

/** A range that must read as zeros, or that may keep whatever it holds. It has any length. */
export interface BlankExtent extends ByteRange {
  readonly kind: 'zeros' | 'unused';
}

/** A range of an image. Offsets and lengths are multiples of 512. */
export type Extent = DataExtent | BlankExtent;

/** An image that has been read through once and found sound. Reads may run at the same time. */
export interface ScannedImage {
  /** Unpacked, without padding. */
  readonly sizeBytes: number;
  /** Of the file as it is stored: what `sha256sum` prints. */
  readonly sha256: string;
  /** From the outside in: `['raw']`, `['gzip']`, `['zstd', 'sparse']`. */
  readonly format: readonly string[];
  /** The path of the bmap that was used. */
  readonly bmap: string | undefined;
  /** It is one unit's own, and may be a key: nothing may give its bytes away. */
  readonly isPrivate?: boolean;
  /** Things to tell the user, such as why free blocks could not be skipped. */
  readonly notes: readonly string[];
  /** Sorted and without gaps, from 0 to `sizeBytes` rounded up to 512. The padding is zeros. */
  readonly extents: readonly Extent[];
  /** Fills `target` from `offset` of the image. Anything outside a data extent, even past the end, reads as zeros. */
  readInto(target: Uint8Array, offset: number): Promise<void>;
  /** Fills the first `extent.gzipBytes` bytes of `target` with that extent as one gzip member. */
  readGzipInto(target: Uint8Array, extent: DataExtent): Promise<void>;
  /** Rejects with `image-changed` if the file or its bmap is no longer the one that was scanned. */
  assertUnchanged(): Promise<void>;
  close(): Promise<void>;
}

/** Random access to a disk or an image. Gives exactly `length` bytes. */
export type ReadAt = (offset: number, length: number) => Promise<Uint8Array>;

/** Random access to a scanned image, in the form that the table and filesystem readers take. */
export function readerOf(image: Pick<ScannedImage, 'readInto'>): ReadAt {
  return async (offset, length) => {
    const bytes = Buffer.allocUnsafe(length);
    await image.readInto(bytes, offset);
    return bytes;
  };
}

/** Reads a partition: offsets count from `start`. */
export function readerFrom(read: ReadAt, start: number): ReadAt {
  return (offset, length) => read(start + offset, length);
}
