/** The copy of one region of a board, in a sparse file. */
import { createHash } from 'node:crypto';
import { constants, type FileHandle, open } from 'node:fs/promises';
import { KiB, MiB } from '../../core/bytes.js';
import { endOf, type Region } from '../../image/extents/regions.js';
import { isAllZeros, partsOfRegion } from '../read.js';

/** Zeros are left as a hole in blocks of this size. */
const BLOCK_BYTES = 16 * KiB;
const HASH_BYTES = 4 * MiB;
/** A board's storage holds its keys. */
const OWNER_ONLY = 0o600;

export class ImageFile {
  private hash = createHash('sha256');
  private hashedBytes = 0;

  private constructor(
    private readonly handle: FileHandle,
    readonly region: Region,
    /** Whether it may hold bytes from an earlier run. */
    readonly isUsed: boolean,
  ) {}

  /** Opens a file that an earlier run has left, or gives undefined. */
  static async reopen(path: string, region: Region, mode: 'r' | 'r+'): Promise<ImageFile | undefined> {
    const handle = await open(path, mode).catch(() => undefined);
    return handle && new ImageFile(handle, region, true);
  }

  static async create(path: string, region: Region): Promise<ImageFile> {
    return new ImageFile(
      await open(path, constants.O_RDWR | constants.O_CREAT | constants.O_EXCL, OWNER_ONLY),
      region,
      false,
    );
  }

  /** What the file has for `part` of the board. */
  async read(part: Region, target: Buffer = Buffer.allocUnsafe(part.length)): Promise<Buffer> {
    const bytes = target.subarray(0, part.length);
    let done = 0;
    while (done < bytes.length) {
      const { bytesRead } = await this.handle.read(bytes, done, bytes.length - done, this.positionOf(part) + done);
      if (bytesRead === 0) break;
      done += bytesRead;
    }
    return bytes.fill(0, done);
  }

  /** Writes only the blocks that differ from `old`, which is what the file has there. */
  async write(part: Region, bytes: Buffer, old?: Buffer): Promise<void> {
    if (this.positionOf(part) < this.hashedBytes) [this.hash, this.hashedBytes] = [createHash('sha256'), 0];
    const differs = (at: number): boolean => {
      const block = bytes.subarray(at, at + BLOCK_BYTES);
      return old ? !block.equals(old.subarray(at, at + BLOCK_BYTES)) : !isAllZeros(block);
    };
    for (let at = 0; at < bytes.length; ) {
      let end = at;
      while (end < bytes.length && differs(end)) end = Math.min(end + BLOCK_BYTES, bytes.length);
      if (end === at) at += BLOCK_BYTES;
      while (at < end) at += (await this.handle.write(bytes, at, end - at, this.positionOf(part) + at)).bytesWritten;
    }
  }

  /** Gives the file its whole length, and waits until it is on the disk. */
  async complete(): Promise<void> {
    await this.handle.truncate(this.region.length);
    await this.handle.sync();
  }

  /** Syncs and hashes the file up to the end of `part`, while the board is busy, so that less is left for the end. */
  async settle(part: Region): Promise<void> {
    await Promise.all([this.handle.datasync(), this.hashUpTo(endOf(part), undefined)]);
  }

  /** Of the file as it reads back. */
  async sha256(signal: AbortSignal | undefined): Promise<string> {
    await this.hashUpTo(endOf(this.region), signal);
    return this.hash.copy().digest('hex');
  }

  private async hashUpTo(end: number, signal: AbortSignal | undefined): Promise<void> {
    const buffer = Buffer.allocUnsafe(HASH_BYTES);
    const offset = this.region.offset + this.hashedBytes;
    for (const part of partsOfRegion({ ...this.region, offset, length: Math.max(0, end - offset) }, HASH_BYTES)) {
      signal?.throwIfAborted();
      this.hash.update(await this.read(part, buffer));
      this.hashedBytes += part.length;
    }
  }

  close(): Promise<void> {
    return this.handle.close();
  }

  private positionOf(part: Region): number {
    return part.offset - this.region.offset;
  }
}
