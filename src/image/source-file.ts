/** An open input file, and the means to tell whether it is still the one that was opened. */
import type { BigIntStats } from 'node:fs';
import { type FileHandle, open, realpath, stat } from 'node:fs/promises';
import { basename, dirname, extname, join } from 'node:path';
import { sleep, systemClock } from '../core/clock.js';
import { unreadableFile } from '../core/text-file.js';
import { fileReader } from './extents/extent-reader.js';
import { type ReadAt, readerOf } from './extents/scanned-image.js';
import type { OpenFile } from './packing/chunks.js';
import { emptyImage, imageChanged } from './refusals.js';

/** Linux stamps files with a clock that ticks every few milliseconds; FAT's ticks every two seconds. */
const TICK_MS = { fine: 25, coarse: 2000 } as const;

function stampOf({ dev, ino, size, mtimeNs, ctimeNs }: BigIntStats): string {
  return [dev, ino, size, mtimeNs, ctimeNs].join(':');
}

/** What `SourceFile.stamp` would be now. Undefined if there is no such file. */
export function stampAt(path: string): Promise<string | undefined> {
  return stat(path, { bigint: true }).then(stampOf, () => undefined);
}

/** A regular file that is not empty. */
export class SourceFile implements OpenFile {
  readonly fd: number;
  readonly sizeBytes: number;
  /** Changes when the file is written or replaced, even if its size and modification time are put back. */
  readonly stamp: string;
  /** Gives zeros past the end. */
  readonly read: ReadAt;
  private readonly changedMs: number;

  private constructor(
    readonly path: string,
    private readonly handle: FileHandle,
    status: BigIntStats,
  ) {
    this.fd = handle.fd;
    this.sizeBytes = Number(status.size);
    this.stamp = stampOf(status);
    this.read = readerOf({ readInto: fileReader(handle.fd) });
    this.changedMs = Number(status.ctimeMs);
  }

  /** `what` names the file in errors: "the image". */
  static async open(what: string, path: string): Promise<SourceFile> {
    const refuse = (cause: unknown): never => {
      throw unreadableFile(what, path, cause);
    };
    // Opening a pipe would wait for ever, so the look comes first.
    const status = await stat(path).catch(refuse);
    if (!status.isFile()) refuse(new Error(status.isDirectory() ? 'it is a folder' : 'it is not a regular file'));
    if (status.size === 0) throw emptyImage(path);
    const handle = await open(path).catch(refuse);
    return new SourceFile(path, handle, await handle.stat({ bigint: true }));
  }

  /** Keeps the file open for as long as `use` runs. */
  static async with<T>(what: string, path: string, use: (file: SourceFile) => Promise<T>): Promise<T> {
    const file = await SourceFile.open(what, path);
    return use(file).finally(() => file.close());
  }

  /** Waits out the tick in which the file was last written: another write within it would leave the stamp as it is. */
  async settle(signal?: AbortSignal): Promise<void> {
    const tickMs = this.changedMs % 1000 === 0 ? TICK_MS.coarse : TICK_MS.fine;
    const waitMs = Math.min(this.changedMs + tickMs - Date.now(), tickMs);
    if (waitMs > 0) await sleep(systemClock, waitMs, signal);
  }

  /** Rejects with `image-changed`. */
  async assertUnchanged(): Promise<void> {
    if ((await stampAt(this.path)) !== this.stamp) throw imageChanged(this.path);
  }

  close(): Promise<void> {
    return this.handle.close();
  }
}

/** Looks as bmaptool does: the name with `.bmap` added, less one extension at a time. Then beside a link's target. */
export async function findBmap(imagePath: string): Promise<string | undefined> {
  for (const path of new Set([imagePath, await realpath(imagePath).catch(() => imagePath)])) {
    for (let name = basename(path); ; name = basename(name, extname(name))) {
      const candidate = join(dirname(path), `${name}.bmap`);
      if (extname(path) !== '.bmap' && (await stat(candidate).catch(() => undefined))?.isFile()) return candidate;
      if (extname(name) === '') break;
    }
  }
  return undefined;
}
