/** Notices that the SQLite file is no longer the one that was opened. What is written to it then would be lost. */
import { statSync } from 'node:fs';
import { RunError } from '../core/errors.js';
import type { Location } from './location.js';
import type { SqliteFile } from './sqlite-file.js';

/** How far the records have got. An older copy, or another line's file, falls short of it. */
interface Progress {
  /** Counts the commits that changed something. It is kept as the file's `user_version`. */
  readonly commits: number;
  readonly newestAttempt: string | undefined;
}

function inodeOf(path: string): string | undefined {
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
  return stats && `${stats.dev}:${stats.ino}`;
}

export class FileWatch {
  private readonly inode: string | undefined;
  private seen: Progress;

  constructor(
    private readonly file: SqliteFile,
    private readonly location: Location,
  ) {
    this.inode = inodeOf(location.target);
    this.seen = this.progress();
  }

  /** Throws if the file was removed, or another was moved into its place. */
  checkPath(): void {
    const inode = inodeOf(this.location.target);
    if (inode !== this.inode) throw this.away(inode === undefined ? 'removed' : 'replaced');
  }

  /** Also throws if other records were copied over the file, which leaves it its inode. */
  check(): void {
    this.checkPath();
    // SQLite trusts its cache while the file's size and change counter are the same, as another file's may be.
    this.file.exec('pragma shrink_memory');
    const { commits, newestAttempt } = this.seen;
    const isOlder = this.commits() < commits;
    if (isOlder || (newestAttempt !== undefined && !this.hasAttempt(newestAttempt))) throw this.away('overwritten');
  }

  /** Does the work of an open transaction, and commits it to the right file or throws. */
  async commit<T>(work: () => Promise<T>): Promise<T> {
    this.check();
    const changesBefore = this.changes();
    const result = await work();
    if (this.changes() > changesBefore) this.file.exec(`pragma user_version = ${this.commits() + 1}`);
    const progress = this.progress();
    this.file.exec('commit');
    this.checkPath();
    this.seen = progress;
    return result;
  }

  private commits(): number {
    return Number(this.file.column('pragma user_version')[0]);
  }

  private changes(): number {
    return Number(this.file.column('select total_changes()')[0]);
  }

  private hasAttempt(id: string): boolean {
    return this.file.column('select 1 from attempts where id = ?', id).length > 0;
  }

  private progress(): Progress {
    const hasTables = this.file.column("select 1 from sqlite_master where name = 'attempts'").length > 0;
    const newest = hasTables && this.file.column('select id from attempts order by rowid desc limit 1')[0];
    return { commits: this.commits(), newestAttempt: typeof newest === 'string' ? newest : undefined };
  }

  private away(how: string): RunError {
    return new RunError('records-unavailable', `the records file ${this.location.shown} was ${how} while in use`, {
      hint: 'Move the original back, or start flashline again. An older copy does not know the latest identities.',
    });
  }
}
