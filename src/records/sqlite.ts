/** The records in a SQLite file. */
import { mkdirSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { Kysely, SqliteDialect, sql } from 'kysely';
import { codeOf, InputError, messageOf } from '../core/errors.js';
import type { Driver } from './driver.js';
import { type Location, unavailable } from './location.js';
import type { Db, Tables } from './schema.js';
import { SqliteFile } from './sqlite-file.js';
import { FileWatch } from './sqlite-watch.js';

function notRecords(location: Location, reason: string): InputError {
  return new InputError('records-invalid', `${location.shown} does not hold flashline's records: ${reason}`, {
    hint: 'Name another file with --records. If this one was right, restore it from a backup: it knows the identities.',
  });
}

/** A failure leaves the records as they are, and only means that the file is not whole by itself yet. */
function tryPragma(file: SqliteFile, pragma: string): void {
  try {
    file.exec(`pragma ${pragma}`);
  } catch (error) {
    if (!codeOf(error)?.startsWith('SQLITE_')) throw error;
  }
}

function openFile(location: Location): { file: SqliteFile; watch: FileWatch } {
  mkdirSync(dirname(location.target), { recursive: true });
  // An absolute path is never taken for the URL of a libsql server.
  const file = new SqliteFile(resolve(location.target));
  try {
    const tables = file.column("select name from sqlite_master where type = 'table'");
    if (tables.length > 0 && !tables.includes('flashline_format')) {
      throw notRecords(location, "it is another program's database");
    }
    if (tables.length === 0 && file.column('pragma journal_mode')[0] === 'wal') {
      throw notRecords(location, 'it is empty, as a copy is that was made without its "-wal" file');
    }
    // With a rollback journal each commit is in the file itself, so a copy of the file alone is whole. A file with a
    // write-ahead log, as release 0.1 makes, cannot be changed over while another process has it open.
    tryPragma(file, 'journal_mode = delete');
    // An identity that was returned must survive a power cut.
    file.exec('pragma synchronous = extra');
    return { file, watch: new FileWatch(file, location) };
  } catch (error) {
    file.close();
    throw error;
  }
}

/** The file is opened, and created if need be, by the first query. */
export function connect(location: Location): Driver {
  let opened: ReturnType<typeof openFile> | undefined;
  const open = (): ReturnType<typeof openFile> => {
    opened ??= openFile(location);
    return opened;
  };
  const db: Db = new Kysely<Tables>({ dialect: new SqliteDialect({ database: async () => open().file }) });
  return {
    db,
    dialect: {
      arrival: 'rowid',
      blobType: 'blob',
      keyedTable: 'without rowid',
      nowMs: "cast(unixepoch('subsec') * 1000 as integer)",
      filteredColumn: "|| ''",
      filteredNumber: '+ 0',
    },
    checkSameRecords: () => opened?.watch.check(),
    formatTableQuery: "select 1 from sqlite_master where name = 'flashline_format'",
    exclusively: (work) =>
      db.connection().execute(async (connection) => {
        const { file, watch } = open();
        // Taking the lock on a file that has been moved could disturb the journal of the one in its place.
        watch.checkPath();
        await sql`begin immediate`.execute(connection);
        try {
          const result = await watch.commit(() => work(connection));
          // This does nothing unless the file still has a write-ahead log.
          tryPragma(file, 'wal_checkpoint(truncate)');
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
