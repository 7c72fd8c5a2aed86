/** The limits that a unit is judged by: a preset, eased to what the sample format can carry, then the recipe's own. */
import { SAMPLE_LAYOUT } from './pcm.js';
import {
  type AudioLimits,
  type AudioSpec,
  DIRECTIONS,
  type Limit,
  type LimitChanges,
  type LoopPath,
  type Preset,
} from './spec.js';
import { formatOf } from './streams.js';

const LINE: AudioLimits = {
  gainDb: 0,
  gainToleranceDb: 1.5,
  balanceDb: 1,
  responseDb: 1,
  thdnDb: -60,
  noiseDbfs: -72,
  humDbfs: -72,
  crosstalkDb: -60,
  dcPercent: 1,
  clockPpm: 500,
  polarity: 'normal',
  ultrasonicDbfs: -60,
  buzzDb: 'off',
  // Over a console, a period of 512 frames at 48 kHz shows as 0.23 ms.
  skewMs: 0.15,
  medium: 'any',
  settleMs: 0,
};

/** A room adds noise, echoes and every speaker's tone, and its gain is anyone's guess until the recipe gives it. */
const SPEAKER: AudioLimits = {
  ...LINE,
  gainDb: -20,
  gainToleranceDb: 20,
  balanceDb: 'off',
  responseDb: 'off',
  thdnDb: -20,
  noiseDbfs: 'off',
  humDbfs: 'off',
  crosstalkDb: 'off',
  dcPercent: 5,
  polarity: 'any',
  ultrasonicDbfs: 'off',
  buzzDb: -40,
  skewMs: 'off',
  medium: 'air',
  settleMs: 250,
};
const KNOWN_SPEAKER_TOLERANCE_DB = 6;

/** Some codecs invert, and their datasheets do not say so. Until limits are derived, the channels need only agree. */
function codec(noiseDbfs: number, thdnDb: number): AudioLimits {
  return { ...LINE, noiseDbfs, humDbfs: noiseDbfs, thdnDb, polarity: 'alike', medium: 'analog' };
}

/** Codec limits lie 13 to 18 dB from the power sum of the typical ADC and DAC figures in each datasheet. */
const PRESET_LIMITS: Readonly<Record<Preset, AudioLimits>> = {
  line: LINE,
  speaker: SPEAKER,
  sgtl5000: codec(-72, -60),
  pcm3168a: codec(-88, -75),
  tlv320aic3x: codec(-78, -60),
  wm8960: codec(-78, -65),
  wm8962: codec(-78, -65),
  'es7210-es8156': codec(-85, -65),
};

/** Rounding on the way out and again on the way in, each perhaps with dither, needs this much room. */
const ROUNDING_MARGIN_DB = 10;
/** Rounding a looped block makes spurs, which one tone's worth of spectrum sees as hum or crosstalk. */
const SPUR_MARGIN_DB = 3;
const DC_MARGIN_STEPS = 2.56;

/** How many bits of each sample carry the signal. */
export function signalBits(spec: AudioSpec): number {
  const bits = DIRECTIONS.map((direction) => SAMPLE_LAYOUT[formatOf(spec, direction)].bits);
  return Math.min(spec.exactBits ?? Infinity, ...bits);
}

/** An upper limit, raised to `floor` (to the nearest whole number) if it is below that. */
export function loosened(limit: Limit, floor: number): Limit {
  return limit === 'off' ? limit : Math.max(limit, Math.round(floor));
}

function stated(changes: LimitChanges = {}): Partial<AudioLimits> {
  return Object.fromEntries(Object.entries(changes).filter(([, value]) => value !== undefined));
}

/** The whole set of limits for a test, or for one of its paths. */
export function resolveLimits(spec: AudioSpec, path?: LoopPath): AudioLimits {
  const changes = { ...stated(spec.limits), ...stated(path?.limits) };
  const preset = PRESET_LIMITS[spec.preset];
  const roundingDbfs = -(6.02 * signalBits(spec) + 1.76);
  const roundingDb = roundingDbfs - spec.toneDbfs - Math.min(0, changes.gainDb ?? preset.gainDb);
  const speakerGainKnown = spec.preset === 'speaker' && changes.gainDb !== undefined;
  return {
    ...preset,
    ...(speakerGainKnown && { gainToleranceDb: KNOWN_SPEAKER_TOLERANCE_DB }),
    noiseDbfs: loosened(preset.noiseDbfs, roundingDbfs + ROUNDING_MARGIN_DB),
    thdnDb: loosened(preset.thdnDb, roundingDb + ROUNDING_MARGIN_DB),
    humDbfs: loosened(preset.humDbfs, roundingDbfs + SPUR_MARGIN_DB),
    crosstalkDb: loosened(preset.crosstalkDb, roundingDb + SPUR_MARGIN_DB),
    ultrasonicDbfs: loosened(preset.ultrasonicDbfs, roundingDbfs + ROUNDING_MARGIN_DB),
    buzzDb: loosened(preset.buzzDb, roundingDb + ROUNDING_MARGIN_DB),
    ...(spec.exactBits !== undefined && { medium: 'any' }),
    dcPercent: loosened(preset.dcPercent, (100 * DC_MARGIN_STEPS) / 2 ** (signalBits(spec) - 1)),
    ...changes,
  };
}

/** The limits of the path that gave these figures. */
export function limitsOfFigures(spec: AudioSpec, figures?: { channel: number; output?: number }): AudioLimits {
  return resolveLimits(
    spec,
    spec.loopback.find((path) => path.in === figures?.channel && path.out === figures.output),
  );
}

/** Whether `value` breaks `limit`. A value that is not a number does, so that failed arithmetic cannot pass a unit. */
export function exceeds(value: number, limit: Limit): limit is number {
  return limit !== 'off' && !(value <= limit);
}
