/** Faults of a loop that does not hold still: it has not settled after its start, or its gain pumps. */
import type { AudioFaultCode } from '../../core/error-codes.js';
import { toDb } from '../maths/numbers.js';
import type { AudioFault } from '../result.js';
import { HINTS } from './hints.js';
import { type Path, pathFault, show } from './path.js';

/** What a moving level or offset is otherwise taken for. */
const SYMPTOMS: readonly AudioFaultCode[] = ['dropout', 'distortion', 'buzz', 'noise', 'hum', 'dc-offset'];
/** Noise alone moves the level of a block by less than this many times the error of its fit. */
const SWING_OVER_ERROR = 20;
/** A coupling capacitor's answer to the signal's own start moves the offset by less than this share of full scale. */
const LEAST_OFFSET_SWING = 0.004;
/** The slope of an offset reads as hum and noise of about a fiftieth of its swing. */
const OFFSET_OVER_JUNK = 10;

const junkOf = ({ steady }: Path): number => Math.hypot(steady.harmonics, steady.noise, steady.hum);

/** The loop was still mute, or nearly so, when the signal began. */
export function lateStart(path: Path): AudioFault | undefined {
  if (path.warmUp !== 'missed' || path.edges === undefined) return undefined;
  const measured = path.capture.timebase.ms(path.edges.dueEnd - path.edges.end);
  const what = `has not settled: it comes on at least ${show(measured, 'ms')} after its start-up time`;
  return pathFault(path, 'unsettled', what, HINTS.unsettled, { measured, limit: 0, unit: 'ms' });
}

function movingLevel(path: Path): AudioFault | undefined {
  const { continuity, steady, amplitude } = path;
  if (continuity?.level === undefined) return undefined;
  const { swing, settling } = continuity.level;
  const isNoise = swing * amplitude < Math.max(junkOf(path), SWING_OVER_ERROR * steady.fitError);
  const isClick = (continuity.glitch?.size ?? 0) > 2 * swing;
  if (isNoise || isClick) return undefined;
  const reading = { measured: -toDb(1 - swing), limit: 0, unit: 'dB' };
  const size = show(reading.measured, 'dB');
  return settling
    ? pathFault(path, 'unsettled', `has not settled: its level still moves by ${size}`, HINTS.unsettled, reading)
    : pathFault(path, 'pumping', `has a gain that comes and goes, by ${size}`, HINTS.pumping, reading);
}

function movingOffset(path: Path, faults: readonly AudioFault[]): AudioFault | undefined {
  const { continuity, steady } = path;
  if (!continuity?.offset.settling || faults.some(({ code }) => code === 'dropout')) return undefined;
  const { swing } = continuity.offset;
  const leastSwing = faults.some(({ code }) => code === 'dc-offset') ? Math.abs(steady.dc) / 10 : 0;
  if (swing < Math.max(leastSwing, LEAST_OFFSET_SWING, OFFSET_OVER_JUNK * junkOf(path))) return undefined;
  const reading = { measured: 100 * swing, limit: 0, unit: '%' };
  const what = `has not settled: its offset still moves by ${show(reading.measured, '%')}`;
  return pathFault(path, 'unsettled', what, HINTS.unsettled, reading);
}

/** The one fault that explains `faults`, if that is movement. A path without faults may move as it likes. */
export function unsteady(path: Path, faults: readonly AudioFault[]): AudioFault | undefined {
  if (!faults.some(({ code }) => SYMPTOMS.includes(code))) return undefined;
  return movingLevel(path) ?? movingOffset(path, faults);
}
