/** Measures every input of one capture. Nothing is judged here. */
import { exceeds, signalBits } from '../limits.js';
import { fromDb, maxBy, toDb } from '../maths/numbers.js';
import { amplitudeAt, fitSines, type Stretch } from '../maths/sine-fit.js';
import { frameCount, type Samples } from '../pcm.js';
import type { AudioLimits, AudioSpec } from '../spec.js';
import { loopBlock, planTones, SIGNAL_BLOCKS, warmUpBlocks } from '../stimulus.js';
import { findMismatch, type Mismatch } from './bit-exact.js';
import { type BitShift, findBitShift } from './bit-shift.js';
import { type Continuity, followTone, refineSpeed } from './continuity.js';
import { type Edges, findEdges, findFalseStart, findWarmUp, type WarmUp } from './edges.js';
import { type Lock, lockOn, loudestStretch, roughStart } from './lock.js';
import { measureIdleNoise, measureIdleTreble, measureSteady, type Steady } from './steady.js';
import { Timebase } from './timebase.js';

/** A recording from one start of the streams. */
export interface Capture {
  /**
   * `full` holds all of the full stimulus's signal, at any delay. The others are steady stretches of the looped block,
   * as long as `stretchFrames` says: `compact` shows every steady fault, and `routing` which tone is where.
   * `listening` is a longer stretch, perhaps of only the top eight bits, which is searched for gaps and clicks alone.
   */
  readonly kind: 'full' | 'compact' | 'routing' | 'listening';
  readonly samples: Samples;
}

/** All that is known of one input. Only `steady` is measured on an input that is not judged or carries no tone. */
export interface InputMeasurement {
  readonly steady: Steady;
  readonly bitShift?: BitShift | undefined;
  readonly edges?: Edges | undefined;
  readonly warmUp?: WarmUp | undefined;
  readonly continuity?: Continuity | undefined;
  readonly falseStart?: number | undefined;
  readonly idleNoise?: number | undefined;
  readonly idleTreble?: number | undefined;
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
  /** Whether the signal has a start and an end, as in a full capture. */
  readonly hasEdges: boolean;
  readonly loudest: Stretch;
  readonly warmUpBlocks: number;
}

/** A tone counts as present at this many times what noise alone would give. */
export const PRESENT_OVER_ERROR = 6;
/** The fade and the filters' answer to it are over by then. */
const EDGE_SECONDS = 0.007;
/** Stale data from an earlier stream may come before the silence that the stimulus starts with, but not in it. */
const LEAD_SECONDS = 0.24;
const IDLE_SECONDS = { from: 0.19, to: 0.01 };
const LATE_IDLE_SECONDS = { from: 0.06, to: 0.24 };
/** Echoes blur the signal's start, so its end may come this share of `settleMs` before it seems due. */
const BLURRED_END = 0.4;
/** Tones weaker than this share of the strongest are left in the residual while that one is followed. */
const FOLLOWED_SHARE = 0.003;
const UNJUDGED_LOCK_WEIGHT = 0.1;
const CLICK_SHARE = { least: 0.002, most: 0.2 };

/** The outputs, from 0, that the recipe wires to an input, from 0. */
export function outputsOf(spec: AudioSpec, input: number): number[] {
  return spec.loopback.filter((path) => path.in === input + 1).map((path) => path.out - 1);
}

function place(lock: Lock, kind: Capture['kind']): Omit<Placement, 'warmUpBlocks'> {
  const { signal, tone } = lock;
  const start = kind === 'full' ? roughStart(lock) : undefined;
  const end = start === undefined ? signal.length : start + SIGNAL_BLOCKS * lock.timebase.block;
  const span = { from: start ?? 0, to: Math.min(signal.length, end) };
  if (span.to - span.from < 2 * lock.timebase.block)
    return { timebase: lock.timebase, hasEdges: kind === 'full', loudest: span };
  // The first pass is itself disturbed by the error that it corrects.
  const timebase = refineSpeed(signal, span, refineSpeed(signal, span, lock.timebase, tone), tone);
  return { timebase, hasEdges: kind === 'full', loudest: loudestStretch(signal, timebase.block, span) };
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

/** The noise of the silence before the signal. If a start-up may still be in that, the silence after it counts too. */
function idleNoiseAround(
  signal: Float64Array,
  edges: Edges,
  timebase: Timebase,
  limits: AudioLimits,
): number | undefined {
  const at = (edge: number, seconds: number): number =>
    Math.max(0, Math.min(signal.length, Math.round(edge) + timebase.frames(seconds)));
  const before = { from: at(edges.start, -IDLE_SECONDS.from), to: at(edges.start, -IDLE_SECONDS.to) };
  const noise = measureIdleNoise(signal, before, timebase);
  if (noise === undefined || !exceeds(toDb(noise), limits.noiseDbfs)) return noise;
  const after = { from: at(edges.end, LATE_IDLE_SECONDS.from), to: at(edges.end, LATE_IDLE_SECONDS.to) };
  // Exact zeros are padding or a mute, and say nothing of the noise.
  return Math.min(noise, measureIdleNoise(signal, after, timebase) || noise);
}

function measureInput(
  signal: Float64Array,
  placement: Placement,
  limits: AudioLimits,
  compare: ((span: Stretch) => Mismatch | undefined) | undefined,
): InputMeasurement {
  const { timebase, hasEdges, loudest } = placement;
  const tones = tonesOn(signal, placement);
  const [tone = 0] = tones;
  const amplitude = amplitudeAt(signal.subarray(loudest.from, loudest.to), timebase.omega(tone));
  // Each input has its own start: one may be several periods late.
  const start = hasEdges ? roughStart({ signal, tone, amplitude, timebase }) : undefined;
  const edges = start === undefined ? undefined : findEdges(signal, timebase, tones, start);
  const warmUp = edges && findWarmUp(signal, edges, timebase, tone, placement.warmUpBlocks);
  const blurSeconds = (BLURRED_END * limits.settleMs) / 1000;
  const span = edges
    ? {
        from: Math.round(edges.start) + timebase.frames(EDGE_SECONDS + limits.settleMs / 1000),
        to: Math.min(signal.length, Math.round(edges.dueEnd) - timebase.frames(EDGE_SECONDS + blurSeconds)),
      }
    : { from: 0, to: signal.length };
  if (tones.length === 0 || span.from < 0 || span.to - span.from < timebase.block) {
    return { steady: measureSteady(signal, loudest, timebase), edges, warmUp };
  }
  const continuity = followTone(signal, span, timebase, tones, leastClick(limits));
  const beforeStart = (seconds: number): number =>
    Math.max(0, Math.round(edges?.start ?? 0) - timebase.frames(seconds));
  const lead = { from: beforeStart(LEAD_SECONDS), to: beforeStart(limits.settleMs / 1000) };
  const steady = measureSteady(signal, continuity.steady, continuity.timebase);
  const idleNoise = edges && idleNoiseAround(signal, edges, timebase, limits);
  const idle = signal.subarray(beforeStart(IDLE_SECONDS.from), beforeStart(IDLE_SECONDS.to));
  return {
    steady,
    edges,
    warmUp,
    continuity,
    falseStart: findFalseStart(signal, lead, timebase, steady.strongest),
    idleNoise,
    idleTreble: idleNoise && measureIdleTreble(idle, steady, timebase),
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
  const placement = lock && { ...place(lock, kind), warmUpBlocks: warmUpBlocks(spec) };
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
