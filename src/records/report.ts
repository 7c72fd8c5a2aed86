/** Sums records up: yield, cycle time, and failures by cause and by slot. The database does the counting. */
import { type MeasurementSummary, reportMeasurements } from './measurements.js';
import { matching, type Selection } from './queries.js';
import type { RecordVerdict } from './record.js';
import type { Db } from './schema.js';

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

export interface Report {
  readonly attempts: number;
  /** A partial pass is counted as `partial`, and not as `pass`. The key is absent without any. */
  readonly verdicts: Readonly<Record<RecordVerdict, number>> & { readonly partial?: number };
  /** Boards at their first attempt that was neither aborted nor partial. `yield` is from 0 to 1, or null without any. */
  readonly firstPass: { readonly boards: number; readonly passed: number; readonly yield: number | null };
  /** Of the attempts that passed, by nearest rank; null without any. */
  readonly cycleTimeMs: { readonly median: number; readonly p95: number } | null;
  /** Most frequent first. */
  readonly causes: readonly CauseCount[];
  /** Highest share of failures and errors first. */
  readonly slots: readonly SlotCount[];
  /** Of the newest attempts only. */
  readonly measurements: readonly MeasurementSummary[];
}

interface Group {
  readonly station: string;
  readonly slot: string;
  readonly verdict: string;
  readonly cause: string | null;
  readonly first_try: number;
  readonly count: number;
}

const GROUPING = ['station', 'slot', 'verdict', 'cause', 'first_try'] as const;

function total(groups: readonly Group[], verdict?: string): number {
  return groups.reduce((sum, group) => sum + (verdict === undefined || group.verdict === verdict ? group.count : 0), 0);
}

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

async function countRunning(db: Db, selection: Selection): Promise<number> {
  if (selection.verdict !== undefined && selection.verdict !== 'running') return 0;
  const running = matching(db, { ...selection, verdict: 'running' });
  return (await running.select('id').execute()).length;
}

export async function buildReport(db: Db, selection: Selection): Promise<Report> {
  const groups: Group[] = await matching(db, selection)
    .select(GROUPING)
    .select((from) => from.fn.countAll<number>().as('count'))
    .groupBy(GROUPING)
    .execute();
  const running = Math.min(await countRunning(db, selection), total(groups, 'aborted'));
  const pass = total(groups, 'pass');
  const partial = total(groups, 'partial');
  const firstTries = groups.filter((group) => group.first_try === 1);
  const [boards, passed] = [total(firstTries), total(firstTries, 'pass')];
  const [median, p95] = pass > 0 ? await Promise.all([0.5, 0.95].map((s) => percentileMs(db, selection, pass, s))) : [];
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
    firstPass: { boards, passed, yield: boards > 0 ? passed / boards : null },
    cycleTimeMs: median === undefined || p95 === undefined ? null : { median, p95 },
    causes: byCause(groups),
    slots: bySlot(groups),
    measurements: await reportMeasurements(db, selection),
  };
}
