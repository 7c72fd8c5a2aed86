/**
 * The stored format, and the migrations that lead to it. A released migration never changes: a new format is a new
 * entry. Times are milliseconds since 1970, and flags 0 or 1, so that both databases hold the same values.
 */
import { type Kysely, sql } from 'kysely';

/** Only what is searched or summed, so that a report reads little. The rest is in `documents`. */
export interface AttemptRow {
  id: string;
  started_ms: number;
  duration_ms: number | null;
  station: string;
  slot: string;
  recipe: string;
  /**
   * Stored as `aborted` before the first write, which stays true if the process dies. A partial pass is
   * `partial` here, so that no search or sum takes it for a finished board.
   */
  verdict: string;
  cause: string | null;
  /** 1 for the first attempt at a board that ran the whole recipe and ended in pass, fail or error. */
  first_try: number;
  chip_id: string | null;
  /** In upper case. */
  serial: string | null;
  mac: string | null;
}

export type IdentityKind = 'serial' | 'mac';

export interface Tables {
  flashline_format: { version: number };
  attempts: AttemptRow;
  /** The whole `UnitRecord`, as JSON. */
  documents: { attempt_id: string; json: string };
  attachments: { attempt_id: string; name: string; media_type: string; gzip: Buffer };
  /** The attempts that a process is working on, and when it last said so, by the database's clock. */
  heartbeats: { attempt_id: string; host: string; pid: number; seen_ms: number };
  /** Each board that was given an identity. */
  boards: { id: string; chip_id: string | null; created_ms: number };
  /** Every value ever given out. Rows are never deleted, and the key makes a double impossible. */
  identities: { kind: IdentityKind; folded: string; value: string; board_id: string; position: number };
  /** Where to resume the search of a pool. Only a short cut: `identities` decides what is free. */
  pool_cursors: { fingerprint: string; next_index: number };
}

export type Db = Kysely<Tables>;

/** What differs between the two databases. */
export interface SqlDialect {
  /**
   * The column of `attempts` that rises in the order that the database first heard of them, whatever the stations'
   * clocks say. It is 0 in rows that are older than the column, and their start times order those.
   */
  readonly arrival: string;
  readonly blobType: string;
  /** Follows a table whose rows are small and found by their key. */
  readonly keyedTable: string;
  /** The database's own time in milliseconds, which stations with different clocks agree on. */
  readonly nowMs: string;
  /**
   * Follows a column that a filter compares. SQLite must be kept from choosing an index for it, and then sorting
   * nearly every row. PostgreSQL needs the bare column to estimate how many rows match.
   */
  readonly filteredColumn: string;
  /** The same for a number. */
  readonly filteredNumber: string;
}

function formatOne({ blobType, keyedTable }: SqlDialect): string[] {
  return [
    `create table attempts (id text primary key, started_ms bigint not null, duration_ms bigint,
       station text not null, slot text not null, recipe text not null, verdict text not null, cause text,
       first_try integer not null, chip_id text, serial text, mac text)`,
    'create index attempts_by_time on attempts (started_ms, id, verdict, cause, station, slot, recipe)',
    'create index attempts_by_chip on attempts (chip_id)',
    'create index attempts_by_serial on attempts (serial)',
    'create index attempts_by_mac on attempts (mac)',
    // These two hold all that a report needs, in the order that it needs it.
    'create index attempts_by_slot on attempts (station, slot, verdict, cause, first_try, recipe, started_ms)',
    'create index attempts_by_duration on attempts (verdict, duration_ms, started_ms, station, slot, recipe)',
    'create table documents (attempt_id text primary key references attempts (id), json text not null)',
    `create table attachments (attempt_id text not null references attempts (id), name text not null,
       media_type text not null, gzip ${blobType} not null, primary key (attempt_id, name))`,
    `create table heartbeats (attempt_id text primary key references attempts (id), host text not null,
       pid integer not null, seen_ms bigint not null) ${keyedTable}`,
    `create table boards (id text primary key, chip_id text unique, created_ms bigint not null) ${keyedTable}`,
    `create table identities (kind text not null, folded text not null, value text not null,
       board_id text not null references boards (id), position integer not null,
       primary key (kind, folded), unique (board_id, kind, position)) ${keyedTable}`,
    `create table pool_cursors (fingerprint text primary key, next_index bigint not null) ${keyedTable}`,
  ];
}

const MIGRATIONS: readonly ((dialect: SqlDialect) => string[])[] = [formatOne];

/** The format that this release writes. */
export const FORMAT = MIGRATIONS.length;

/** Brings the tables from format `from` to `FORMAT`, inside the caller's transaction. */
export async function migrate(db: Db, dialect: SqlDialect, from: number): Promise<void> {
  for (const statement of MIGRATIONS.slice(from).flatMap((migration) => migration(dialect))) {
    await sql.raw(statement).execute(db);
  }
  await db.deleteFrom('flashline_format').execute();
  await db.insertInto('flashline_format').values({ version: FORMAT }).execute();
}
