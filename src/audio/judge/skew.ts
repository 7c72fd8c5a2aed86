/** Inputs that lag the others, as when a driver hands one channel over a period late. */
import { exceeds } from '../limits.js';
import { fromDb, maxBy, wrapAngle } from '../maths/numbers.js';
import type { AudioFault } from '../result.js';
import { HINTS } from './hints.js';
import { against, type Path, pathFault } from './path.js';

/** How much later one input is than another, and how far off that may be. */
interface Lag {
  readonly ms: number;
  readonly errorMs: number;
}

const EDGE_ERROR_FRAMES = 3;
/** Two coupling capacitors turn the phase up to this much more than one that loses as much. */
const CASCADE = 1.5;

/** The phase by which a first-order high-pass filter leads, from what it takes from the low pilot. */
const couplingLead = ({ figures }: Path): number => Math.acos(Math.min(1, fromDb(figures.response[0]?.gainDb ?? 0)));

/** Without edges, by the low pilot that all outputs share. It cannot show whole cycles, of 10.4 ms. */
function lagOfPilot(path: Path, other: Path): Lag | undefined {
  if (path.figures.polarity === null || other.figures.polarity === null) return undefined;
  const { omega } = path.steady.lowPilot;
  const phase = ({ steady, figures }: Path): number =>
    steady.lowPilot.phase - omega * steady.centre + (figures.polarity === 'inverted' ? Math.PI : 0);
  const noise = ({ steady }: Path): number => (3 * steady.fitError) / steady.lowPilot.amplitude;
  const error = CASCADE * Math.abs(couplingLead(path) - couplingLead(other)) + noise(path) + noise(other);
  const { timebase } = path.capture;
  return { ms: timebase.ms(wrapAngle(phase(other) - phase(path)) / omega), errorMs: timebase.ms(error / omega) };
}

function lag(path: Path, other: Path): Lag | undefined {
  if (path.edges === undefined || other.edges === undefined) return lagOfPilot(path, other);
  const { timebase } = path.capture;
  return { ms: timebase.ms(path.edges.start - other.edges.start), errorMs: timebase.ms(EDGE_ERROR_FRAMES) };
}

/** Among paths that are otherwise good, those that are out of step with most, or in a tie the later ones. */
export function skew(paths: readonly Path[]): AudioFault[] {
  const judged = paths.filter(({ limits }) => limits.skewMs !== 'off');
  const outOfStep = (reference: Path): { path: Path; ms: number; limit: number }[] =>
    judged.flatMap((path) => {
      const { ms = 0, errorMs = 0 } = lag(path, reference) ?? {};
      const limit = path.limits.skewMs;
      return exceeds(Math.abs(ms) - errorMs, limit) ? [{ path, ms, limit }] : [];
    });
  const reference = maxBy(judged, (path) => -outOfStep(path).reduce((sum, { ms }) => sum + (ms > 0 ? 1 : 1.01), 0));
  if (reference === undefined) return [];
  return outOfStep(reference).map(({ path, ms, limit }) => {
    const reading = { measured: Math.abs(ms), limit, unit: 'ms' };
    const cycles = path.edges ? '' : ', give or take whole cycles of the low pilot';
    const what = `is out of step with input ${reference.figures.channel} by ${against(reading)}${cycles}`;
    return pathFault(path, 'skew', what, HINTS.skew, reading);
  });
}
