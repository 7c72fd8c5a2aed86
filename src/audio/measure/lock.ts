/** Finds the stimulus in a capture: which tone an input carries, how fast it runs, and roughly where it starts. */
import { equivalentAmplitude, maxBy, quantile } from '../maths/numbers.js';
import { amplitudeAt, type Stretch } from '../maths/sine-fit.js';
import { Spectrum } from '../maths/spectrum.js';
import { SIGNAL_BLOCKS, STEADY_BLOCKS } from '../stimulus.js';
import { Timebase } from './timebase.js';

/** A tone of the stimulus, recognised on one input. */
export interface Lock {
  readonly signal: Float64Array;
  /** In cycles a block. */
  readonly tone: number;
  readonly amplitude: number;
  /** Its speed is good to a few hundred ppm. */
  readonly timebase: Timebase;
}

/** Hum and the low pilot lie below this, and every tone above it. */
const LOWEST_TONE_HZ = 200;
/** A peak with less than this share of the input's amplitude is part of its noise. */
const LEAST_PURITY = 0.25;
/** And one under this share of its DC and hum is their leakage through the window. */
const LEAKAGE = 1e-4;
/** Tones this close to their frequency are taken at face value, unless the pilots clearly say otherwise. */
const PLAUSIBLE_SPEED_ERROR = 0.003;
const FACE_VALUE_WEIGHT = 4;
/** Pilots weaker than this share of the tone say nothing. */
const FAINTEST_PILOT = 0.004;
const WILDEST_SPEED = 8;
/** A start counts if this share of what the best start covers follows it. Stale data before the silence has less. */
const LEAST_COVERAGE = 0.85;

/** The `STEADY_BLOCKS` blocks of `within` whose quietest block is loudest: a pop is too short to win. */
export function loudestStretch(signal: Float64Array, block: number, within: Stretch): Stretch {
  const levels: number[] = [];
  for (let at = within.from; at + block <= within.to; at += block) {
    levels.push(equivalentAmplitude(signal.subarray(at, at + block)));
  }
  const firsts = levels.slice(STEADY_BLOCKS - 1).map((_, first) => first);
  const best = maxBy(firsts, (first) => Math.min(...levels.slice(first, first + STEADY_BLOCKS)));
  if (best === undefined) return within;
  return { from: within.from + best * block, to: within.from + (best + STEADY_BLOCKS) * block };
}

/**
 * Recognises the strongest tone in a stretch. A wrong clock can put one output's tone where another's should be, so
 * each reading is tried against the pilots, which move with it. With no other clue it is taken to be `expectedTone`.
 */
export function lockOn(signal: Float64Array, at: Stretch, nominal: Timebase, expectedTone?: number): Lock | undefined {
  const { plan } = nominal;
  const spectrum = new Spectrum(signal.subarray(at.from, at.to));
  const lowest = nominal.omegaOfHz(LOWEST_TONE_HZ);
  const { omega, amplitude } = spectrum.peak(lowest, Math.PI);
  const least = Math.max(LEAST_PURITY * spectrum.level(lowest, Math.PI), LEAKAGE * spectrum.level(0, lowest));
  if (!(amplitude > least)) return undefined;

  const readings = plan.tones
    .map((tone) => ({
      signal,
      tone,
      amplitude,
      timebase: new Timebase(plan, nominal.rate, omega / nominal.omega(tone)),
    }))
    .filter(({ timebase }) => Math.max(timebase.speed, 1 / timebase.speed) < WILDEST_SPEED);
  return maxBy(readings, ({ tone, timebase }) => {
    const pilots = [plan.highPilot, plan.highPilot + tone].map((cycles) => {
      const centre = timebase.omega(cycles);
      return spectrum.peak(centre - spectrum.lobe / 2, centre + spectrum.lobe / 2).amplitude / amplitude;
    });
    const support = Math.max(Math.min(...pilots), FAINTEST_PILOT * (tone === expectedTone ? 1 : 0.5));
    return support * (Math.abs(timebase.speed - 1) < PLAUSIBLE_SPEED_ERROR ? FACE_VALUE_WEIGHT : 1);
  });
}

/** The frame at which the signal of a full capture starts, to a quarter of a block. Stale repeats are passed over. */
export function roughStart({ signal, tone, amplitude, timebase }: Lock): number {
  // Over half a block the tones, which are all odd, do not disturb one another.
  const window = Math.round(timebase.block / 2);
  const hop = Math.round(timebase.block / 4);
  const levels: number[] = [];
  for (let at = 0; at + window <= signal.length; at += hop) {
    levels.push(amplitudeAt(signal.subarray(at, at + window), timebase.omega(tone)));
  }
  const plateau = quantile(
    levels.filter((level) => level > amplitude / 2),
    0.5,
  );
  const loud = levels.map((level) => level > plateau / 2);
  const hops = Math.round((SIGNAL_BLOCKS * timebase.block) / hop);
  const starts = loud.flatMap((isLoud, index) =>
    isLoud && !loud[index - 1] ? [{ index, coverage: loud.slice(index, index + hops).filter(Boolean).length }] : [],
  );
  const best = maxBy(starts, ({ coverage }) => coverage)?.coverage ?? 0;
  const good = starts.filter(({ coverage }) => coverage >= LEAST_COVERAGE * best).map(({ index }) => index);
  // In a loop that clips, the warm-up is as loud as the signal that follows it.
  const afterWarmUp = good.findLast((index) => index > (good[0] ?? 0) + hops);
  return (afterWarmUp ?? good[0] ?? 0) * hop + hop;
}
