/**
 * Faults of a path that carries the right tone: level, response, polarity, DC, and what is added to the tone. A reading
 * over its limit is left out only where another reported fault explains it, so leaving one out never passes a unit.
 */
import { exceeds } from '../limits.js';
import { maxBy, toDb } from '../maths/numbers.js';
import { PRESENT_OVER_ERROR } from '../measure/capture.js';
import type { AudioFault } from '../result.js';
import { BIT_DB, crosstalk, touchesRail } from './gross.js';
import { HINTS } from './hints.js';
import { against, type Path, pathFault, type Reading, show } from './path.js';

/** A converter is a little noisier under a tone than idle. */
const UNDER_TONE_ALLOWANCE_DB = 3;
/** What the fit leaves is clicks, and not noise, if its peak is this many times its level. */
export const CLICKS_CREST = 7;
/** Added signals over this share of a pilot make its level and phase unreliable. */
const PILOT_UPSET = 0.1;
const HALF_TURN: Reading = { measured: 180, limit: 90, unit: 'degrees' };

/** The gain is outside its tolerance. */
export function level(path: Path): AudioFault | undefined {
  const { gainDb, gainToleranceDb } = path.limits;
  const errorDb = path.figures.gainDb - gainDb;
  if (Math.abs(errorDb) <= gainToleranceDb) return undefined;
  const reading = { measured: path.figures.gainDb, limit: gainDb + Math.sign(errorDb) * gainToleranceDb, unit: 'dB' };
  const what = `is ${show(Math.abs(errorDb), 'dB')} too ${errorDb > 0 ? 'loud' : 'quiet'}: its gain is ${against(reading)}`;
  const oneBit = Math.abs(Math.abs(errorDb) - BIT_DB) < 0.5;
  return pathFault(path, 'level', what, oneBit ? `${HINTS.level} ${HINTS.levelOneBit}` : HINTS.level, reading);
}

/** Among paths that are otherwise good, the one that is furthest from the due gain if they differ too much. */
export function imbalance(paths: readonly Path[]): AudioFault | undefined {
  const errorDb = ({ figures, limits }: Path): number => figures.gainDb - limits.gainDb;
  const balanced = paths.filter(({ limits }) => limits.balanceDb !== 'off');
  const odd = maxBy(balanced, (path) => Math.abs(errorDb(path)));
  const other = odd && maxBy(balanced, (path) => Math.abs(errorDb(path) - errorDb(odd)));
  if (odd === undefined || other === undefined) return undefined;
  const differenceDb = errorDb(odd) - errorDb(other);
  const limit = odd.limits.balanceDb;
  if (!exceeds(Math.abs(differenceDb), limit)) return undefined;
  const reading = { measured: Math.abs(differenceDb), limit, unit: 'dB' };
  const due = odd.limits.gainDb === other.limits.gainDb ? '' : ', each against its own gainDb,';
  const what = `is ${differenceDb > 0 ? 'louder' : 'quieter'} than input ${other.figures.channel}${due} by ${against(reading)}`;
  return pathFault(odd, 'level', what, HINTS.level, reading);
}

function response(path: Path): AudioFault | undefined {
  const worst = maxBy(path.figures.response, ({ gainDb }) => Math.abs(gainDb));
  const limit = path.limits.responseDb;
  if (worst === undefined || !exceeds(Math.abs(worst.gainDb), limit)) return undefined;
  const toneHz = path.figures.frequencyHz ?? 0;
  const reading = { measured: worst.gainDb, limit: Math.sign(worst.gainDb) * limit, unit: 'dB' };
  const what = `is not flat: at ${Math.round(worst.frequencyHz)} Hz, against ${Math.round(toneHz)} Hz, its gain is ${against(reading)}`;
  const hint = worst.frequencyHz < toneHz ? HINTS.lowResponse : HINTS.highResponse;
  return pathFault(path, 'response', what, hint, reading);
}

function inverted(path: Path): AudioFault | undefined {
  const [found, due] = [path.figures.polarity, path.limits.polarity];
  if (due === 'any' || due === 'alike' || found === null || found === due) return undefined;
  const what = found === 'inverted' ? 'is inverted' : 'is not inverted, as the recipe says that it should be';
  return pathFault(path, 'inverted', what, HINTS.inverted, HALF_TURN);
}

function dcOffset(path: Path): AudioFault | undefined {
  const [measured, limit] = [path.figures.dcPercent, path.limits.dcPercent];
  if (!exceeds(Math.abs(measured), limit)) return undefined;
  const reading = { measured, limit: Math.sign(measured) * limit, unit: '%' };
  return pathFault(path, 'dc-offset', `has a DC offset of ${against(reading)}`, HINTS.dc, reading);
}

type Addition = 'noise' | 'hum' | 'distortion' | 'dropout';

function additionFault(path: Path, code: Addition, reading: Reading): AudioFault {
  const size = reading.unit === 'dB' ? `THD+N is ${against(reading)}` : against(reading);
  const what = {
    noise: 'is noisy',
    hum: `has ${path.steady.mainsHz} Hz hum`,
    distortion: 'is distorted',
    dropout: 'clicks all the time',
  }[code];
  return pathFault(path, code, `${what}: ${size}`, HINTS[code], reading);
}

