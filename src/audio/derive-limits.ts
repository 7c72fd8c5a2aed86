/** Limits made from units that are known to be good: their worst figures, with room for the spread of a batch. */
import { InputError } from '../core/errors.js';
import { analyzeAudio, type Capture } from './analyze.js';
import { loosened, resolveLimits } from './limits.js';
import { roundTo, toDb } from './maths/numbers.js';
import type { AudioResult, ChannelResult } from './result.js';
import type { AudioLimits, AudioSpec } from './spec.js';

/** A good unit's recording, and the name by which to refuse it. */
export interface GoodUnit {
  readonly name: string;
  readonly capture: Capture;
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

function measureGoodUnit(spec: AudioSpec, { name, capture }: GoodUnit): AudioResult {
  const result = analyzeAudio({ ...spec, limits: limitsOfAnyGoodUnit(resolveLimits(spec)) }, [capture]);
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
    hint: 'Find the odd one with "flashline audio analyze". If the design inverts only some, set limits.polarity to any.',
  });
}

/** Limits that all of `units`, of which there is at least one, pass. What the recipe has turned off stays off. */
export async function deriveLimits(
  spec: AudioSpec,
  units: AsyncIterable<GoodUnit> | Iterable<GoodUnit>,
): Promise<AudioLimits> {
  const current = resolveLimits(spec);
  const results: AudioResult[] = [];
  for await (const unit of units) results.push(measureGoodUnit(spec, unit));
  const channels = results.flatMap((result) => result.channels);
  const worst = (pick: (channel: ChannelResult) => number | null): number =>
    Math.max(...channels.map((channel) => pick(channel) ?? Number.NEGATIVE_INFINITY));
  const turnedOff = Object.entries(current).filter(([, limit]) => limit === 'off');
  const above = (db: number): number => Math.min(0, Math.ceil(Math.max(TIGHTEST.db, db + MARGIN_DB.unwanted)));
  const wider = (db: number): number => roundTo(1.5 * db + MARGIN_DB.gain, 1);
  const spreadOf = (gains: readonly ChannelResult[]): number =>
    Math.max(...gains.map(({ gainDb }) => gainDb)) - Math.min(...gains.map(({ gainDb }) => gainDb));
  // Hum and crosstalk that are under the noise are chance readings, and the next unit's may be far higher.
  const chanceDb = toDb(0.1);
  return {
    gainDb: roundTo(worst(({ gainDb }) => gainDb) - spreadOf(channels) / 2, 1),
    gainToleranceDb: Math.min(30, wider(spreadOf(channels) / 2)),
    balanceDb: wider(Math.max(...results.map((result) => spreadOf(result.channels)))),
    responseDb: wider(worst(({ response }) => Math.max(...response.map((at) => Math.abs(at.gainDb))))),
    thdnDb: above(worst(({ thdnDb }) => thdnDb)),
    noiseDbfs: above(worst(({ noiseDbfs }) => noiseDbfs)),
    humDbfs: above(worst(({ humDbfs, noiseDbfs }) => Math.max(humDbfs, noiseDbfs + chanceDb))),
    crosstalkDb: above(
      worst(({ crosstalkDb, thdnDb }) => Math.max(crosstalkDb ?? TIGHTEST.db, (thdnDb ?? 0) + chanceDb)),
    ),
    dcPercent: roundTo(2 * worst(({ dcPercent }) => Math.abs(dcPercent)) + TIGHTEST.dcPercent, 2),
    clockPpm: Math.round(TIGHTEST.clockPpm + 2 * Math.max(...results.map(({ clockPpm = 0 }) => Math.abs(clockPpm)))),
    polarity: sharedPolarity(channels, current.polarity),
    ultrasonicDbfs: current.ultrasonicDbfs,
    buzzDb: current.buzzDb,
    skewMs: current.skewMs,
    medium: current.medium,
    settleMs: current.settleMs,
    ...Object.fromEntries(turnedOff),
  };
}
