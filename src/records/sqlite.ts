/** The records in a SQLite file. */
import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import Sqlite from 'better-sqlite3';
import { Kysely, SqliteDialect, sql } from 'kysely';
import { codeOf, InputError, messageOf } from '../core/errors.js';
import type { Driver } from './database.js';
import { type Location, unavailable } from './location.js';
import type { Db, Tables } from './schema.js';

function notRecords(location: Location, reason: string): InputError {
  return new InputError('records-invalid', `${location.shown} does not hold flashline's records: ${reason}`, {
    hint: 'Name another file with --records. If this one was right, restore it from a backup: it knows the identities.',
  });
}

function openFile(location: Location): Sqlite.Database {
  mkdirSync(dirname(location.target), { recursive: true });
  // SQLite's own wait for a lock would stop every slot's USB transfers, so the caller waits instead.
  const file = new Sqlite(location.target, { timeout: 0 });
  try {
    const tables = file.prepare("select name from sqlite_master where type = 'table'").pluck().all();
    if (tables.length > 0 && !tables.includes('flashline_format')) {
      throw notRecords(location, "it is another program's database");
    }
    if (tables.length === 0) file.pragma('journal_mode = wal');
    // An identity that was returned must survive a power cut.
    file.pragma('synchronous = full');
    return file;
  } catch (error) {
    file.close();
    throw error;
  }
}

/** The file is opened, and created if need be, by the first query. */
export function connect(location: Location): Driver {
  const db: Db = new Kysely<Tables>({ dialect: new SqliteDialect({ database: async () => openFile(location) }) });
  return {
    db,
    dialect: {
      blobType: 'blob',
      keyedTable: 'without rowid',
      nowMs: "cast(unixepoch('subsec') * 1000 as integer)",
      filteredColumn: "|| ''",
    },
    async hasFormatTable(on: Db): Promise<boolean> {
      return (await sql`select 1 from sqlite_master where name = 'flashline_format'`.execute(on)).rows.length > 0;
    },
    exclusively: (work) =>
      db.connection().execute(async (connection) => {
        await sql`begin immediate`.execute(connection);
        try {
          const result = await work(connection);
          await sql`commit`.execute(connection);
          return result;
        } catch (error) {
          // After a full disk SQLite has rolled back already, and says so; the first error is the one that matters.
          await sql`rollback`.execute(connection).catch(() => undefined);
          throw error;
        }
      }),
    isBusy: (thrown) => codeOf(thrown)?.startsWith('SQLITE_BUSY') ?? false,
    explain: (thrown) =>
      /^SQLITE_(NOTADB|CORRUPT)/.test(codeOf(thrown) ?? '')
        ? notRecords(location, messageOf(thrown))
        : unavailable(location, messageOf(thrown), thrown),
  };
}
