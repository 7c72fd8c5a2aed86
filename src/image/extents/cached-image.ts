/** A scanned image whose bytes come from its cache entry, or from its own file if that is not packed. */
import { isDeepStrictEqual } from 'node:util';
import { RunError } from '../../core/errors.js';
import { imageChanged } from '../refusals.js';
import type { SourceFile } from '../source-file.js';
import type { CacheEntry } from './cache.js';
import { ExtentReader, fileReader, publicExtent, StaleBytes } from './extent-reader.js';
import type { ScannedImage } from './scanned-image.js';

/** What the image needs from the scan that made it. */
export interface ImageOrigin {
  readonly file: SourceFile;
  assertUnchanged(): Promise<void>;
  /** Drops the entry from the cache. */
  forget(): Promise<void>;
  /** Scans the file again. */
  rescan(): Promise<CacheEntry>;
}

/** Takes over the entry and the file. An entry that turns out damaged is made again, once, while the read waits. */
export function cachedImage(entry: CacheEntry, origin: ImageOrigin): ScannedImage {
  const { file } = origin;
  const { inPlace, extents: stored, ...summary } = entry.index;
  const extents = stored.map(publicExtent);
  const handles = [entry.handle];
  const readerFor = ({ index, handle }: CacheEntry): ExtentReader =>
    new ExtentReader(index.extents, fileReader(inPlace ? file.fd : handle.fd), fileReader(handle.fd));
  const first = readerFor(entry);
  let repaired: Promise<ExtentReader> | undefined;
  let closed = false;

  async function repair(): Promise<ExtentReader> {
    const fresh = await origin.rescan();
    handles.push(fresh.handle);
    if (!isDeepStrictEqual(fresh.index.extents.map(publicExtent), extents)) throw imageChanged(file.path);
    return readerFor(fresh);
  }

  async function withReader(use: (reader: ExtentReader) => Promise<void>): Promise<void> {
    const reader = (await repaired) ?? first;
    // A closed descriptor's number may already belong to another file.
    if (closed) throw new Error(`${file.path} was read after it was closed`);
    try {
      return await use(reader);
    } catch (cause) {
      if (!(cause instanceof StaleBytes) || closed) throw cause;
      const fileChanged = inPlace && cause.from === 'plain';
      if (fileChanged || !repaired || reader !== first) await origin.forget();
      if (fileChanged) throw imageChanged(file.path);
      if (reader !== first) {
        throw new RunError('cache-damaged', `the cached copy of ${file.path} was damaged twice in one run`, {
          hint: "Check this computer's disk and memory, or set XDG_CACHE_HOME to a folder on another disk.",
          cause,
        });
      }
      repaired ??= repair();
      return withReader(use);
    }
  }

  return {
    ...summary,
    extents,
    readInto: (target, offset) => withReader((reader) => reader.readInto(target, offset)),
    readGzipInto: (target, extent) => withReader((reader) => reader.readGzipInto(target, extent)),
    assertUnchanged: origin.assertUnchanged,
    async close(): Promise<void> {
      closed = true;
      await repaired?.catch(() => undefined);
      await Promise.all([file, ...handles].map((open) => open.close()));
    },
  };
}
