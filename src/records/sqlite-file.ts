/**
 * One connection to a SQLite file, through libsql, which ships its binaries in npm packages.
 *
 * libsql resets a prepared statement only when it has given its last row or is garbage collected. One that has met a
 * lock would stay active meanwhile, and would keep this connection's later locks from being released. So every lock is
 * taken by `exec`, which finalises its statements, and prepared statements are always read to their end.
 */
import type { SqliteDatabase, SqliteStatement } from 'kysely';
import Libsql from 'libsql';

export class SqliteFile implements SqliteDatabase {
  private connection: Libsql.Database | undefined;

  constructor(path: string) {
    // SQLite's own wait for a lock would stop every slot's USB transfers, so the caller waits instead.
    this.connection = new Libsql(path, { timeout: 0 });
  }

  exec(sql: string): void {
    this.open().exec(sql);
  }

  /** The first column of each row. */
  column(sql: string, ...parameters: unknown[]): unknown[] {
    return this.withReadLock(() => this.open().prepare(sql).pluck().all(parameters));
  }

  prepare(sql: string): SqliteStatement {
    const statement = this.open().prepare(sql);
    const all = (parameters: readonly unknown[]): unknown[] => this.withReadLock(() => statement.all(parameters));
    return {
      reader: statement.reader,
      all,
      iterate: (parameters) => all(parameters).values(),
      run: (parameters) => {
        if (/^(insert|update|delete)\b/i.test(sql)) return statement.run(parameters);
        this.exec(sql);
        return { changes: 0, lastInsertRowid: 0 };
      },
    };
  }

  /** The file's descriptor is given back once its statements have been garbage collected. No lock waits for that. */
  close(): void {
    this.connection?.close();
    this.connection = undefined;
  }

  /** libsql ends the process if a closed connection is used. */
  private open(): Libsql.Database {
    if (!this.connection) throw new Error('the records have been closed');
    return this.connection;
  }

  private withReadLock<T>(read: () => T): T {
    const connection = this.open();
    if (connection.inTransaction) return read();
    try {
      connection.exec('begin; select count(*) from sqlite_master');
      return read();
    } finally {
      if (connection.inTransaction) connection.exec('rollback');
    }
  }
}
