/** How many boards were made, how fast, and how many were right the first time. Cheap enough to ask after each unit. */
import { type SqlBool, sql } from 'kysely';
import { matching, matchingWithoutTimeIndex, type Selection } from './queries.js';
import type { RecordVerdict } from './record.js';
import type { Db } from './schema.js';

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const DAY_MS = 24 * HOUR_MS;
const MAX_STEPS = 32;
const STEPS_MS = [
  ...[1, 5, 15, 30].map((minutes) => minutes * MINUTE_MS),
  ...[1, 3, 6].map((hours) => hours * HOUR_MS),
  ...[1, 7, 28].map((days) => days * DAY_MS),
];
const LONGEST_STEP_MS = 364 * DAY_MS;

/** Boards at their first attempt that was neither aborted nor partial. `yield` is from 0 to 1, or null without any. */
export interface FirstPass {
  readonly boards: number;
  readonly passed: number;
  readonly yield: number | null;
}

export interface Totals {
  readonly attempts: number;
  /** A partial pass is counted as `partial`, and not as `pass`. The key is absent without any. */
  readonly verdicts: Readonly<Record<RecordVerdict, number>> & { readonly partial?: number };
  readonly firstPass: FirstPass;
  /** Boards that passed. Each counts once, however often it did. */
  readonly passedBoards: number;
  /** `passedBoards`, over the time from the first attempt's start to the last one's end; null without a pass. */
  readonly unitsPerHour: number | null;
}

export interface YieldOverTime {
  readonly stepMs: number;
  /** Oldest first. A step in which no board had its first attempt is left out. */
  readonly steps: readonly (FirstPass & { readonly from: string })[];
}

/** A count of attempts that are alike. */
export interface Group {
  readonly verdict: string;
  readonly first_try: number;
  readonly count: number;
}

export const GROUP_COUNT = sql<number>`count(*)`.as('count');

export function total(groups: readonly Group[], verdict?: string): number {
  return groups.reduce((sum, group) => sum + (verdict === undefined || group.verdict === verdict ? group.count : 0), 0);
}

function firstPassOf(groups: readonly Group[]): FirstPass {
  const firstTries = groups.filter((group) => group.first_try === 1);
  const [boards, passed] = [total(firstTries), total(firstTries, 'pass')];
  return { boards, passed, yield: boards > 0 ? passed / boards : null };
}

async function countRunning(db: Db, selection: Selection): Promise<number> {
  if (selection.verdict !== undefined && selection.verdict !== 'running') return 0;
  const running = matching(db, { ...selection, verdict: 'running' }).select('id');
  return (await running.execute()).length;
}

/** The boards that passed, but not at a first attempt within the selection. */
async function countLatePasses(db: Db, selection: Selection): Promise<number> {
  const passes = { ...selection, verdict: 'pass' } as const;
  const late = matching(db, passes).where('first_try', '=', 0).select(['id', 'chip_id', 'serial', 'mac']);
  const passThatCounts = matchingWithoutTimeIndex(db, passes)
    .select('id')
    .where(sql<SqlBool>`(chip_id = late.chip_id or serial = late.serial or mac = late.mac)`)
    .where(sql<SqlBool>`(first_try = 1 or id < late.id)`);
  const { count } = await db
    .selectFrom(late.as('late'))
    .select(GROUP_COUNT)
    .where((where) => where.not(where.exists(passThatCounts)))
    .executeTakeFirstOrThrow();
  return count;
}

/** An attempt that is running or was aborted has no known end. */
async function workingTime(db: Db, selection: Selection): Promise<{ firstMs: number; lastMs: number }> {
  const ended = matching(db, selection).where('verdict', '!=', 'aborted').select(['started_ms', 'duration_ms']);
  const [first, last] = await Promise.all(
    (['asc', 'desc'] as const).map((order) =>
      ended.orderBy('started_ms', order).orderBy('id', order).limit(1).executeTakeFirst(),
    ),
  );
  return { firstMs: first?.started_ms ?? 0, lastMs: (last?.started_ms ?? 0) + (last?.duration_ms ?? 0) };
}

/** `groups` are all the attempts of `selection`. */
export async function totalsOf(db: Db, selection: Selection, groups: readonly Group[]): Promise<Totals> {
  const running = Math.min(await countRunning(db, selection), total(groups, 'aborted'));
  const [pass, partial] = [total(groups, 'pass'), total(groups, 'partial')];
  const firstPass = firstPassOf(groups);
  const passedBoards = firstPass.passed + (pass > firstPass.passed ? await countLatePasses(db, selection) : 0);
  const { firstMs, lastMs } = await workingTime(db, selection);
  const workingMs = pass > 0 ? lastMs - firstMs : 0;
  return {
    attempts: total(groups),
    verdicts: {
      pass,
      fail: total(groups, 'fail'),
      error: total(groups, 'error'),
      aborted: total(groups, 'aborted') - running,
      running,
      ...(partial > 0 && { partial }),
    },
    firstPass,
    passedBoards,
    unitsPerHour: workingMs > 0 ? Number(((passedBoards * HOUR_MS) / workingMs).toFixed(1)) : null,
  };
}

/** With `since`, it reads that period's attempts alone, however long the history is. */
export async function findTotals(db: Db, selection: Selection): Promise<Totals> {
  const columns = ['first_try', 'verdict'] as const;
  return totalsOf(
    db,
    selection,
    await matching(db, selection).select(columns).select(GROUP_COUNT).groupBy(columns).execute(),
  );
}

/** The steps are counted from `since`, so that they begin at the caller's midnight or full hour. */
export async function yieldOverTime(db: Db, selection: Selection): Promise<YieldOverTime> {
  const firstTries = matching(db, selection).where('first_try', '=', 1);
  const { firstMs, lastMs } = await workingTime(db, selection);
  const stepMs = STEPS_MS.find((ms) => lastMs - firstMs < ms * MAX_STEPS) ?? LONGEST_STEP_MS;
  const originMs = selection.since?.getTime() ?? 0;
  // Literals, since SQLite would bind a parameter as a real number, and not divide whole numbers.
  const groups = await firstTries
    .select([sql<number>`(started_ms - ${sql.lit(originMs)}) / ${sql.lit(stepMs)}`.as('step'), 'first_try', 'verdict'])
    .select(GROUP_COUNT)
    .groupBy(['step', 'first_try', 'verdict'])
    .orderBy('step')
    .execute();
  const steps = [...new Set(groups.map(({ step }) => step))].map((step) => ({
    from: new Date(originMs + step * stepMs).toISOString(),
    ...firstPassOf(groups.filter((group) => group.step === step)),
  }));
  return { stepMs, steps };
}
