/** The history of units and the identities given to them, in SQLite or PostgreSQL. */
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import { type Clock, systemClock } from '../core/clock.js';
import { messageOf, RunError } from '../core/errors.js';
import { printable } from '../core/printable.js';
import { type Finished, finishedRecord, saveFinished, saveRecord, unfinishedRecord } from './attempts.js';
import { backUp } from './backup.js';
import { enterIdentity, usableChipId } from './boards.js';
import { Database } from './database.js';
import { beat, HEARTBEAT_INTERVAL_MS, runningIds, startHeartbeat } from './heartbeat.js';
import type { BoardEvidence, DrawnIdentity, IdentityPools, LowPool } from './identity.js';
import { drawIdentity, lowPools } from './identity.js';
import { parseLocation } from './location.js';
import { findRecords, type Page, type Selection } from './queries.js';
import type { Attachment, Attempt, Outcome, RecordFilter, UnitRecord } from './record.js';
import { decidingAttempt } from './record.js';
import { buildReport, type Report } from './report.js';
import type { Db } from './schema.js';
import { Spool } from './spool.js';
import { findTotals, type Totals, type YieldOverTime, yieldOverTime } from './yield.js';

export interface RecordsOptions {
  /** Where finished results wait while the database is away. */
  readonly spoolDir: string;
  /** Hears what deserves a warning but stops nothing. */
  readonly onWarning?: ((message: string) => void) | undefined;
  /** A database keeps real time, so this is not an emulated bus's clock. */
  readonly clock?: Clock | undefined;
}

/** What `finish` did with a result. */
export interface Stored {
  readonly record: UnitRecord;
  /** The database was away. The result is on disk, and goes to the database when that returns. */
  readonly spooled: boolean;
}

const EXPORT_PAGE = 2000;

/** Unless it says otherwise, a method rejects with `records-unavailable` while the database is away. */
export class RecordStore {
  private readonly unfinished = new Set<string>();
  private readonly storing = new Set<string>();
  private upkeep: Promise<void> = Promise.resolve();
  private cancelUpkeep: (() => void) | undefined;
  private mayHaveBacklog = false;
  private closed = false;

  /** Use `openRecords`. `location` is safe to print. */
  constructor(
    readonly location: string,
    private readonly database: Database,
    private readonly spool: Spool,
    private readonly options: RecordsOptions,
  ) {}

  /**
   * The board's identity: the one that it has, if it is recognised, or else a new one, committed before it is returned.
   * Rejects with `identity-exhausted`, `identity-conflict`, `scan-needed` or `scan-invalid`, and then draws nothing.
   *
   * `attempt` begins in the same transaction, so no other slot can take the identity in between. It must be finished.
   */
  async drawIdentity(pools: IdentityPools, evidence: BoardEvidence, attempt?: Attempt): Promise<DrawnIdentity> {
    await this.storeBacklog();
    const identity = await this.database.write(async (db) => {
      const history = async (unit: string): Promise<UnitRecord[]> =>
        findRecords(db, await this.select(db, { unit }), { limit: EXPORT_PAGE, order: 'asc' });
      const drawn = await drawIdentity(db, pools, { ...evidence, recipe: attempt?.recipe }, history);
      const { serial, mac, macs } = drawn;
      if (attempt) await this.saveBegun(db, { ...attempt, serial, mac, macs });
      return drawn;
    });
    if (attempt) this.keepAlive(attempt);
    return identity;
  }

  /** The pools that are low or empty. */
  lowPools(pools: IdentityPools): Promise<LowPool[]> {
    return this.database.read((db) => lowPools(db, pools));
  }

  /** Stores an attempt. Write nothing to the board until this has resolved. */
  async begin(attempt: Attempt): Promise<void> {
    await this.database.write((db) => this.saveBegun(db, attempt));
    this.keepAlive(attempt);
  }

  /**
   * Stores how an attempt ended, whether or not it got as far as `begin`. Rejects, with `record-lost`, only if neither
   * the database nor the spool took it.
   */
  async finish(attempt: Attempt, outcome: Outcome): Promise<Stored> {
    const finished = await finishedRecord(attempt, outcome);
    this.storing.add(attempt.id);
    try {
      return { record: finished.record, spooled: !(await this.store(finished)) };
    } finally {
      this.storing.delete(attempt.id);
      this.unfinished.delete(attempt.id);
    }
  }

  /**
   * The attempt that says how a board stands (see `decidingAttempt`), by chip id if it has one, or else by serial number.
   * It may be partial, so judge it with `isFullPass`. For the very newest attempt, use `list`.
   */
  async lastAttempt(board: Pick<Attempt, 'chipId' | 'serial'>): Promise<UnitRecord | undefined> {
    const unit = usableChipId(board.chipId) ?? board.serial;
    if (unit === undefined) return undefined;
    await this.storeBacklog();
    return decidingAttempt(await this.list({ unit }, EXPORT_PAGE));
  }

  /** The newest records that match, newest first. With `before`, only those that are older than it. */
  list(filter: RecordFilter = {}, limit = 50, before?: UnitRecord): Promise<UnitRecord[]> {
    return this.page(filter, { limit, order: 'desc', after: before });
  }

  /** Every record that matches, oldest first, in batches. */
  async *export(filter: RecordFilter = {}): AsyncGenerator<UnitRecord[]> {
    for (let after: UnitRecord | undefined; ; ) {
      const records = await this.page(filter, { limit: EXPORT_PAGE, order: 'asc', after });
      if (records.length > 0) yield records;
      if (records.length < EXPORT_PAGE) return;
      after = records.at(-1);
    }
  }

