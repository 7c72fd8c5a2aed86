/** One connection to the records, whichever database holds them: its format check, its write lock and its errors. */
import { sql } from 'kysely';
import { type Clock, sleep } from '../core/clock.js';
import { FlashlineError, InputError } from '../core/errors.js';
import type { Driver } from './driver.js';
import type { Location } from './location.js';
import { type Db, FORMAT, migrate, type SqlDialect } from './schema.js';

const BUSY_TIMEOUT_MS = 15_000;
const BUSY_INTERVAL_MS = 10;

export class Database {
  private constructor(
    private readonly driver: Driver,
    readonly location: Location,
    readonly clock: Clock,
  ) {}

  /** Connects, and creates or upgrades the tables. Only the driver that is needed is loaded. */
  static async open(location: Location, clock: Clock): Promise<Database> {
    const { connect } = await (location.kind === 'sqlite' ? import('./sqlite.js') : import('./postgres.js'));
    const database = new Database(connect(location), location, clock);
    try {
      if ((await database.read((db) => database.storedFormat(db))) < FORMAT) await database.upgrade();
      await database.retryWhileBusy(async () => database.driver.extendTables?.());
      return database;
    } catch (error) {
      await database.close();
      throw error;
    }
  }

  get dialect(): SqlDialect {
    return this.driver.dialect;
  }

  read<T>(work: (db: Db) => Promise<T>): Promise<T> {
    return this.retryWhileBusy(() => {
      this.driver.checkSameRecords?.();
      return work(this.driver.db);
    });
  }

  /** One transaction, with no other writer. It may be run again, so `work` must have no other effect. */
  write<T>(work: (db: Db) => Promise<T>): Promise<T> {
    return this.retryWhileBusy(() =>
      this.driver.exclusively(async (db) => {
        // A newer station may have upgraded the tables since they were opened.
        await this.checkedVersion(db);
        return work(db);
      }),
    );
  }

  close(): Promise<void> {
    return this.driver.db.destroy();
  }

  private async retryWhileBusy<T>(work: () => Promise<T>): Promise<T> {
    const endMs = this.clock.nowMs() + BUSY_TIMEOUT_MS;
    for (;;) {
      try {
        return await work();
      } catch (thrown) {
        if (thrown instanceof FlashlineError) throw thrown;
        if (!this.driver.isBusy(thrown) || this.clock.nowMs() >= endMs) throw this.driver.explain(thrown);
        await sleep(this.clock, BUSY_INTERVAL_MS);
      }
    }
  }

  private async storedFormat(db: Db): Promise<number> {
    const { rows } = await sql.raw(this.driver.formatTableQuery).execute(db);
    return rows.length > 0 ? this.checkedVersion(db) : 0;
  }

  private async checkedVersion(db: Db): Promise<number> {
    const version = (await db.selectFrom('flashline_format').select('version').executeTakeFirst())?.version ?? 0;
    if (version <= FORMAT) return version;
    const message = `the records in ${this.location.shown} have format ${version}; this release knows up to ${FORMAT}`;
    throw new InputError('records-too-new', message, { hint: 'Upgrade flashline on this machine.' });
  }

  private upgrade(): Promise<void> {
    return this.retryWhileBusy(() =>
      this.driver.exclusively(async (db) => {
        await sql`create table if not exists flashline_format (version integer not null)`.execute(db);
        await migrate(db, this.dialect, await this.checkedVersion(db));
      }),
    );
  }
}
