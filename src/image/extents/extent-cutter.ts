/** Cuts a stream of segments into extents. The result depends on the bytes alone, not on how they arrived. */
import { KiB, roundDown, roundUp, SECTOR_BYTES } from '../../core/bytes.js';
import { isZero } from '../packing/chunks.js';
import type { Segments } from '../packing/segments.js';
import { type BlankExtent, MAX_DATA_EXTENT_BYTES } from './scanned-image.js';

/** An extent costs several USB round trips, so shorter runs of zeros are sent with the data around them. */
const MIN_ZEROS_BYTES = 256 * KiB;
/** Runs of zeros are cut on flash page boundaries. */
const ALIGNMENT_BYTES = 4 * KiB;
/** No run of zeros that counts can hide inside a slice, so only the ends of each are looked at. */
const SLICE_BYTES = MIN_ZEROS_BYTES / 2;

/** Takes extents in order. */
export interface ExtentSink {
  /** A buffer of `MAX_DATA_EXTENT_BYTES`, which comes back through `addData`. */
  takeBuffer(): Promise<Buffer>;
  addData(offset: number, buffer: Buffer, length: number): void;
  addBlank(extent: BlankExtent): void;
}

class Cutter {
  private buffer: Buffer | undefined;
  private filled = 0;
  /** The end of what has gone to the sink or into the buffer. From here to `position` all is zeros. */
  private settled = 0;
  /** Whether there has been data since the last unused range. */
  private afterData = false;
  position = 0;

  constructor(private readonly sink: ExtentSink) {}

  /** Takes a slice that is not all zeros. */
  async addSlice(slice: Buffer): Promise<void> {
    let [first, end] = [0, slice.length];
    while (slice[first] === 0) first++;
    while (slice[end - 1] === 0) end--;
    await this.settleZeros(this.position + first, roundDown(this.position + first, ALIGNMENT_BYTES));
    await this.append(end - first, slice.subarray(first, end));
    this.afterData = true;
    this.position += slice.length;
  }

  async addUnused(length: number): Promise<void> {
    await this.endSpan();
    this.position += length;
    this.blank('unused', roundUp(this.position, SECTOR_BYTES));
  }

  /** Settles everything up to here, because an unused range or the end of the image follows. */
  async endSpan(): Promise<void> {
    const end = roundUp(this.position, SECTOR_BYTES);
    if (this.afterData) await this.settleZeros(end, end);
    else this.blank('zeros', end);
    this.flush();
    this.afterData = false;
  }

  /** Deals with the zeros before `end`: those up to `cutAt` become an extent if there are enough of them. */
  private async settleZeros(end: number, cutAt: number): Promise<void> {
    const start = this.afterData ? roundUp(this.settled, ALIGNMENT_BYTES) : this.settled;
    if (cutAt - start >= MIN_ZEROS_BYTES) {
      await this.append(start - this.settled);
      this.flush();
      this.blank('zeros', cutAt);
    }
    await this.append(end - this.settled);
  }

  /** Adds `bytes`, or zeros, to the open data extent. */
  private async append(length: number, bytes?: Buffer): Promise<void> {
    for (let done = 0; done < length; ) {
      this.buffer ??= await this.sink.takeBuffer();
      const count = Math.min(length - done, MAX_DATA_EXTENT_BYTES - this.filled);
      if (bytes) bytes.copy(this.buffer, this.filled, done, done + count);
      else this.buffer.fill(0, this.filled, this.filled + count);
      done += count;
      this.filled += count;
      this.settled += count;
      if (this.filled === MAX_DATA_EXTENT_BYTES) this.flush();
    }
  }

  private flush(): void {
    if (this.buffer) this.sink.addData(this.settled - this.filled, this.buffer, this.filled);
    this.buffer = undefined;
    this.filled = 0;
  }

  private blank(kind: BlankExtent['kind'], end: number): void {
    if (end > this.settled) this.sink.addBlank({ kind, offset: this.settled, length: end - this.settled });
    this.settled = end;
  }
}

/** Feeds `sink` and resolves with the size of the image. Unused ranges must start and end on sectors. */
export async function cutExtents(segments: Segments, sink: ExtentSink): Promise<number> {
  const cutter = new Cutter(sink);
  let inUnused = 0;
  for await (const segment of segments) {
    // An unused range may arrive in pieces that are not whole sectors.
    if (segment.kind === 'unused') {
      inUnused += segment.length;
      continue;
    }
    if (segment.length === 0) continue;
    if (inUnused > 0) await cutter.addUnused(inUnused);
    inUnused = 0;
    if (segment.kind !== 'data') {
      cutter.position += segment.length;
      continue;
    }
    for (let at = 0; at < segment.length; at += SLICE_BYTES) {
      const slice = segment.bytes.subarray(at, at + SLICE_BYTES);
      if (isZero(slice)) cutter.position += slice.length;
      else await cutter.addSlice(slice);
    }
  }
  await (inUnused > 0 ? cutter.addUnused(inUnused) : cutter.endSpan());
  return cutter.position;
}
