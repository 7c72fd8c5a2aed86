/**
 * Recognises samples whose bits are in the wrong place. Such a capture holds hardly any of the tone, so it is looked
 * for first: each possible shift is undone, and the one that gives the tones back is the fault.
 */
import { equivalentAmplitude } from '../maths/numbers.js';
import { fitSines, residualOf, type Stretch } from '../maths/sine-fit.js';
import { crowding, extremes } from './steady.js';
import type { Timebase } from './timebase.js';

/**
 * Bits to the left, negative to the right, `scrambled` when too many top bits are lost to say how many, or `stuck-sign`
 * when all are in place but the top one never changes.
 */
export type BitShift = number | 'scrambled' | 'stuck-sign';

const SEARCH_EVERY_BLOCKS = 10;
const RIGHT_SHIFTS = [1, 2, 3, 4, 5, 6, 7, 8, 16];
/** What the tones may leave unexplained, as a share of the level: in a repaired block, and in one that needs no repair. */
const REPAIRED_IMPURITY = 0.1;
const SOUND_IMPURITY = 0.25;
const LEAST_REPAIRED_GAIN = 0.01;
/** Random words have the level of a sine of 0.82. */
const SCRAMBLED = { leastLevel: 0.7, mostLevel: 0.95, leastPeak: 0.97, mostFlatShare: 0.05 };

function impurity(values: Float64Array, timebase: Timebase): number {
  const whole = { from: 0, to: values.length };
  const fit = fitSines(values, whole, timebase.omegas(timebase.plan.tones));
  return equivalentAmplitude(residualOf(values, whole, fit)) / equivalentAmplitude(values);
}

/** Shifts back to the left, dropping whatever came in at the top. */
function undoRightShift(values: Float64Array, bits: number): Float64Array {
  return values.map((value) => (Math.round(value * 2 ** 31) << bits) / 2 ** 31);
}

/**
 * With its top bit lost, a sample is one of two values, and the one nearer to where the tone was heading is taken.
 * The first two samples have nothing to go by, so all four ways to begin are given.
 */
function undoLeftShift(values: Float64Array, omega: number): Float64Array[] {
  const readings = (value = 0): [small: number, large: number] => [value / 2, value / 2 - Math.sign(value)];
  const beginnings = readings(values[0]).flatMap((first) => readings(values[1]).map((second) => [first, second]));
  return beginnings.map((beginning) => {
    const repaired = new Float64Array(values.length);
    repaired.set(beginning);
    for (let frame = beginning.length; frame < values.length; frame++) {
      const heading = 2 * Math.cos(omega) * (repaired[frame - 1] ?? 0) - (repaired[frame - 2] ?? 0);
      const [small, large] = readings(values[frame]);
      repaired[frame] = Math.abs(small - heading) <= Math.abs(large - heading) ? small : large;
    }
    return repaired;
  });
}

function isScrambled(values: Float64Array): boolean {
  const level = equivalentAmplitude(values);
  const [lowest, highest] = extremes(values);
  return (
    level > SCRAMBLED.leastLevel &&
    level < SCRAMBLED.mostLevel &&
    Math.min(-lowest, highest) > SCRAMBLED.leastPeak &&
    Math.max(...crowding(values)) < SCRAMBLED.mostFlatShare &&
    values.some((value, frame) => Math.abs(value - (values[frame - 1] ?? value)) > 1.5)
  );
}

const isImpure = (values: Float64Array, timebase: Timebase): boolean => impurity(values, timebase) > SOUND_IMPURITY;

function shiftOf(values: Float64Array, timebase: Timebase, tone: number): BitShift | undefined {
  if (!isImpure(values, timebase)) return undefined;
  const repaired = (candidate: Float64Array): boolean =>
    equivalentAmplitude(candidate) > LEAST_REPAIRED_GAIN * timebase.plan.toneAmplitude &&
    impurity(candidate, timebase) < REPAIRED_IMPURITY;
  const right = RIGHT_SHIFTS.find((bits) => repaired(undoRightShift(values, bits)));
  if (right !== undefined) return -right;
  const omega = timebase.omega(tone);
  if (undoLeftShift(values, omega).some(repaired)) return 1;
  return undoLeftShift(undoRightShift(values, 1), omega).some(repaired) ? 'stuck-sign' : undefined;
}

/** Looks at an input that should carry `tone`, unless its `loudest` stretch is made of the stimulus's tones. */
export function findBitShift(
  signal: Float64Array,
  loudest: Stretch,
  timebase: Timebase,
  tone: number,
): BitShift | undefined {
  const { from, to } = timebase.middleBlock(loudest);
  const middle = signal.subarray(from, to);
  if (!isImpure(middle, timebase)) return undefined;
  // Shifted to the right, the noise around zero swings across half the scale: the silence can be the loudest part.
  const stride = SEARCH_EVERY_BLOCKS * timebase.block;
  const last = from + stride * Math.floor((signal.length - to) / stride);
  // From the end, since the warm-up is too quiet to tell a stuck sign from a shift.
  for (let at = last; at >= 0; at -= stride) {
    const shift = shiftOf(signal.subarray(at, at + timebase.block), timebase, tone);
    if (shift !== undefined) return shift;
  }
  return isScrambled(middle) ? 'scrambled' : undefined;
}
