/** Limits made from units that are known to be good: their worst figures, with room for the spread of a batch. */
import { InputError } from '../core/errors.js';
import { analyzeAudio, type Capture } from './analyze.js';
import { loosened, resolveLimits } from './limits.js';
import { roundTo, toDb } from './maths/numbers.js';
import type { AudioResult, ChannelResult } from './result.js';
import type { AudioLimits, AudioSpec, LoopPath } from './spec.js';

/** A good unit's recording, and the name by which to refuse it. */
export interface GoodUnit {
  readonly name: string;
  readonly capture: Capture;
}

/** What a good unit measured. A record keeps as much. */
export type GoodResult = Pick<AudioResult, 'channels' | 'clockPpm'>;

export interface DerivedLimits {
  /** One set that every path passes. */
  readonly limits: AudioLimits;
  /** The test's paths, each with the limits in which it differs from that set. */
  readonly loopback: readonly LoopPath[];
}

/** Room above the worst unit: for unwanted signals, and for gains. */
const MARGIN_DB = { unwanted: 6, gain: 0.5 };
/** Below these, a limit would judge the fixture and the weather and not the unit. */
const TIGHTEST = { db: -110, dcPercent: 0.1, clockPpm: 200 };

/** Limits beyond which no unit is good, whatever it is said to be, unless the recipe's own are looser still. */
function limitsOfAnyGoodUnit(current: AudioLimits): AudioLimits {
  return {
    ...current,
    gainDb: -10,
    gainToleranceDb: 30,
    balanceDb: 'off',
    responseDb: 'off',
    thdnDb: loosened(current.thdnDb, -40),
    noiseDbfs: 'off',
    humDbfs: 'off',
    crosstalkDb: loosened(current.crosstalkDb, -30),
    dcPercent: loosened(current.dcPercent, 10),
    clockPpm: Math.max(current.clockPpm, 5000),
    polarity: 'any',
  };
}

/** Measures a recording, and refuses one that no working unit would give. */
export function measureGoodUnit(spec: AudioSpec, { name, capture }: GoodUnit): GoodResult {
  const loopback = spec.loopback.map((path) => ({ ...path, limits: limitsOfAnyGoodUnit(resolveLimits(spec, path)) }));
  const result = analyzeAudio({ ...spec, loopback, limits: limitsOfAnyGoodUnit(resolveLimits(spec)) }, [capture]);
  const [fault] = result.faults;
  if (fault === undefined) return result;
  throw new InputError('unit-not-good', `${name} is not from a good unit: ${fault.message}`, {
    hint: "Leave this file out, or record the unit again. If the design is like that, loosen the recipe's limit first.",
  });
}

function sharedPolarity(channels: readonly ChannelResult[], asked: AudioLimits['polarity']): AudioLimits['polarity'] {
  const [first = asked, ...others] = new Set(channels.flatMap(({ polarity }) => polarity ?? []));
  if (asked === 'any') return asked;
  if (others.length === 0) return first;
  throw new InputError('unit-not-good', 'some inputs of these units are inverted and others are not', {
    hint: 'Find the odd one with "flashline audio analyze". If the design inverts only some, give those paths a polarity of their own.',
  });
}

const spreadOf = (values: readonly number[]): number => Math.max(...values) - Math.min(...values);
const gainsOf = (channels: readonly ChannelResult[]): number[] => channels.map(({ gainDb }) => gainDb);
const middleGain = (channels: readonly ChannelResult[]): number =>
  roundTo(Math.max(...gainsOf(channels)) - spreadOf(gainsOf(channels)) / 2, 1);

/** Limits that all of `channels` pass, whose units are at most `imbalanceDb` out of balance. What is off stays off. */
function limitsAround(current: AudioLimits, channels: readonly ChannelResult[], imbalanceDb: number): AudioLimits {
  const worst = (pick: (channel: ChannelResult) => number | null): number =>
    Math.max(...channels.map((channel) => pick(channel) ?? Number.NEGATIVE_INFINITY));
  const turnedOff = Object.entries(current).filter(([, limit]) => limit === 'off');
  const above = (db: number): number => Math.min(0, Math.ceil(Math.max(TIGHTEST.db, db + MARGIN_DB.unwanted)));
  const wider = (db: number): number => roundTo(1.5 * db + MARGIN_DB.gain, 1);
  // Hum and crosstalk that are under the noise are chance readings, and the next unit's may be far higher.
  const chanceDb = toDb(0.1);
  return {
    ...current,
    gainDb: middleGain(channels),
    gainToleranceDb: Math.min(30, wider(spreadOf(gainsOf(channels)) / 2)),
    balanceDb: wider(imbalanceDb),
    responseDb: wider(worst(({ response }) => Math.max(...response.map((at) => Math.abs(at.gainDb))))),
    thdnDb: above(worst(({ thdnDb }) => thdnDb)),
    noiseDbfs: above(worst(({ noiseDbfs }) => noiseDbfs)),
    humDbfs: above(worst(({ humDbfs, noiseDbfs }) => Math.max(humDbfs, noiseDbfs + chanceDb))),
    crosstalkDb: above(
      worst(({ crosstalkDb, thdnDb }) => Math.max(crosstalkDb ?? TIGHTEST.db, (thdnDb ?? 0) + chanceDb)),
    ),
    dcPercent: roundTo(2 * worst(({ dcPercent }) => Math.abs(dcPercent)) + TIGHTEST.dcPercent, 2),
    ...Object.fromEntries(turnedOff),
  };
}

/** Whether `figures` are those of `path`. */
export function isOfPath(figures: ChannelResult, path: LoopPath): boolean {
  return figures.channel === path.in && figures.output === path.out;
}

/** Limits that all of `units` pass. There is at least one, and each has every path of the test. */
export function deriveLimits(spec: AudioSpec, units: readonly GoodResult[]): DerivedLimits {
  const current = resolveLimits(spec);
  const paths = spec.loopback.map((path) => ({
    path,
    channels: units.flatMap((unit) => unit.channels.filter((figures) => isOfPath(figures, path))),
  }));
  /** The widest spread within one unit, of each gain less the gain that is `due` on its path. */
  const imbalance = (due: readonly number[]): number =>
    Math.max(
      ...units.map((_, unit) =>
        spreadOf(paths.map(({ channels }, index) => (channels[unit]?.gainDb ?? 0) - (due[index] ?? 0))),
      ),
    );
  const withoutOwnPolarity = paths.flatMap(({ path, channels }) => (path.limits?.polarity ? [] : channels));
  const limits: AudioLimits = {
    ...limitsAround(
      current,
      paths.flatMap(({ channels }) => channels),
      imbalance([]),
    ),
    clockPpm: Math.round(TIGHTEST.clockPpm + 2 * Math.max(...units.map(({ clockPpm = 0 }) => Math.abs(clockPpm)))),
    polarity: sharedPolarity(withoutOwnPolarity, current.polarity),
  };
  const imbalanceDb = imbalance(paths.map(({ channels }) => middleGain(channels)));
  const loopback = paths.map(({ path, channels }): LoopPath => {
    const own = {
      ...limitsAround(resolveLimits(spec, path), channels, imbalanceDb),
      clockPpm: limits.clockPpm,
      polarity: path.limits?.polarity ? sharedPolarity(channels, path.limits.polarity) : limits.polarity,
    };
    const changes = Object.entries(own).filter(([key, value]) => value !== limits[key as keyof AudioLimits]);
    return { out: path.out, in: path.in, ...(changes.length > 0 && { limits: Object.fromEntries(changes) }) };
  });
  return { limits, loopback };
}
