/** Reads stored extents back. Every byte is checked against the CRC taken when it was scanned. */
import { read } from 'node:fs';
import { promisify } from 'node:util';
import { crc32, gunzip } from 'node:zlib';
import { KiB, roundDown, roundUp } from '../../core/bytes.js';
import type { BlankExtent, ByteRange, DataExtent, Extent, ScannedImage } from './scanned-image.js';

/** The least that can be read and checked. */
export const PIECE_BYTES = 64 * KiB;

const inflate = promisify(gunzip);
const readFile = promisify(read);

/** A data extent, and where its bytes are kept. */
interface StoredData extends ByteRange {
  readonly kind: 'data';
  /** The CRC-32 from the start of the extent to the end of each piece. */
  readonly crcs: readonly number[];
  /** Undefined if only the gzip member is kept. */
  readonly plainAt: number | undefined;
  readonly member: { readonly at: number; readonly length: number; readonly crc32: number } | undefined;
}

export type StoredExtent = StoredData | BlankExtent;

/** All that a scan finds out. It is stored as JSON. */
export interface ScanIndex extends Pick<ScannedImage, 'sizeBytes' | 'sha256' | 'format' | 'bmap' | 'notes'> {
  /** Whether `plainAt` counts in the image itself, and not in the store. */
  readonly inPlace: boolean;
  readonly extents: readonly StoredExtent[];
}

/** Fills `target` from `position`, with zeros past the end. */
export type ReadInto = (target: Uint8Array, position: number) => Promise<void>;

/** Reads from an open file. */
export function fileReader(fd: number): ReadInto {
  return async (target, position) => {
    for (let done = 0; done < target.length; ) {
      const { bytesRead } = await readFile(fd, target, done, target.length - done, position + done);
      if (bytesRead === 0) return void target.fill(0, done);
      done += bytesRead;
    }
  };
}

/** What was read from `from` is not what was scanned. */
export class StaleBytes extends Error {
  constructor(readonly from: 'plain' | 'member') {
    super('the bytes read are not those that were scanned');
  }
}

/** An extent without the details of its storage. */
export function publicExtent(extent: StoredExtent): Extent {
  if (extent.kind !== 'data') return extent;
  const { kind, offset, length, crcs, member } = extent;
  return { kind, offset, length, crc32: crcs.at(-1) ?? 0, ...(member && { gzipBytes: member.length }) };
}

/** Random access to an image through its extents. Reads reject with `StaleBytes`. */
export class ExtentReader {
  constructor(
    private readonly extents: readonly StoredExtent[],
    private readonly readPlain: ReadInto,
    private readonly readStore: ReadInto,
  ) {}

  async readInto(target: Uint8Array, offset: number): Promise<void> {
    if (!Number.isSafeInteger(offset) || offset < 0) throw new RangeError(`cannot read an image at ${offset}`);
    let done = 0;
    for (let index = this.indexOf(offset); done < target.length; index++) {
      const extent = this.extents[index];
      if (!extent) return void target.fill(0, done);
      const start = offset + done - extent.offset;
      const part = target.subarray(done, done + extent.length - start);
      if (extent.kind === 'data') await this.readData(part, extent, start);
      else part.fill(0);
      done += part.length;
    }
  }

  async readGzipInto(target: Uint8Array, { offset, length }: DataExtent): Promise<void> {
    const extent = this.extents[this.indexOf(offset)];
    if (extent?.kind !== 'data' || extent.offset !== offset || extent.length !== length) {
      throw new RangeError(`the image has no data extent of ${length} bytes at ${offset}`);
    }
    await this.readMember(target, extent);
  }

  /** The first extent that ends after `offset`. */
  private indexOf(offset: number): number {
    let [low, high] = [0, this.extents.length];
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      const extent = this.extents[middle];
      if (extent && extent.offset + extent.length <= offset) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  private async readMember(target: Uint8Array, { member, offset }: StoredData): Promise<void> {
    if (!member || target.length < member.length) throw new RangeError(`no gzip member at ${offset} fits the buffer`);
    const bytes = target.subarray(0, member.length);
    await this.readStore(bytes, member.at);
    if (crc32(bytes) !== member.crc32) throw new StaleBytes('member');
  }

  /** Whole pieces go straight into `target`; a part of one goes by way of a copy. */
  private async readData(target: Uint8Array, extent: StoredData, start: number): Promise<void> {
    const end = start + target.length;
    if (extent.plainAt === undefined) {
      const member = Buffer.allocUnsafe(extent.member?.length ?? 0);
      await this.readMember(member, extent);
      return target.set((await inflate(member, { chunkSize: extent.length + 1 })).subarray(start, end));
    }
    const wholeEnd = end === extent.length ? end : roundDown(end, PIECE_BYTES);
    for (let at = start; at < end; ) {
      const from = roundDown(at, PIECE_BYTES);
      const direct = from === at && at < wholeEnd;
      const to = direct ? wholeEnd : Math.min(from + PIECE_BYTES, extent.length);
      const pieces = direct ? target.subarray(at - start, to - start) : Buffer.allocUnsafe(to - from);
      await this.readPlain(pieces, extent.plainAt + from);
      const expected = extent.crcs[roundUp(to, PIECE_BYTES) / PIECE_BYTES - 1];
      if (crc32(pieces, extent.crcs[from / PIECE_BYTES - 1]) !== expected) throw new StaleBytes('plain');
      if (!direct) target.set(pieces.subarray(at - from, end - from), at - start);
      at = to;
    }
  }
}
