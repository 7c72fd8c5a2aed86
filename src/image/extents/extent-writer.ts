/** Checksums, compresses and stores the data extents of an image, several at a time. */
import { availableParallelism } from 'node:os';
import { promisify } from 'node:util';
import { crc32, gzip } from 'node:zlib';
import { KiB } from '../../core/bytes.js';
import type { Segments } from '../packing/segments.js';
import { MAX_EXTENTS, overLimit } from '../refusals.js';
import { cutExtents, type ExtentSink } from './extent-cutter.js';
import { PIECE_BYTES, type StoredExtent } from './extent-reader.js';
import { type BlankExtent, MAX_DATA_EXTENT_BYTES } from './scanned-image.js';

/** On executables, level 4 is nearly as fast as 1 and within 3% of the size that 6 gives. */
const GZIP_LEVEL = 4;
const WORTHWHILE_RATIO = 0.9;
/** Data that shrinks this much, such as 0xFF padding, is quick to inflate and is not stored twice. */
const GZIP_ONLY_RATIO = 1 / 32;
/** One thread of Node's four is left for a gzip decoder and for other work of the process. */
const COMPRESSORS = Math.min(availableParallelism() + 1, 3);

const compress = promisify(gzip);

/** Where the bytes of extents go. */
export interface StoreOptions {
  /** Named in errors. */
  readonly path: string;
  /** Stores bytes, which it must copy, and returns their position. */
  readonly append: (bytes: Buffer) => number;
  /** The plain bytes can be read from the image itself, at their own offsets, so they are not stored. */
  readonly inPlace: boolean;
  readonly compress: boolean;
}

function runningCrcs(bytes: Buffer): number[] {
  const crcs: number[] = [];
  for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
    crcs.push(crc32(bytes.subarray(at, at + PIECE_BYTES), crcs.at(-1)));
  }
  return crcs;
}

class ExtentWriter implements ExtentSink {
  readonly extents: StoredExtent[] = [];
  /** Each resolves with its buffer once that is free again. */
  private readonly jobs: Promise<Buffer>[] = [];

  constructor(private readonly options: StoreOptions) {}

  async takeBuffer(): Promise<Buffer> {
    const oldest = this.jobs.length > COMPRESSORS - 1 ? this.jobs.shift() : undefined;
    return (await oldest) ?? Buffer.allocUnsafe(MAX_DATA_EXTENT_BYTES);
  }

  addData(offset: number, buffer: Buffer, length: number): void {
    this.checkCount();
    const index = this.extents.length++;
    const job = this.store(offset, buffer.subarray(0, length)).then((extent) => {
      this.extents[index] = extent;
      return buffer;
    });
    // A failure is reported when the job is awaited, which may be a while.
    job.catch(() => undefined);
    this.jobs.push(job);
  }

  addBlank(extent: BlankExtent): void {
    this.checkCount();
    this.extents.push(extent);
  }

  async finish(): Promise<void> {
    await Promise.all(this.jobs);
  }

  private checkCount(): void {
    if (this.extents.length < MAX_EXTENTS) return;
    throw overLimit(this.options.path, `is scattered over more than ${MAX_EXTENTS} ranges`);
  }

  private async store(offset: number, bytes: Buffer): Promise<StoredExtent> {
    const { append, inPlace } = this.options;
    const { length } = bytes;
    // One output chunk for the whole extent makes it one trip to the thread pool.
    const packing = this.options.compress
      ? compress(bytes, { level: GZIP_LEVEL, chunkSize: length + 4 * KiB })
      : undefined;
    const crcs = runningCrcs(bytes);
    const packed = await packing;
    const ratio = packed ? packed.length / length : 1;
    const plainAt = inPlace ? offset : ratio < GZIP_ONLY_RATIO ? undefined : append(bytes);
    const member =
      packed && ratio < WORTHWHILE_RATIO
        ? { at: append(packed), length: packed.length, crc32: crc32(packed) }
        : undefined;
    return { kind: 'data', offset, length, crcs, plainAt, member };
  }
}

/** Reads `segments` to their end. */
export async function storeExtents(
  segments: Segments,
  options: StoreOptions,
): Promise<{ sizeBytes: number; extents: StoredExtent[] }> {
  const writer = new ExtentWriter(options);
  const sizeBytes = await cutExtents(segments, writer).finally(() => writer.finish());
  return { sizeBytes, extents: writer.extents };
}
