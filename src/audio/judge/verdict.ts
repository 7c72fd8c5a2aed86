/** Judges the paths of one capture, causes before symptoms. */
import type { CaptureMeasurement } from '../measure/capture.js';
import type { AudioFault } from '../result.js';
import type { AudioLimits } from '../spec.js';
import { cutShort, dropout, notExact } from './breaks.js';
import { garbled, overloadFault, routingFault } from './gross.js';
import { HINTS } from './hints.js';
import { wrongMedium } from './medium.js';
import { against, cardFault, type Path } from './path.js';
import { CLICKS_CREST, imbalance, level, oddPolarity, qualityFaults } from './quality.js';
import { skew } from './skew.js';
import { buzz, isRattle, oscillation } from './treble.js';
import { lateStart, unsteady } from './unsteady.js';

/** Beyond this the tones leave the band or meet the hum, and the finer measurements mean nothing. */
const GROSS_CLOCK_PPM = 10_000;
const FAMILY_RATIO = 48_000 / 44_100;

/** The tones' frequency error. */
export function clockPpm({ timebase }: CaptureMeasurement): number {
  return (timebase.speed - 1) * 1e6;
}

/** A clock that is `ppm` off. `subject` names what shows it. */
export function clockFault(subject: string, ppm: number, limitPpm: number): AudioFault | undefined {
  if (Math.abs(ppm) <= limitPpm) return undefined;
  const ratio = 1 + ppm / 1e6;
  const mixedUp = Math.abs(Math.max(ratio, 1 / ratio) / FAMILY_RATIO - 1) < 0.005;
  const size = against({ measured: Math.round(Math.abs(ppm)), limit: Math.round(limitPpm), unit: 'ppm' });
  const message = `${subject} too ${ppm > 0 ? 'fast' : 'slow'} by ${size}${mixedUp ? ', the ratio of 48 to 44.1 kHz' : ''}`;
  return cardFault('clock', message, HINTS.clock, { measured: ppm, limit: Math.sign(ppm) * limitPpm, unit: 'ppm' });
}

const listed = (...faults: readonly (AudioFault | undefined)[]): AudioFault[] =>
  faults.filter((fault) => fault !== undefined);

/** The faults of a path that carries the right tone, in one piece and by the right way. */
function finerFaults(path: Path): AudioFault[] {
  const broken = dropout(path);
  if (broken && (path.continuity?.spoilt ?? true)) {
    const isClicks = path.steady.crest > CLICKS_CREST;
    return listed(broken, isClicks ? undefined : listed(buzz(path, [])).find(isRattle));
  }
  const faults = listed(...qualityFaults(path), broken);
  return listed(...faults, oscillation(path, faults), buzz(path, faults));
}

function judgePath(path: Path, routingOnly: boolean): AudioFault[] {
  if (routingOnly) return listed(routingFault(path));
  const only = lateStart(path) ?? routingFault(path) ?? cutShort(path) ?? overloadFault(path) ?? wrongMedium(path);
  if (only) return [only];
  const faults = finerFaults(path);
  const cause = faults.length > 0 ? unsteady(path, faults) : notExact(path);
  // A room's echoes move the level, but they do not hiss.
  return cause ? [faults.find(isRattle) ?? cause] : faults;
}

function judgeListening(path: Path): AudioFault[] {
  const faults = listed(routingFault(path) ?? dropout(path));
  return listed(unsteady(path, faults) ?? faults[0]);
}

/** The faults that one capture shows. */
export function judgeCapture(capture: CaptureMeasurement, paths: readonly Path[], limits: AudioLimits): AudioFault[] {
  if (capture.kind === 'routing')
    return paths.flatMap((path) => routingFault(path) ?? level(path) ?? garbled(path) ?? []);
  if (capture.kind === 'listening') return paths.flatMap(judgeListening);
  const ppm = clockPpm(capture);
  const clock = clockFault('the tones come back', ppm, limits.clockPpm);
  const routingOnly = clock !== undefined && Math.abs(ppm) > GROSS_CLOCK_PPM;
  const judged = paths.map((path) => ({ path, faults: judgePath(path, routingOnly) }));
  const good = judged.filter(({ faults }) => faults.length === 0 && !routingOnly).map(({ path }) => path);
  const found = judged.flatMap(({ faults }) => faults);
  // Too little of a late signal is there to time it.
  const isLate = paths.some((path) => path.warmUp === 'missed') && !routingOnly;
  return listed(isLate ? undefined : clock, ...found, ...oddPolarity(good), ...skew(good), imbalance(good));
}
