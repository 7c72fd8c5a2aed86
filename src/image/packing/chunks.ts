/** Streams of bytes in pieces, and a reader that can look ahead in one. */
import { readSync } from 'node:fs';
import { MiB } from '../../core/bytes.js';
import { unreadableFile } from '../../core/text-file.js';
import type { ByteRange } from '../extents/scanned-image.js';

/** A chunk is valid only until the next is asked for: whoever keeps one copies it. */
export type Chunks = AsyncIterable<Buffer>;

export const CHUNK_BYTES = MiB;

/** A chunk of zeros. Never written to. */
export const ZEROS: Buffer = Buffer.alloc(CHUNK_BYTES);

/** A file that is open for reading. */
export interface OpenFile {
  readonly path: string;
  readonly fd: number;
  readonly sizeBytes: number;
}

/** Whether all of at most `CHUNK_BYTES` bytes are zero. */
export function isZero(bytes: Buffer): boolean {
  return ZEROS.compare(bytes, 0, bytes.length, 0, bytes.length) === 0;
}

/** A range of a file, stopping early at its end. Reads are synchronous, to leave the thread pool to compression. */
export async function* fileChunks(file: OpenFile, range: ByteRange = { offset: 0, length: file.sizeBytes }): Chunks {
  const buffer = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, range.length));
  for (let done = 0; done < range.length; ) {
    let count: number;
    try {
      count = readSync(file.fd, buffer, 0, Math.min(buffer.length, range.length - done), range.offset + done);
    } catch (cause) {
      throw unreadableFile('the image', file.path, cause);
    }
    if (count === 0) return;
    done += count;
    yield buffer.subarray(0, count);
  }
}

/** Reads a stream in lengths of the caller's choice. */
export class ChunkReader {
  private readonly source: AsyncIterator<Buffer>;
  private pending: Buffer = Buffer.alloc(0);

  constructor(chunks: Chunks) {
    this.source = chunks[Symbol.asyncIterator]();
  }

  /** What comes next, without consuming it: at least `length` bytes unless the stream ends first. */
  async peek(length: number): Promise<Buffer> {
    const kept: Buffer[] = [];
    for (let total = this.pending.length; total < length; total += this.pending.length) {
      if (this.pending.length > 0) kept.push(Buffer.from(this.pending));
      const next = await this.source.next();
      this.pending = next.done ? Buffer.alloc(0) : next.value;
      if (next.done) break;
    }
    if (kept.length > 0) this.pending = Buffer.concat([...kept, this.pending]);
    return this.pending;
  }

  /** Consumes up to `length` of the bytes that `peek` gave. */
  consume(length: number): Buffer {
    const taken = this.pending.subarray(0, length);
    this.pending = this.pending.subarray(taken.length);
    return taken;
  }

  /** Everything that is left. */
  async *rest(): Chunks {
    while ((await this.peek(1)).length > 0) yield this.consume(CHUNK_BYTES);
  }

  /** Ends the stream, whether or not it was read to its end. */
  async close(): Promise<void> {
    await this.source.return?.();
  }
}
