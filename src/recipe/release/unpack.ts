/** The cache's folder of unpacked releases. Nothing in it is trusted: every file is hashed each time it is used. */
import { createHash } from 'node:crypto';
import { mkdir, mkdtemp, open, readdir, rename, rm, stat, utimes, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { sha256OfFile } from '../../core/pin.js';
import { explainCacheError, isRunning } from '../../image/extents/cache.js';
import { type Chunks, isZero } from '../../image/packing/chunks.js';
import { damagedRelease, type Member } from './manifest.js';

/** Besides those in use. */
const KEPT_RELEASES = 2;
/** `HASH` is a release, `HASH.PID` says that a process uses it, and `HASH.PID-RANDOM` is being unpacked. */
const ENTRY = /^([\da-f]{64})(?:\.(\d+)(-\w+)?)?$/;

/** A zip whose manifest has been accepted. */
export interface Archive {
  readonly path: string;
  readonly sha256: string;
  readonly members: readonly Member[];
  read(name: string): Chunks;
}

async function extract(archive: Archive, member: Member, folder: string, signal?: AbortSignal): Promise<void> {
  const target = path.join(folder, member.name);
  await mkdir(path.dirname(target), { recursive: true });
  const handle = await open(target, 'wx', member.executable ? 0o700 : 0o600);
  const hash = createHash('sha256');
  try {
    let offset = 0;
    for await (const chunk of archive.read(member.name)) {
      signal?.throwIfAborted();
      hash.update(chunk);
      // Zeros stay holes, since most of a raw disk image is zeros.
      for (let done = isZero(chunk) ? chunk.length : 0; done < chunk.length; ) {
        done += (await handle.write(chunk, done, chunk.length - done, offset + done)).bytesWritten;
      }
      offset += chunk.length;
    }
    await handle.truncate(offset);
  } finally {
    await handle.close();
  }
  if (hash.digest('hex') !== member.sha256) throw damagedRelease(archive.path, `"${member.name}" has been changed`);
}

async function isIntact(folder: string, { members }: Archive, signal?: AbortSignal): Promise<boolean> {
  for (const { name, sha256 } of members) {
    if ((await sha256OfFile(path.join(folder, name), signal).catch(() => undefined)) !== sha256) return false;
  }
  return true;
}

/** Removes what ended processes have left, and the releases that were used longest ago. */
async function tidy(dir: string): Promise<void> {
  const entries = await Promise.all(
    (await readdir(dir)).map(async (name) => {
      const [, hash, pid] = ENTRY.exec(name) ?? [];
      const usedMs = (await stat(path.join(dir, name)).catch(() => undefined))?.mtimeMs ?? 0;
      return { name, hash, pid, usedMs, isLive: pid !== undefined && isRunning(Number(pid)) };
    }),
  );
  const isIdle = (name: string): boolean => !entries.some(({ hash, isLive }) => isLive && hash === name);
  const idle = entries.filter(({ name, hash }) => name === hash && isIdle(name)).sort((a, b) => b.usedMs - a.usedMs);
  for (const { name } of [...entries.filter(({ pid, isLive }) => pid && !isLive), ...idle.slice(KEPT_RELEASES)]) {
    await rm(path.join(dir, name), { recursive: true, force: true }).catch(() => undefined);
  }
}

/** Resolves with a folder that holds the members as the manifest lists them, for as long as this process runs. */
export async function unpack(archive: Archive, cacheDir: string, signal?: AbortSignal): Promise<string> {
  const dir = path.resolve(cacheDir, 'releases');
  const folder = path.join(dir, archive.sha256);
  let draft: string | undefined;
  try {
    await mkdir(dir, { recursive: true, mode: 0o700 });
    await writeFile(`${folder}.${process.pid}`, '');
    await tidy(dir);
    const existed = await utimes(folder, new Date(), new Date()).then(
      () => true,
      () => false,
    );
    if (existed && (await isIntact(folder, archive, signal))) return folder;
    signal?.throwIfAborted();
    if (existed) await rm(folder, { recursive: true, force: true });
    draft = await mkdtemp(`${folder}.${process.pid}-`);
    for (const member of archive.members) await extract(archive, member, draft, signal);
    await rename(draft, folder).catch(async (error: unknown) => {
      // Another process may have been quicker.
      if (!(await isIntact(folder, archive, signal))) throw error;
    });
    return folder;
  } catch (cause) {
    throw explainCacheError(dir, cause);
  } finally {
    if (draft) await rm(draft, { recursive: true, force: true });
  }
}
