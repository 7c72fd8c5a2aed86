/** Places the two ends of a full capture's signal on one input, to within a frame or so. */
import { equivalentAmplitude } from '../maths/numbers.js';
import { amplitudeAt, fitSines, residualOf, type Sine, type Stretch } from '../maths/sine-fit.js';
import { FADE_SECONDS, SIGNAL_BLOCKS, SILENT_BLOCKS, WARM_UP_GAIN } from '../stimulus.js';
import type { Timebase } from './timebase.js';

/** Where the signal starts, and where it should and does end. The first two may lie outside the capture. */
export interface Edges {
  readonly start: number;
  readonly dueEnd: number;
  readonly end: number;
}

/**
 * `absent`: the signal comes too early for one, so the stimulus had none. `missed`: the loop came on so late that the
 * warm-up is not there, and even the signal lacks its beginning. `over`: whatever else is wrong, it is not that.
 */
export type WarmUp = 'over' | 'missed' | 'absent';

/** A signal that is shorter by this much has lost something. */
export const LENGTH_TOLERANCE_MS = 1.5;
/** A pop does not ring at the tone's frequency for this long. */
const FALSE_START_SECONDS = 0.005;

/**
 * Fits the tones on a block inside the signal and carries them outwards (`direction`) past `near`. Taking them away
 * lowers the power while they are there and raises it where they are not, and that turns half way through the fade.
 */
function halfFade(signal: Float64Array, timebase: Timebase, omegas: number[], near: number, direction: 1 | -1): number {
  const { block } = timebase;
  const inside = (frame: number): number => Math.max(0, Math.min(signal.length, Math.round(frame)));
  const modelCentre = near - direction * 1.5 * block;
  const fit = fitSines(signal, { from: inside(modelCentre - block / 2), to: inside(modelCentre + block / 2) }, omegas);
  const search = { from: inside(near - block), to: inside(near + block) };
  const residual = residualOf(signal, search, fit);
  let edge = direction > 0 ? search.from : search.to - 1;
  let saved = 0;
  let mostSaved = 0;
  for (let frame = edge; frame >= search.from && frame < search.to; frame += direction) {
    saved += ((signal[frame] ?? 0) - fit.dc) ** 2 - (residual[frame - search.from] ?? 0) ** 2;
    if (saved > mostSaved) [mostSaved, edge] = [saved, frame];
  }
  return edge + direction / 2;
}

/** `tones` are those that this input carries, and `roughStart` is within a block of the truth. */
export function findEdges(
  signal: Float64Array,
  timebase: Timebase,
  tones: readonly number[],
  roughStart: number,
): Edges {
  const omegas = timebase.omegas(tones);
  const halfFadeFrames = (FADE_SECONDS * timebase.rate) / 2 / timebase.speed;
  const start = halfFade(signal, timebase, omegas, roughStart, -1) - halfFadeFrames;
  const dueEnd = start + (SIGNAL_BLOCKS * timebase.plan.blockFrames) / timebase.speed;
  const end = halfFade(signal, timebase, omegas, Math.min(dueEnd, signal.length), 1) + halfFadeFrames;
  return { start, dueEnd, end };
}

/** The frame in `lead`, which should be silent, at which the signal's `tone` sounds: the stream started twice. */
export function findFalseStart(
  signal: Float64Array,
  lead: Stretch,
  timebase: Timebase,
  tone: Sine,
): number | undefined {
  const cycle = (2 * Math.PI) / tone.omega;
  const window = Math.round(Math.ceil(timebase.frames(FALSE_START_SECONDS) / cycle) * cycle);
  for (let from = lead.to - window; from >= lead.from; from -= Math.ceil(window / 2)) {
    if (amplitudeAt(signal.subarray(from, from + window), tone.omega) > tone.amplitude / 2) return from;
  }
  return undefined;
}

/** Looks for a warm-up of `blocks` before the signal, whose strongest tone is `tone`. */
export function findWarmUp(
  signal: Float64Array,
  edges: Edges,
  timebase: Timebase,
  tone: number,
  blocks: number,
): WarmUp {
  const { block } = timebase;
  if (blocks === 0 || edges.start < (blocks + SILENT_BLOCKS - 0.5) * block) return 'absent';
  const blockAt = (offset: number): Float64Array => {
    const from = Math.round(edges.start + offset * block);
    return signal.subarray(from, from + block);
  };
  const levelAt = (offset: number): number => amplitudeAt(blockAt(offset), timebase.omega(tone));
  const [warmUp, silence, first] = [levelAt(-SILENT_BLOCKS - 1.5), levelAt(-SILENT_BLOCKS / 2), levelAt(1)];
  if (warmUp > Math.max(silence / 0.9, (WARM_UP_GAIN * first) / 10)) return 'over';
  const isSignal = first > equivalentAmplitude(blockAt(1)) / 2;
  return isSignal && timebase.ms(edges.dueEnd - edges.end) > LENGTH_TOLERANCE_MS ? 'missed' : 'over';
}
