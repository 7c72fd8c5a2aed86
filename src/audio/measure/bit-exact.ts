/** Compares a digital loop's capture with what was played, sample by sample. */
import { maxBy } from '../maths/numbers.js';
import type { Stretch } from '../maths/sine-fit.js';

/** The samples that did not come back unchanged. */
export interface Mismatch {
  readonly samples: number;
  readonly share: number;
  readonly firstFrame: number;
  /** The bits that ever differed, with the least significant compared bit as bit 0. */
  readonly bitMask: number;
}

const ALIGNMENT_FRAMES = 32;

/** Compares the top `bits` of `span` with the looped `block`, in the position in which they are most alike. */
export function findMismatch(
  signal: Float64Array,
  span: Stretch,
  block: Float64Array,
  bits: number,
): Mismatch | undefined {
  const played = (frame: number, offset: number): number => block[(frame - span.from + offset) % block.length] ?? 0;
  const probes = Array.from({ length: ALIGNMENT_FRAMES }, (_, index) =>
    Math.floor(span.from + (index * (span.to - span.from)) / ALIGNMENT_FRAMES),
  );
  const likeness = (offset: number): number =>
    -probes.reduce((sum, frame) => sum + Math.abs((signal[frame] ?? 0) - played(frame, offset)), 0);
  const offset = maxBy([...block.keys()], likeness) ?? 0;

  const steps = 2 ** (bits - 1);
  let samples = 0;
  let firstFrame = 0;
  let bitMask = 0;
  for (let frame = span.from; frame < span.to; frame++) {
    const [got, wanted] = [Math.floor((signal[frame] ?? 0) * steps), played(frame, offset) * steps];
    if (got === wanted) continue;
    if (samples++ === 0) firstFrame = frame;
    bitMask |= got ^ wanted;
  }
  if (samples === 0) return undefined;
  return { samples, share: samples / (span.to - span.from), firstFrame, bitMask: (bitMask >>> 0) % 2 ** bits };
}
