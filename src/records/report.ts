/** Sums records up: yield, cycle time, and failures by cause and by slot. The database does the counting. */
import { MEASURED_ATTEMPTS, type MeasurementSummary, summarizeMeasurements } from './measurements.js';
import { findRecords, matching, type Selection } from './queries.js';
import { isFullPass, type UnitRecord } from './record.js';
import type { Db } from './schema.js';
import { type Group as Counted, GROUP_COUNT, type Totals, total, totalsOf } from './yield.js';

interface CauseCount {
  readonly cause: string;
  readonly verdict: 'fail' | 'error';
  readonly count: number;
}

interface SlotCount {
  readonly station: string;
  readonly slot: string;
  readonly attempts: number;
  readonly fail: number;
  readonly error: number;
}

interface CycleTime {
  readonly median: number;
  readonly p95: number;
}

export interface Report extends Totals {
  /** Of the attempts that passed, by nearest rank; null without any. */
  readonly cycleTimeMs: CycleTime | null;
  /** Most frequent first. */
  readonly causes: readonly CauseCount[];
  /** Highest share of failures and errors first. */
  readonly slots: readonly SlotCount[];
  /** Of the passes among the newest attempts, in the order of a run. */
  readonly stageTimesMs: readonly (CycleTime & { readonly stage: string })[];
  /** Of the newest attempts only. */
  readonly measurements: readonly MeasurementSummary[];
}

interface Group extends Counted {
  readonly station: string;
  readonly slot: string;
  readonly cause: string | null;
}

const GROUPING = ['station', 'slot', 'verdict', 'cause', 'first_try'] as const;

/** The groups that share a key, each with its first member. */
function partition(groups: readonly Group[], keyOf: (group: Group) => unknown[]): [Group, Group[]][] {
  const parts = new Map<string, [Group, Group[]]>();
  for (const group of groups) {
    const key = JSON.stringify(keyOf(group));
    const part = parts.get(key) ?? [group, []];
    part[1].push(group);
    parts.set(key, part);
  }
  return [...parts.values()];
}

function byCause(groups: readonly Group[]): CauseCount[] {
  return (['fail', 'error'] as const)
    .flatMap((verdict) =>
      partition(
        groups.filter((group) => group.verdict === verdict),
        (group) => [group.cause],
      ).map(([{ cause }, part]) => ({ cause: cause ?? 'unknown', verdict, count: total(part) })),
    )
    .sort((a, b) => b.count - a.count || a.cause.localeCompare(b.cause));
}

function bySlot(groups: readonly Group[]): SlotCount[] {
  const share = ({ fail, error, attempts }: SlotCount): number => (fail + error) / attempts;
  const name = ({ station, slot }: SlotCount): string => `${station} ${slot}`;
  return partition(groups, (group) => [group.station, group.slot])
    .map(([{ station, slot }, part]) => {
      return { station, slot, attempts: total(part), fail: total(part, 'fail'), error: total(part, 'error') };
    })
    .sort((a, b) => share(b) - share(a) || name(a).localeCompare(name(b), 'en', { numeric: true }));
}

/** The time within which `share` of the `passes` finished. It counts from the slow end, which is the nearer. */
async function percentileMs(db: Db, selection: Selection, passes: number, share: number): Promise<number> {
  const row = await matching(db, { ...selection, verdict: undefined })
    .where('verdict', '=', 'pass')
    .select('duration_ms')
    .orderBy('duration_ms', 'desc')
    .limit(1)
    .offset(passes - Math.ceil(passes * share))
    .executeTakeFirst();
  return row?.duration_ms ?? 0;
}

function stageTimesOf(records: readonly UnitRecord[]): Report['stageTimesMs'] {
  const stages = records
    .filter(isFullPass)
    .flatMap((record) => record.stages.filter(({ status }) => status !== 'skipped'));
  return [...new Set(stages.map(({ name }) => name))].map((stage) => {
    const times = stages
      .flatMap(({ name, durationMs = 0 }) => (name === stage ? durationMs : []))
      .sort((a, b) => a - b);
    const within = (share: number): number => times[Math.ceil(times.length * share) - 1] ?? 0;
    return { stage, median: within(0.5), p95: within(0.95) };
  });
}

export async function buildReport(db: Db, selection: Selection): Promise<Report> {
  const groups: Group[] = await matching(db, selection)
    .select(GROUPING)
    .select(GROUP_COUNT)
    .groupBy(GROUPING)
    .execute();
  const pass = total(groups, 'pass');
  const [median, p95] = pass > 0 ? await Promise.all([0.5, 0.95].map((s) => percentileMs(db, selection, pass, s))) : [];
  const newest = await findRecords(db, selection, { limit: MEASURED_ATTEMPTS, order: 'desc' });
  return {
    ...(await totalsOf(db, selection, groups)),
    cycleTimeMs: median === undefined || p95 === undefined ? null : { median, p95 },
    causes: byCause(groups),
    slots: bySlot(groups),
    stageTimesMs: stageTimesOf(newest),
    measurements: summarizeMeasurements(newest),
  };
}
