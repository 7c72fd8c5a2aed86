/** The one pass over an image: unpack, check, cut into extents, compress and store. It runs in the worker thread. */
import { createHash } from 'node:crypto';
import { findFreeBlocks } from '../filesystems/free-blocks.js';
import { CHUNK_BYTES, type Chunks, fileChunks, type OpenFile } from '../packing/chunks.js';
import { dataSegment, dataSegments, markUnused, type Segments } from '../packing/segments.js';
import { type Unpacked, withUnpacked } from '../packing/unpack.js';
import { emptyImage } from '../refusals.js';
import { appender } from './cache-entry.js';
import { ExtentReader, fileReader, type ScanIndex, type StoredExtent } from './extent-reader.js';
import { storeExtents } from './extent-writer.js';
import { readerOf, type ScannedImage } from './scanned-image.js';

/** Everything that the worker needs. The files are opened and closed by its parent. */
export interface ScanJob {
  readonly file: OpenFile;
  readonly raw: boolean;
  readonly bmap: { readonly path: string; readonly text: string } | undefined;
  readonly storeFd: number;
  /** Present if free blocks are to be skipped: an empty file for the unpacked data. */
  readonly scratchFd: number | undefined;
}

/** An image that can be read in any order. */
interface Seekable extends Pick<ScannedImage, 'readInto' | 'sizeBytes'> {
  readonly segments: Segments;
}

async function* replay(extents: readonly StoredExtent[], reader: ExtentReader, sizeBytes: number): Segments {
  const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
  for (const { kind, offset, length } of extents) {
    const end = Math.min(offset + length, sizeBytes);
    if (kind !== 'data') yield { kind, length: end - offset };
    for (let at = offset; kind === 'data' && at < end; at += CHUNK_BYTES) {
      const chunk = buffer.subarray(0, end - at);
      await reader.readInto(chunk, at);
      yield dataSegment(chunk);
    }
  }
}

/** Bitmaps can lie after the blocks that they describe, so a packed image is set down once, without its zeros. */
async function setDown(segments: Segments, path: string, fd: number): Promise<Seekable> {
  const options = { path, append: appender(fd), inPlace: false, compress: false };
  const { sizeBytes, extents } = await storeExtents(segments, options);
  const reader = new ExtentReader(extents, fileReader(fd), fileReader(fd));
  return { sizeBytes, readInto: reader.readInto.bind(reader), segments: replay(extents, reader, sizeBytes) };
}

async function scanContent(job: ScanJob, { packing, segments }: Unpacked): Promise<Omit<ScanIndex, 'sha256'>> {
  const { file } = job;
  const inPlace = packing.length === 0;

  const notes: string[] = [];
  let bmapUsed: string | undefined;
  if (job.bmap) {
    const { applyBmap, parseBmap } = await import('../packing/bmap.js');
    const bmap = parseBmap(job.bmap.text, job.bmap.path);
    if (bmap.checkable) [segments, bmapUsed] = [applyBmap(segments, bmap, file.path), bmap.path];
    else notes.push(`${bmap.path} is not used: it has no checksums, so it could be stale`);
  }
  if (job.scratchFd !== undefined) {
    const image: Seekable = inPlace
      ? { sizeBytes: file.sizeBytes, readInto: fileReader(file.fd), segments }
      : await setDown(segments, file.path, job.scratchFd);
    const free = await findFreeBlocks(readerOf(image), image.sizeBytes);
    notes.push(...free.notes);
    segments = markUnused(image.segments, free.ranges);
  }

  const options = { path: file.path, append: appender(job.storeFd), inPlace, compress: true };
  const { sizeBytes, extents } = await storeExtents(segments, options);
  if (extents.every(({ kind }) => kind === 'unused')) throw emptyImage(file.path);
  return { sizeBytes, format: inPlace ? ['raw'] : packing, bmap: bmapUsed, notes, inPlace, extents };
}

/** Scans the file. `onRead` hears how many of its stored bytes have been read. */
export async function scanFile(job: ScanJob, onRead: (readBytes: number) => void): Promise<ScanIndex> {
  const hash = createHash('sha256');
  let readBytes = 0;
  async function* watch(stored: Chunks): Chunks {
    for await (const chunk of stored) {
      hash.update(chunk);
      readBytes += chunk.length;
      onRead(readBytes);
      yield chunk;
    }
  }
  const found = job.raw
    ? await scanContent(job, { packing: [], segments: dataSegments(watch(fileChunks(job.file))) })
    : await withUnpacked(job.file, (unpacked) => scanContent(job, unpacked), watch);
  return { ...found, sha256: hash.digest('hex') };
}
