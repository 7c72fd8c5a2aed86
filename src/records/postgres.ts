/** The records on a PostgreSQL server that several stations share. */
import { Kysely, PostgresDialect, type PostgresPoolClient, sql } from 'kysely';
import pg from 'pg';
import { codeOf, messageOf } from '../core/errors.js';
import type { Driver } from './database.js';
import { type Location, unavailable } from './location.js';
import type { Db, Tables } from './schema.js';

const CONNECT_TIMEOUT_MS = 10_000;
const QUERY_TIMEOUT_MS = 20_000;
/** The server drops a station that freezes or loses its network while it holds the write lock. */
const STALLED_WRITER_MS = 10_000;
/** Any number that no other program locks: "flsh". */
const WRITE_LOCK = 0x666c7368;

/** A client that leaves the pool for good once its link fails, since it may still be inside a transaction. */
function discardedOnFailure(client: pg.PoolClient): PostgresPoolClient {
  let failure: Error | undefined;
  const query = async (text: string, parameters: unknown[]): Promise<pg.QueryResult> => {
    if (failure) throw failure;
    try {
      return await client.query(text, parameters);
    } catch (error) {
      if (!(error instanceof pg.DatabaseError && error.severity === 'ERROR')) failure = error as Error;
      throw error;
    }
  };
  return { query: query as unknown as PostgresPoolClient['query'], release: () => client.release(failure) };
}

/** Connections are made as they are needed, so a server that went away is found again. */
export function connect(location: Location): Driver {
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, Number);
  const pool = new pg.Pool({
    connectionString: location.target,
    application_name: 'flashline',
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    query_timeout: QUERY_TIMEOUT_MS,
    idle_in_transaction_session_timeout: STALLED_WRITER_MS,
    keepAlive: true,
    allowExitOnIdle: true,
    types,
  });
  // A lost link is reported by the next query. Unheard, these events would end the process.
  pool.on('error', () => undefined);
  pool.on('connect', (client) => client.on('error', () => undefined));
  const clients = { connect: async () => discardedOnFailure(await pool.connect()), end: () => pool.end() };
  const db: Db = new Kysely<Tables>({ dialect: new PostgresDialect({ pool: clients }) });
  return {
    db,
    dialect: {
      blobType: 'bytea',
      keyedTable: '',
      nowMs: '(extract(epoch from clock_timestamp()) * 1000)::bigint',
      filteredColumn: '',
    },
    async hasFormatTable(on: Db): Promise<boolean> {
      return (await sql`select 1 where to_regclass('flashline_format') is not null`.execute(on)).rows.length > 0;
    },
    exclusively: (work) =>
      db
        .transaction()
        // Whatever the server's default: each statement must see what the last holder of the lock wrote.
        .setIsolationLevel('read committed')
        .execute(async (transaction) => {
          await sql`select pg_advisory_xact_lock(${WRITE_LOCK})`.execute(transaction);
          return work(transaction);
        }),
    isBusy: () => false,
    // A refused connection to a name with two addresses has a code, but no message.
    explain: (thrown) => unavailable(location, messageOf(thrown) || (codeOf(thrown) ?? 'no answer'), thrown),
  };
}
