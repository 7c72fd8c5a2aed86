/** Faults in time: a signal that is cut short, has a gap or a slip, or does not come back sample for sample. */
import { hex } from '../../core/bytes.js';
import { LENGTH_TOLERANCE_MS } from '../measure/edges.js';
import type { AudioFault } from '../result.js';
import { HINTS } from './hints.js';
import { against, type Path, pathFault, show } from './path.js';

/** Fewer wrong samples than this share are an accident; more are a path that changes what it carries. */
const ACCIDENT_SHARE = 0.1;

const seconds = (path: Path, frame: number): string => `${(frame / path.spec.rate).toFixed(3)} s`;

/** The capture does not hold the whole signal. */
export function cutShort(path: Path): AudioFault | undefined {
  const { edges, capture } = path;
  const missingMs = capture.timebase.ms((edges?.dueEnd ?? 0) - capture.frames);
  if (edges === undefined || missingMs <= LENGTH_TOLERANCE_MS) return undefined;
  const what = `ends ${show(missingMs, 'ms')} before its signal does`;
  return pathFault(path, 'dropout', what, HINTS.cutShort, {
    measured: missingMs,
    limit: LENGTH_TOLERANCE_MS,
    unit: 'ms',
  });
}

/** A gap or a slip. One of whole blocks, or near an end, shows only in the signal's length. */
export function dropout(path: Path): AudioFault | undefined {
  const { edges, continuity, falseStart, capture, limits } = path;
  const lateMs = edges ? capture.timebase.ms(edges.end - edges.dueEnd) : 0;
  const length = { measured: Math.abs(lateMs), limit: LENGTH_TOLERANCE_MS + limits.settleMs, unit: 'ms' };
  if (continuity?.glitch) {
    const { frame, size, limit } = continuity.glitch;
    const reading = { measured: 100 * size, limit: 100 * limit, unit: '%' };
    const what = `has a gap or a slip near ${seconds(path, frame)}: its tone jumps by ${against(reading)}`;
    return pathFault(path, 'dropout', what, HINTS.dropout, reading);
  }
  if (edges && falseStart !== undefined) {
    const reading = { ...length, measured: capture.timebase.ms(edges.start - falseStart) };
    const what = `has a signal that starts near ${seconds(path, falseStart)}, and again ${show(reading.measured, 'ms')} later`;
    return pathFault(path, 'dropout', what, HINTS.dropout, reading);
  }
  if (continuity !== undefined && length.measured <= length.limit) return undefined;
  const what = `has a signal that is too ${lateMs > 0 ? 'long' : 'short'} by at least ${against(length)}`;
  return pathFault(path, 'dropout', what, HINTS.cutShort, length);
}

/** On a digital loop, samples differ by too little for any other fault. */
export function notExact(path: Path): AudioFault | undefined {
  if (path.mismatch === undefined) return undefined;
  const { samples, share, firstFrame, bitMask } = path.mismatch;
  const what = `is not bit-exact: ${samples} of its samples differ, from ${seconds(path, firstFrame)} on, in bits ${hex(bitMask)}`;
  const reading = { measured: samples, limit: 0, unit: 'samples' };
  return share < ACCIDENT_SHARE
    ? pathFault(path, 'dropout', what, HINTS.dropout, reading)
    : pathFault(path, 'distortion', what, HINTS.notExact, reading);
}
