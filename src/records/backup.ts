/** Copies the records, as they are at one moment, into a new SQLite file. */
import { sql } from 'kysely';
import { Database } from './database.js';
import type { Db, Tables } from './schema.js';

/** Each table comes after those that it refers to. Heartbeats are left out: nothing runs in a copy. */
const TABLES: readonly { name: keyof Tables; order?: string; rowsAtOnce: number }[] = [
  { name: 'attempts', order: 'order by arrival, started_ms, id', rowsAtOnce: 1000 },
  { name: 'documents', rowsAtOnce: 1000 },
  { name: 'attachments', rowsAtOnce: 8 },
  { name: 'boards', rowsAtOnce: 1000 },
  { name: 'identities', rowsAtOnce: 1000 },
  { name: 'pool_cursors', rowsAtOnce: 1000 },
];

async function copyTables(server: Db, file: Db): Promise<void> {
  for (const { name, order = '', rowsAtOnce } of TABLES) {
    await sql.raw(`declare copied no scroll cursor for select * from ${name} ${order}`).execute(server);
    for (;;) {
      const { rows } = await sql.raw<{ arrival?: number }>(`fetch ${rowsAtOnce} from copied`).execute(server);
      if (rows.length === 0) break;
      // SQLite keeps the order of arrival by itself.
      const values = rows.map(({ arrival: _, ...row }) => row);
      await file.insertInto(name).values(values).execute();
    }
    await sql`close copied`.execute(server);
  }
}

/** `path` must not exist. */
export async function backUp(source: Database, path: string): Promise<void> {
  if (source.location.kind === 'sqlite') {
    await source.read((db) => sql`vacuum into ${sql.lit(path)}`.execute(db));
    return;
  }
  const copy = await Database.open({ kind: 'sqlite', target: path, shown: path }, source.clock);
  try {
    await source.read((db) =>
      db
        .transaction()
        .setIsolationLevel('repeatable read')
        .execute((snapshot) => copy.write((file) => copyTables(snapshot, file))),
    );
  } finally {
    await copy.close();
  }
}