/** Noise and hum against their own limits, and THD+N under the name of whatever makes up most of it. */
function additions(path: Path, tooQuiet: boolean): AudioFault[] {
  const { limits, figures, steady, idleNoise, amplitude } = path;
  const { harmonics, hum } = steady;
  const noise = idleNoise ?? steady.noise;
  const allowanceDb = idleNoise === undefined ? UNDER_TONE_ALLOWANCE_DB : 0;
  const noiseLimit = limits.noiseDbfs === 'off' ? 'off' : limits.noiseDbfs + allowanceDb;
  const { humDbfs: humLimit, thdnDb: thdnLimit } = limits;
  const found = new Map<Addition, Reading>();
  if (exceeds(figures.noiseDbfs, noiseLimit)) {
    found.set('noise', { measured: figures.noiseDbfs, limit: noiseLimit, unit: 'dBFS' });
  }
  if (exceeds(figures.humDbfs, humLimit))
    found.set('hum', { measured: figures.humDbfs, limit: humLimit, unit: 'dBFS' });

  if (exceeds(figures.thdnDb ?? 0, thdnLimit)) {
    const reading = { measured: figures.thdnDb ?? 0, limit: thdnLimit, unit: 'dB' };
    // Noise that is there only under the tone is made by the tone.
    const made = Math.hypot(harmonics, steady.noise > 2 * noise ? steady.noise : 0);
    const largest = Math.max(made, hum, noise);
    if (steady.crest > CLICKS_CREST && steady.noise > Math.max(harmonics, hum) && (idleNoise ?? 0) < steady.noise / 2) {
      return [additionFault(path, 'dropout', reading)];
    }
    const distorted = made > noise / 2 && toDb(made / amplitude) > thdnLimit;
    if (!tooQuiet && (distorted || found.size === 0)) {
      found.set(distorted || made === largest ? 'distortion' : hum === largest ? 'hum' : 'noise', reading);
    }
  }
  // The products of the tone and the pilots are not harmonics, and under the tone they cannot be told from noise.
  if (found.has('distortion') && idleNoise === undefined) found.delete('noise');
  // Hum often comes with a buzz of higher harmonics, which reads as noise.
  if (found.has('hum') && noise < hum) found.delete('noise');
  if ((found.has('noise') && hum < noise / 2) || (found.has('distortion') && hum < harmonics / 4)) found.delete('hum');
  return [...found].map(([code, reading]) => additionFault(path, code, reading));
}

/** Every independent fault of the path. */
export function qualityFaults(path: Path): AudioFault[] {
  const { limits, figures, steady, stranger } = path;
  const dc = dcOffset(path);
  if (dc && touchesRail(path)) return [dc];
  const gain = level(path);
  const added = additions(path, gain !== undefined && figures.gainDb < limits.gainDb);
  const junk = added.length > 0 || gain ? Math.hypot(steady.harmonics, steady.noise, steady.hum) : 0;
  const leak = (stranger?.amplitude ?? 0) >= junk / 2 ? crosstalk(path) : undefined;
  const { pilotAmplitude, toneAmplitude } = path.capture.timebase.plan;
  const pilotShare = pilotAmplitude / toneAmplitude;
  const fromJunk = added.length > 0 ? junk : gain ? PRESENT_OVER_ERROR * steady.fitError : 0;
  // An output that leaks in brings the shared pilots with it.
  const fromLeak = leak ? (stranger?.amplitude ?? 0) * pilotShare : 0;
  const slope = fromJunk + fromLeak < PILOT_UPSET * path.amplitude * pilotShare ? response(path) : undefined;
  const slopeExplainsGain =
    slope &&
    figures.response.some((at) => Math.abs(at.gainDb + figures.gainDb - limits.gainDb) <= limits.gainToleranceDb);
  // Even harmonics come with as much DC.
  const distortionExplainsDc =
    added.some(({ code }) => code === 'distortion') && Math.abs(steady.dc) < 1.5 * steady.harmonics;
  const faults = [
    slopeExplainsGain ? undefined : gain,
    slope ?? inverted(path),
    distortionExplainsDc ? undefined : dc,
    leak,
    ...added,
  ];
  return faults.filter((fault) => fault !== undefined);
}

/** Where the polarity need only be alike: the inputs that differ from most, or in a tie the inverted ones. */
export function oddPolarity(paths: readonly Path[]): AudioFault[] {
  const alike = paths.filter(({ limits }) => limits.polarity === 'alike');
  const [normal = [], turned = []] = ['normal', 'inverted'].map((polarity) =>
    alike.filter(({ figures }) => figures.polarity === polarity),
  );
  const [odd, [usual]] = turned.length > normal.length ? [normal, turned] : [turned, normal];
  const what = `is inverted against input ${usual?.figures.channel}`;
  return odd.map((path) => pathFault(path, 'inverted', what, HINTS.inverted, HALF_TURN));
}
