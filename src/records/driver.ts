/** What SQLite and PostgreSQL each supply to `Database`. */
import type { FlashlineError } from '../core/errors.js';
import type { Db, SqlDialect } from './schema.js';

export interface Driver {
  readonly db: Db;
  readonly dialect: SqlDialect;
  /** A query that gives a row if the table `flashline_format` exists. */
  readonly formatTableQuery: string;
  /** Adds what this release needs to tables of its format, in a way that an earlier release does not notice. */
  extendTables?(): Promise<void>;
  /** Throws if these are no longer the records that were opened. */
  checkSameRecords?(): void;
  /** Runs `work` in a transaction that no other process's exclusive transaction overlaps. */
  exclusively<T>(work: (db: Db) => Promise<T>): Promise<T>;
  /** Whether the same call may succeed in a moment. */
  isBusy(thrown: unknown): boolean;
  explain(thrown: unknown): FlashlineError;
}
