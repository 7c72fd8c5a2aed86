/** Reads an image once, in whatever form it comes, and turns it into extents. The work is cached. */

import { createHash } from 'node:crypto';
import { resolve } from 'node:path';
import { asBuffer, KiB, MiB } from '../../core/bytes.js';
import type { OnProgress } from '../../core/reporter.js';
import { readTextFile } from '../../core/text-file.js';
import { checkShortfall } from '../filesystems/shortfall.js';
import { sniff } from '../packing/sniff.js';
import { imageChanged, MAX_IMAGE_BYTES, tooLarge } from '../refusals.js';
import { findBmap, SourceFile } from '../source-file.js';
import { type CacheEntry, CacheSlot } from './cache.js';
import { cachedImage } from './cached-image.js';
import { scanBytes } from './scan-bytes.js';
import type { ScanJob } from './scan-file.js';
import { scanInThread } from './scan-thread.js';
import type { ScannedImage } from './scanned-image.js';

/** A plain file up to this size, such as a boot loader, is scanned in less time than a thread takes to start. */
const IN_MEMORY_BYTES = 2 * MiB;
const SAMPLE_BYTES = 64 * KiB;

export const MAX_BMAP_BYTES = 8 * MiB;

/** An image, and how to take it. */
export interface ImageSource {
  readonly path: string;
  /** Take the file's bytes as they are, even if they look packed. No bmap is looked for. */
  readonly raw?: boolean | undefined;
  /** A bmap's path, or false for none. By default one is looked for beside the image. */
  readonly bmap?: string | false | undefined;
  /** Leave out what ext2, ext3 and ext4 filesystems mark as free. */
  readonly unused?: 'free-blocks' | undefined;
}

export interface ScanOptions {
  readonly cacheDir: string;
  /** 16 GiB by default. */
  readonly cacheLimitBytes?: number | undefined;
  readonly signal?: AbortSignal | undefined;
  /** How far the scan has come through the file as it is stored. Not called for a small or a cached image. */
  readonly onProgress?: OnProgress | undefined;
}

async function loadBmap({ path, raw, bmap }: ImageSource): Promise<ScanJob['bmap']> {
  const found = bmap ?? (raw ? false : await findBmap(path));
  return found ? { path: resolve(found), text: await readTextFile('the bmap', found, MAX_BMAP_BYTES) } : undefined;
}

/** Both ends of the file, for filesystems whose time stamps cannot be trusted. Archives keep their checksums there. */
async function sampleOf({ read, sizeBytes }: SourceFile): Promise<string> {
  const hash = createHash('sha256');
  for (const offset of [0, Math.max(sizeBytes - SAMPLE_BYTES, 0)]) hash.update(await read(offset, SAMPLE_BYTES));
  return hash.digest('hex');
}

async function scanSmall(file: SourceFile, raw: boolean): Promise<ScannedImage | undefined> {
  const bytes = asBuffer(await file.read(0, file.sizeBytes));
  await file.assertUnchanged();
  if (!raw && sniff(bytes, file.path)) return undefined;
  await file.close();
  return { ...(await scanBytes(bytes)), assertUnchanged: () => file.assertUnchanged() };
}

async function scanOpenFile(file: SourceFile, source: ImageSource, options: ScanOptions): Promise<ScannedImage> {
  const { path, fd, sizeBytes } = file;
  const { raw = false, unused } = source;
  if (sizeBytes > MAX_IMAGE_BYTES) throw tooLarge(path, MAX_IMAGE_BYTES);
  await file.settle(options.signal);
  const bmap = await loadBmap(source);
  const small = sizeBytes <= IN_MEMORY_BYTES && !bmap && !unused && (await scanSmall(file, raw));
  if (small) return small;

  const subject = [resolve(path), raw, unused, bmap?.path];
  const state = [file.stamp, await sampleOf(file), bmap?.text];
  const slot = new CacheSlot(options.cacheDir, options.cacheLimitBytes, subject, state);
  const scan = (onProgress?: ScanOptions['onProgress']): Promise<CacheEntry> =>
    slot.create((storeFd, scratchFd) => {
      const job = { file: { path, fd, sizeBytes }, raw, bmap, storeFd, scratchFd: unused && scratchFd };
      const onRead = (readBytes: number): void => onProgress?.(readBytes, sizeBytes);
      // A file that is still being written looks damaged, so a change is the better explanation of any error too.
      return scanInThread(job, onRead, options.signal).finally(() => file.assertUnchanged());
    });
  return cachedImage((await slot.open()) ?? (await scan(options.onProgress)), {
    file,
    rescan: scan,
    forget: () => slot.remove(),
    async assertUnchanged(): Promise<void> {
      await file.assertUnchanged();
      if (!bmap) return;
      const text = await readTextFile('the bmap', bmap.path, MAX_BMAP_BYTES).catch(() => undefined);
      if (text !== bmap.text) throw imageChanged(bmap.path);
    },
  });
}

/** Rejects with an InputError if the image cannot be written as it is. Close the result when done with it. */
export async function scanImage(source: ImageSource, options: ScanOptions): Promise<ScannedImage> {
  options.signal?.throwIfAborted();
  const file = await SourceFile.open('the image', source.path);
  let image: ScannedImage | undefined;
  try {
    image = await scanOpenFile(file, source, options);
    const shortfall = source.raw ? [] : await checkShortfall(image, source.path);
    return { ...image, notes: [...shortfall, ...image.notes] };
  } catch (error) {
    await (image ?? file).close();
    throw error;
  }
}
