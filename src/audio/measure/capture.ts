/** Measures every input of one capture. Nothing is judged here. */
import { signalBits } from '../limits.js';
import { fromDb, maxBy } from '../maths/numbers.js';
import { fitSines, type Stretch } from '../maths/sine-fit.js';
import { frameCount, type Samples } from '../pcm.js';
import type { AudioLimits, AudioSpec } from '../spec.js';
import { loopBlock, planTones, SIGNAL_BLOCKS } from '../stimulus.js';
import { findMismatch, type Mismatch } from './bit-exact.js';
import { type BitShift, findBitShift } from './bit-shift.js';
import { type Continuity, followTone, refineSpeed } from './continuity.js';
import { type Edges, findEdges, findFalseStart } from './edges.js';
import { type Lock, lockOn, loudestStretch, roughStart } from './lock.js';
import { measureIdleNoise, measureSteady, type Steady } from './steady.js';
import { Timebase } from './timebase.js';

/** A recording from one start of the streams. */
export interface Capture {
  /**
   * `full` holds all of the full stimulus's signal, at any delay. The others are steady stretches of the looped block,
   * as long as `stretchFrames` says: `compact` shows every steady fault, and `routing` only which tone is where.
   */
  readonly kind: 'full' | 'compact' | 'routing';
  readonly samples: Samples;
}

/** All that is known of one input. Only `steady` is measured on an input that is not judged or carries no tone. */
export interface InputMeasurement {
  readonly steady: Steady;
  readonly bitShift?: BitShift | undefined;
  readonly edges?: Edges | undefined;
  readonly continuity?: Continuity | undefined;
  readonly falseStart?: number | undefined;
  readonly idleNoise?: number | undefined;
  readonly mismatch?: Mismatch | undefined;
}

/** The measurements of one capture. */
export interface CaptureMeasurement {
  readonly kind: Capture['kind'];
  readonly frames: number;
  /** The nominal one unless a tone was `found`. */
  readonly timebase: Timebase;
  readonly found: boolean;
  readonly inputs: readonly InputMeasurement[];
}

/** Where the signal is, by the input that shows it best. */
interface Placement {
  readonly timebase: Timebase;
  /** Of a full capture. */
  readonly roughStart: number | undefined;
  readonly loudest: Stretch;
}

/** A tone counts as present at this many times what noise alone would give. */
export const PRESENT_OVER_ERROR = 6;
/** The fade and the filters' answer to it are over by then. */
const EDGE_SECONDS = 0.007;
/** Stale data from an earlier stream may come before the silence that the stimulus starts with, but not in it. */
const LEAD_SECONDS = 0.24;
const IDLE_SECONDS = { from: 0.19, to: 0.01 };
/** Tones weaker than this share of the strongest are left in the residual while that one is followed. */
const FOLLOWED_SHARE = 0.003;
const UNJUDGED_LOCK_WEIGHT = 0.1;
const CLICK_SHARE = { least: 0.002, most: 0.2 };

/** The outputs, from 0, that the recipe wires to an input, from 0. */
export function outputsOf(spec: AudioSpec, input: number): number[] {
  return spec.loopback.filter((path) => path.in === input + 1).map((path) => path.out - 1);
}

function place(lock: Lock, kind: Capture['kind']): Placement {
  const { signal, tone } = lock;
  const start = kind === 'full' ? roughStart(lock) : undefined;
  const end = start === undefined ? signal.length : start + SIGNAL_BLOCKS * lock.timebase.block;
  const span = { from: start ?? 0, to: Math.min(signal.length, end) };
  if (span.to - span.from < 2 * lock.timebase.block)
    return { timebase: lock.timebase, roughStart: start, loudest: span };
  // The first pass is itself disturbed by the error that it corrects.
  const timebase = refineSpeed(signal, span, refineSpeed(signal, span, lock.timebase, tone), tone);
  return { timebase, roughStart: start, loudest: loudestStretch(signal, timebase.block, span) };
}

