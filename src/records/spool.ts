/** Keeps each finished result on this machine's disk until the database has it. */
import { mkdir, open, readdir, readFile, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '../core/errors.js';
import { sha256Of } from '../core/pin.js';
import { attemptRow, type Finished } from './attempts.js';
import type { Location } from './location.js';

async function syncFile(path: string, content?: string): Promise<void> {
  const file = await open(path, content === undefined ? 'r' : 'w');
  try {
    if (content !== undefined) await file.writeFile(content);
    await file.sync();
  } finally {
    await file.close();
  }
}

/** The result in `text`, if a row can be made of it. */
function parse(text: string): Finished | undefined {
  try {
    const finished = JSON.parse(text) as Finished;
    const isWhole = Number.isFinite(attemptRow(finished.record, false).started_ms) && Array.isArray(finished.files);
    return finished.format === 1 && isWhole ? finished : undefined;
  } catch {
    return undefined;
  }
}

export class Spool {
  readonly dir: string;

  /** Each database has a folder of its own, so that no result is replayed into another. */
  constructor(parentDir: string, location: Location) {
    this.dir = join(parentDir, sha256Of(location.shown).slice(0, 16));
  }

  /** The file appears whole or not at all. */
  async put(finished: Finished): Promise<void> {
    const path = this.pathOf(finished.record.id);
    await mkdir(this.dir, { recursive: true });
    await syncFile(`${path}.part`, JSON.stringify(finished));
    await rename(`${path}.part`, path);
    // Windows cannot sync a folder.
    await syncFile(this.dir).catch(() => undefined);
  }

  /** The results that wait, oldest first. */
  async ids(): Promise<string[]> {
    const names = await readdir(this.dir).catch(() => []);
    return names.flatMap((name) => /^(.+)\.json$/.exec(name)?.[1] ?? []).sort();
  }

  /** Undefined if another process has stored it meanwhile. A damaged file is set aside, not deleted. */
  async get(id: string): Promise<Finished | 'damaged' | undefined> {
    try {
      const finished = parse(await readFile(this.pathOf(id), 'utf8'));
      if (!finished) await rename(this.pathOf(id), `${this.pathOf(id)}.damaged`);
      return finished ?? 'damaged';
    } catch (error) {
      return codeOf(error) === 'ENOENT' ? undefined : 'damaged';
    }
  }

  /** A file that cannot be removed is harmless: storing a result twice changes nothing. */
  async remove(id: string): Promise<void> {
    await rm(this.pathOf(id), { force: true }).catch(() => undefined);
  }

  private pathOf(id: string): string {
    return join(this.dir, `${id}.json`);
  }
}
