/** What the units of a line measure: each measurement's spread, its room within the limits, and its drift. */
import { quantile, roundTo } from '../audio/maths/numbers.js';
import { audioMeasurements } from './audio-measurements.js';
import type { Measurement, UnitRecord } from './record.js';

/** Bars of equal width from `from` to `to`. They span the values, and need not reach the limits. */
interface Histogram {
  readonly from: number;
  readonly to: number;
  readonly counts: readonly number[];
}

/** The mean of a run of successive units, and when the last of them started. */
interface TrendPoint {
  readonly at: string;
  readonly mean: number;
}

/** One measurement over the units of one recipe. */
export interface MeasurementSummary extends Omit<Measurement, 'value'> {
  readonly recipe: string;
  /** The units in the statistics. */
  readonly count: number;
  /** The units whose value broke its limits, outliers included. */
  readonly outOfLimits: number;
  /** Failed units that lie far from the rest, as a dead input does. They are left out of all that follows. */
  readonly outliers: number;
  readonly lowest: number;
  readonly highest: number;
  readonly mean: number;
  /** The sample standard deviation; null for one unit. */
  readonly deviation: number | null;
  /** From the mean to the nearer of the newest unit's limits, in three deviations; null without a limit or a spread. */
  readonly cpk: number | null;
  /** Enough units show that `cpk` is low. */
  readonly closeToLimit: boolean;
  /** How far a straight line through the values rises from the oldest unit to the newest; null for a few units. */
  readonly drift: number | null;
  /** The drift is more than chance gives. */
  readonly drifting: boolean;
  readonly histogram: Histogram;
  /** Oldest first. */
  readonly trend: readonly TrendPoint[];
}

interface Sample extends Measurement {
  readonly record: UnitRecord;
}

/** Measurements are read from each record's document, so a report takes only this many, the newest. */
export const MEASURED_ATTEMPTS = 1000;
/** The usual demand on a process: the nearer limit is four deviations from the mean. */
const CAPABLE_CPK = 1.33;
/** With fewer units, a Cpk is mostly chance. */
const FEWEST_FOR_VERDICT = 30;
const MAX_BARS = 20;
const MAX_TREND_POINTS = 20;
const FEWEST_FOR_DRIFT = 10;
/** In standard errors of the slope. A report holds dozens of measurements, and the usual 2 would mark some by chance. */
const DRIFT_SIGNIFICANCE = 4;
/** Tukey's "far out": this many interquartile ranges beyond the quartiles. */
const FAR_OUT = 3;

const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);
const meanOf = (values: readonly number[]): number => sum(values) / values.length;
/** Drops the noise of floating point, so that equal values have no spread. */
const tidy = (value: number): number => roundTo(value, 9);

function breaksLimits({ value, min = -Infinity, max = Infinity }: Measurement): boolean {
  return value < min || value > max;
}

function withoutOutliers(samples: readonly Sample[]): Sample[] {
  const values = samples.map(({ value }) => value);
  const [low, high] = [quantile(values, 0.25), quantile(values, 0.75)];
  const reach = FAR_OUT * (high - low);
  return samples.filter(
    ({ value, record }) => record.verdict === 'pass' || (value >= low - reach && value <= high + reach),
  );
}

function histogramOf(values: readonly number[], from: number, to: number): Histogram {
  const bars = from === to ? 1 : Math.min(MAX_BARS, Math.ceil(Math.sqrt(values.length)));
  const counts = new Array<number>(bars).fill(0);
  for (const value of values) {
    const bar = value === to ? bars - 1 : Math.min(bars - 1, Math.floor(((value - from) / (to - from)) * bars));
    counts[bar] = (counts[bar] ?? 0) + 1;
  }
  return { from, to, counts };
}

function trendOf(samples: readonly Sample[]): TrendPoint[] {
  const points = Math.min(MAX_TREND_POINTS, samples.length);
  const edge = (point: number): number => Math.floor((point * samples.length) / points);
  return Array.from({ length: points }, (_, point) => {
    const run = samples.slice(edge(point), edge(point + 1));
    return { at: run.at(-1)?.record.startedAt ?? '', mean: tidy(meanOf(run.map(({ value }) => value))) };
  });
}

/** A least-squares line over the units' order, since a night with no units moves nothing. */
function driftOf(offsets: readonly number[]): Pick<MeasurementSummary, 'drift' | 'drifting'> {
  const count = offsets.length;
  if (count < FEWEST_FOR_DRIFT) return { drift: null, drifting: false };
  const place = (index: number): number => index - (count - 1) / 2;
  const placeSquares = sum(offsets.map((_, index) => place(index) ** 2));
  const slope = sum(offsets.map((offset, index) => offset * place(index))) / placeSquares;
  const residualSquares = sum(offsets.map((offset, index) => (offset - slope * place(index)) ** 2));
  const slopeError = Math.sqrt(residualSquares / (count - 2) / placeSquares);
  const drift = tidy(slope * (count - 1));
  return { drift, drifting: drift !== 0 && Math.abs(slope) > DRIFT_SIGNIFICANCE * slopeError };
}

function summarize(all: readonly Sample[], { value: _, record, ...newest }: Sample): MeasurementSummary {
  const samples = withoutOutliers(all);
  const values = samples.map(({ value }) => value);
  const [mean, lowest, highest] = [meanOf(values), Math.min(...values), Math.max(...values)];
  const offsets = values.map((value) => value - mean);
  const squares = sum(offsets.map((offset) => offset ** 2));
  const deviation = values.length > 1 ? tidy(Math.sqrt(squares / (values.length - 1))) : null;
  const room = Math.min(mean - (newest.min ?? -Infinity), (newest.max ?? Infinity) - mean);
  const cpk = deviation && Number.isFinite(room) ? tidy(room / (3 * deviation)) : null;
  return {
    recipe: record.recipe,
    ...newest,
    count: values.length,
    outOfLimits: all.filter(breaksLimits).length,
    outliers: all.length - values.length,
    ...{ lowest, highest, mean: tidy(mean), deviation },
    cpk,
    closeToLimit: cpk !== null && cpk < CAPABLE_CPK && values.length >= FEWEST_FOR_VERDICT,
    ...driftOf(offsets),
    histogram: histogramOf(values, lowest, highest),
    trend: trendOf(samples),
  };
}

/** A record of release 0.1 has no list, but its audio result holds the values. */
function measurementsOf(record: UnitRecord): readonly Measurement[] {
  return record.measurements ?? (record.audio ? audioMeasurements(record.audio) : []);
}

/** What tells the board of a record from others. One that was never recognised is a board of its own. */
export function boardOf({ serial, mac, chipId, id }: UnitRecord): string {
  return serial ?? mac ?? chipId ?? id;
}

/** Sums up `records`, which are newest first. A board that was measured again counts once, with its newest value. */
export function summarizeMeasurements(records: readonly UnitRecord[]): MeasurementSummary[] {
  const groups = new Map<string, { newest: Sample; byBoard: Map<string, Sample> }>();
  for (const record of records) {
    for (const measurement of measurementsOf(record)) {
      const sample = { ...measurement, record };
      const key = JSON.stringify([record.recipe, sample.name, sample.unit]);
      const group = groups.get(key) ?? { newest: sample, byBoard: new Map<string, Sample>() };
      if (!group.byBoard.has(boardOf(record))) group.byBoard.set(boardOf(record), sample);
      groups.set(key, group);
    }
  }
  return [...groups.values()].map(({ newest, byBoard }) => summarize([...byBoard.values()].reverse(), newest));
}