/** The tones on an input, strongest first. */
function tonesOn(signal: Float64Array, { timebase, loudest }: Placement): number[] {
  const { tones } = timebase.plan;
  const omegas = tones.map((tone) => timebase.omega(tone));
  const { sines } = fitSines(signal, timebase.middleBlock(loudest), omegas);
  const heard = tones.map((tone, output) => ({ tone, amplitude: sines[output]?.amplitude ?? 0 }));
  const strongest = Math.max(...heard.map(({ amplitude }) => amplitude));
  return heard
    .filter(({ amplitude }) => amplitude > FOLLOWED_SHARE * strongest)
    .sort((a, b) => b.amplitude - a.amplitude)
    .map(({ tone }) => tone);
}

/** A loop that may be noisy may also click: a room does. */
function leastClick({ thdnDb }: AudioLimits): number {
  return Math.max(CLICK_SHARE.least, Math.min(CLICK_SHARE.most, 2 * fromDb(thdnDb === 'off' ? 0 : thdnDb)));
}

function measureInput(
  signal: Float64Array,
  placement: Placement,
  limits: AudioLimits,
  compare: ((span: Stretch) => Mismatch | undefined) | undefined,
): InputMeasurement {
  const { timebase, roughStart, loudest } = placement;
  const tones = tonesOn(signal, placement);
  const edges = roughStart === undefined ? undefined : findEdges(signal, timebase, tones, roughStart);
  const span = edges
    ? {
        from: Math.round(edges.start) + timebase.frames(EDGE_SECONDS + limits.settleMs / 1000),
        to: Math.min(signal.length, Math.round(edges.dueEnd) - timebase.frames(EDGE_SECONDS)),
      }
    : { from: 0, to: signal.length };
  if (tones.length === 0 || span.from < 0 || span.to - span.from < timebase.block) {
    return { steady: measureSteady(signal, loudest, timebase), edges };
  }
  const continuity = followTone(signal, span, timebase, tones, leastClick(limits));
  const beforeStart = (seconds: number): number =>
    Math.max(0, Math.round(edges?.start ?? 0) - timebase.frames(seconds));
  const idle = { from: beforeStart(IDLE_SECONDS.from), to: beforeStart(IDLE_SECONDS.to) };
  const lead = { from: beforeStart(LEAD_SECONDS), to: beforeStart(limits.settleMs / 1000) };
  const steady = measureSteady(signal, continuity.steady, continuity.timebase);
  return {
    steady,
    edges,
    continuity,
    falseStart: findFalseStart(signal, lead, timebase, steady.strongest),
    idleNoise: measureIdleNoise(signal, idle, timebase),
    mismatch: compare?.(span),
  };
}

/** The capture must have the recipe's number of channels and be at least a block long. */
export function measureCapture(spec: AudioSpec, limits: AudioLimits, { kind, samples }: Capture): CaptureMeasurement {
  const nominal = new Timebase(planTones(spec), spec.rate);
  const frames = frameCount(samples);
  const surveys = samples.map((signal, input) => {
    const [output] = outputsOf(spec, input);
    const tone = output === undefined ? undefined : nominal.plan.tones[output];
    const loudest = loudestStretch(signal, nominal.block, { from: 0, to: frames });
    const bitShift = tone === undefined ? undefined : findBitShift(signal, loudest, nominal, tone);
    const lock = bitShift === undefined ? lockOn(signal, loudest, nominal, tone) : undefined;
    return { signal, output, loudest, bitShift, lock };
  });
  const lock = maxBy(
    surveys,
    ({ lock, output }) => (lock?.amplitude ?? 0) * (output === undefined ? UNJUDGED_LOCK_WEIGHT : 1),
  )?.lock;
  const placement = lock && place(lock, kind);
  const timebase = placement?.timebase ?? nominal;
  const played = spec.exactBits === undefined ? [] : loopBlock(spec);

  const inputs = surveys.map(({ signal, output, loudest, bitShift }): InputMeasurement => {
    if (placement === undefined || output === undefined || bitShift !== undefined || kind === 'routing') {
      return { steady: measureSteady(signal, placement?.loudest ?? loudest, timebase), bitShift };
    }
    const block = played[output];
    const compare = block && ((span: Stretch) => findMismatch(signal, span, block, signalBits(spec)));
    return measureInput(signal, placement, limits, compare);
  });
  return { kind, frames, timebase, found: placement !== undefined, inputs };
}