  /** A file that was kept with the record `id`. */
  async attachment(id: string, name: string): Promise<Attachment | undefined> {
    const row = await this.database.read((db) =>
      db
        .selectFrom('attachments')
        .selectAll()
        .where('attempt_id', '=', printable(id))
        .where('name', '=', printable(name))
        .executeTakeFirst(),
    );
    return row && { name, mediaType: row.media_type, content: await promisify(gunzip)(row.gzip) };
  }

  report(filter: RecordFilter = {}): Promise<Report> {
    return this.database.read(async (db) => buildReport(db, await this.select(db, filter)));
  }

  /** The part of the report that is quick to get. */
  totals(filter: RecordFilter): Promise<Totals> {
    return this.database.read(async (db) => findTotals(db, await this.select(db, filter)));
  }

  yieldOverTime(filter: RecordFilter): Promise<YieldOverTime> {
    return this.database.read(async (db) => yieldOverTime(db, await this.select(db, filter)));
  }

  /** Copies the records into a new SQLite file, whichever database holds them. */
  backUp(path: string): Promise<void> {
    return backUp(this.database, path);
  }

  /** Checks that the database takes writes, and stores the results that wait in the spool. */
  async sync(): Promise<void> {
    await this.database.write(async () => undefined);
    await this.storeBacklog();
  }

  /** Stores what an earlier process, or an earlier call, left in the spool. */
  async replay(): Promise<void> {
    this.mayHaveBacklog = false;
    try {
      for (const id of await this.spool.ids()) {
        const finished = this.storing.has(id) ? undefined : await this.spool.get(id);
        if (finished === 'damaged') this.options.onWarning?.(`the result ${id} in ${this.spool.dir} is unreadable`);
        if (typeof finished !== 'object') continue;
        await this.database.write(async (db) => {
          await saveFinished(db, this.database.dialect, finished);
          if (finished.record.verdict === 'pass') await enterIdentity(db, finished.record);
        });
        await this.spool.remove(id);
      }
    } catch (error) {
      this.mayHaveBacklog = true;
      throw error;
    }
  }

  /** Never rejects. Results that still wait are stored by the next process that opens these records. */
  async close(): Promise<void> {
    this.closed = true;
    this.cancelUpkeep?.();
    await this.upkeep;
    await this.storeBacklog().catch(() => {
      this.options.onWarning?.(`results wait in ${this.spool.dir} until flashline next reaches ${this.location}`);
    });
    await this.database.close().catch(() => undefined);
  }

  private async saveBegun(db: Db, attempt: Attempt): Promise<void> {
    const { dialect } = this.database;
    await saveRecord(db, dialect, unfinishedRecord(attempt));
    await startHeartbeat(db, dialect, attempt.id);
  }

  private keepAlive({ id }: Attempt): void {
    this.unfinished.add(id);
    this.scheduleUpkeep();
  }

  /** Whether the database took it. The spool comes first, since a dying link may keep us waiting for long. */
  private async store(finished: Finished): Promise<boolean> {
    const { id, verdict } = finished.record;
    const spoolProblem = await this.spool.put(finished).then(() => undefined, messageOf);
    try {
      await this.database.write((db) => saveFinished(db, this.database.dialect, finished));
      await this.spool.remove(id);
      return true;
    } catch (cause) {
      if (spoolProblem !== undefined) {
        const message = `the verdict "${verdict}" could not be recorded: ${messageOf(cause)}; ${spoolProblem}`;
        throw new RunError('record-lost', message, { hint: 'Free some disk space, then run the unit again.', cause });
      }
      this.mayHaveBacklog = true;
      this.scheduleUpkeep();
      return false;
    }
  }

  private async storeBacklog(): Promise<void> {
    // A replay that is under way has already cleared `mayHaveBacklog`, so wait for it before trusting that flag.
    await this.upkeep;
    if (this.mayHaveBacklog) await this.replay();
  }

  private async select(db: Db, filter: RecordFilter): Promise<Selection> {
    const { dialect } = this.database;
    return { ...filter, dialect, running: await runningIds(db, dialect) };
  }

  private page(filter: RecordFilter, page: Page): Promise<UnitRecord[]> {
    return this.database.read(async (db) => findRecords(db, await this.select(db, filter), page));
  }

  /** Heartbeats and replays go on while there is a need, and a failure only means another try. */
  private scheduleUpkeep(): void {
    if (this.closed || this.cancelUpkeep || (this.unfinished.size === 0 && !this.mayHaveBacklog)) return;
    this.cancelUpkeep = this.database.clock.after(HEARTBEAT_INTERVAL_MS, () => {
      this.upkeep = this.sendHeartbeatsAndBacklog()
        .catch(() => undefined)
        .then(() => {
          this.cancelUpkeep = undefined;
          this.scheduleUpkeep();
        });
    });
  }

  private async sendHeartbeatsAndBacklog(): Promise<void> {
    const ids = [...this.unfinished];
    if (ids.length > 0) await this.database.write((db) => beat(db, this.database.dialect, ids));
    if (this.mayHaveBacklog) await this.replay();
  }
}

/** Opens a SQLite file, creating it if need be, or a `postgres://` URL, and stores any results left in the spool. */
export async function openRecords(fileOrUrl: string, options: RecordsOptions): Promise<RecordStore> {
  const location = parseLocation(fileOrUrl);
  const database = await Database.open(location, options.clock ?? systemClock);
  const store = new RecordStore(location.shown, database, new Spool(options.spoolDir, location), options);
  await store.replay().catch((error) => options.onWarning?.(`earlier results still wait: ${messageOf(error)}`));
  return store;
}
