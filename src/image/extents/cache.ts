/**
 * The folder of scans. It needs no locks: an entry is one file that appears by a rename and never changes, and whoever
 * uses one holds it open, so that another process may delete it at any time.
 */
import { randomBytes } from 'node:crypto';
import { type FileHandle, mkdir, open, readdir, rename, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { GiB } from '../../core/bytes.js';
import { codeOf, FlashlineError, InputError, messageOf } from '../../core/errors.js';
import { sha256Of } from '../../core/pin.js';
import { readIndex, writeIndex } from './cache-entry.js';
import type { ScanIndex } from './extent-reader.js';

/** Raise it whenever the same file would scan differently, or entries are laid out differently. */
const VERSION = 1;
const DEFAULT_LIMIT_BYTES = 16 * GiB;
const ENTRY = /^[0-9a-f]+-[0-9a-f]+\.scan$/;
const DRAFT = /^(\d+)-[0-9a-f]+\.draft$/;
const ABANDONED_AFTER_MS = 60 * 60 * 1000;
const FULL_CODES: readonly unknown[] = ['ENOSPC', 'EDQUOT', 'EFBIG'];

/** A scan, with the open file that holds its bytes. */
export interface CacheEntry {
  readonly index: ScanIndex;
  readonly handle: FileHandle;
}

/** Fills the file `storeFd`, with the help of `scratchFd`, which is thrown away. */
export type Scan = (storeFd: number, scratchFd: number) => Promise<ScanIndex>;

function digest(value: unknown): string {
  return sha256Of(JSON.stringify(value)).slice(0, 32);
}

export function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

/** For housekeeping, which another process may have done first, or this user may not be allowed to do. */
function ignore(): undefined {
  return undefined;
}

/** The place in the cache of one image, scanned in one way. */
export class CacheSlot {
  private readonly dir: string;
  private readonly limitBytes: number;
  private readonly prefix: string;
  private readonly name: string;

  /** `subject` says which file and options; `state` differs whenever the content may. A new state ousts the old. */
  constructor(cacheDir: string, limitBytes: number | undefined, subject: unknown, state: unknown) {
    this.dir = join(cacheDir, 'images');
    this.limitBytes = limitBytes ?? DEFAULT_LIMIT_BYTES;
    this.prefix = `${digest(subject)}-`;
    this.name = `${this.prefix}${digest([VERSION, state])}.scan`;
  }

  /** The entry, if there is a sound one. */
  async open(): Promise<CacheEntry | undefined> {
    const handle = await open(join(this.dir, this.name)).catch(ignore);
    if (!handle) return undefined;
    const index = await readIndex(handle, this.name).catch(ignore);
    if (!index) return handle.close().then(ignore);
    await handle.utimes(new Date(), new Date()).catch(ignore);
    return { index, handle };
  }

  /** Makes the entry. If the disk fills up, the other entries are given up for a second try. */
  async create(scan: Scan): Promise<CacheEntry> {
    try {
      await mkdir(this.dir, { recursive: true });
      await this.tidy(this.limitBytes);
      const entry = await this.build(scan).catch(async (error: unknown) => {
        if (FULL_CODES.includes(codeOf(error)) && (await this.tidy(0))) return this.build(scan);
        throw error;
      });
      await this.tidy(this.limitBytes);
      return entry;
    } catch (cause) {
      throw explainCacheError(this.dir, cause);
    }
  }

  /** Forgets the entry. */
  async remove(): Promise<void> {
    await this.removeFile(this.name);
  }

  private async removeFile(name: string): Promise<void> {
    await rm(join(this.dir, name)).catch(ignore);
  }

  private async build(scan: Scan): Promise<CacheEntry> {
    const draftName = (): string => `${process.pid}-${randomBytes(8).toString('hex')}.draft`;
    const [draft, scratch] = [draftName(), draftName()];
    const handle = await open(join(this.dir, draft), 'wx+', 0o600);
    let scratchHandle: FileHandle | undefined;
    try {
      scratchHandle = await open(join(this.dir, scratch), 'wx+', 0o600);
      const index = await scan(handle.fd, scratchHandle.fd);
      await writeIndex(handle, this.name, index);
      // An entry that is not kept still serves this process, through its handle.
      if ((await handle.stat()).size <= this.limitBytes) {
        await rename(join(this.dir, draft), join(this.dir, this.name)).catch(ignore);
      }
      return { index, handle };
    } catch (error) {
      await handle.close();
      throw error;
    } finally {
      await scratchHandle?.close();
      await Promise.all([this.removeFile(draft), this.removeFile(scratch)]);
    }
  }

  /** Deletes abandoned drafts, this slot's older entries, and the least recently used. True if it deleted any. */
  private async tidy(limitBytes: number): Promise<boolean> {
    const names = await readdir(this.dir).catch(() => []);
    const files = await Promise.all(
      names.map(async (name) => ({ name, status: await stat(join(this.dir, name)).catch(ignore) })),
    );
    files.sort((a, b) => (b.status?.mtimeMs ?? 0) - (a.status?.mtimeMs ?? 0));
    let keptBytes = 0;
    const doomed = files.filter(({ name, status }) => {
      if (!status) return false;
      const owner = DRAFT.exec(name)?.[1];
      if (owner) return !isRunning(Number(owner)) || Date.now() - status.mtimeMs > ABANDONED_AFTER_MS;
      if (!ENTRY.test(name)) return false;
      if (name.startsWith(this.prefix) && name !== this.name) return true;
      keptBytes += status.size;
      return keptBytes > limitBytes;
    });
    await Promise.all(doomed.map(({ name }) => this.removeFile(name)));
    return doomed.length > 0;
  }
}

/** Says why the cache's folder `dir` could not be written. Any other error is returned as it is. */
export function explainCacheError(dir: string, cause: unknown): unknown {
  if (cause instanceof FlashlineError || !/^E[A-Z]+$/.test(codeOf(cause) ?? '')) return cause;
  const elsewhere = 'or set XDG_CACHE_HOME to another folder.';
  if (FULL_CODES.includes(codeOf(cause))) {
    return new InputError('cache-full', `there is no space left for the image cache in ${dir}`, {
      hint: `Free one and a half times the size of the image's data on that disk, ${elsewhere}`,
      cause,
    });
  }
  return new InputError('cache-unusable', `cannot write the image cache in ${dir}: ${messageOf(cause)}`, {
    hint: `Let this user write there, ${elsewhere}`,
    cause,
  });
}
