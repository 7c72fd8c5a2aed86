/** The right tone has come back, but not through what is being tested: around the converters, or around the speaker. */
import { signalBits } from '../limits.js';
import { toDb } from '../maths/numbers.js';
import type { Sine } from '../maths/sine-fit.js';
import { outputsOf, PRESENT_OVER_ERROR } from '../measure/capture.js';
import type { AudioFault } from '../result.js';
import { HINTS } from './hints.js';
import { against, type Path, pathFault, show } from './path.js';

/** Resistors and filters are never this exact. */
const EXACT_DB = 0.002;
/** The best converters have a dynamic range of about 123 dB each, and those of the presets have 107 dB at most. */
const QUIETEST_ANALOG_DBFS = -125;
/** Eight bits round a converter's noise away. */
const LEAST_BITS = 16;
/** How closely leakage follows its slope at the low pilot, from which coupling capacitors take something. */
const LOW_TOLERANCE = 0.35;
/**
 * The power of the frequency by which each kind of leakage rises, how closely, and the most that it can carry. A flat
 * path that is stronger is a cable that the fixture has on purpose.
 */
const LEAKS = [
  { power: 0, tolerance: 0.1, mostDb: -23, through: 'a shared ground or supply' },
  { power: 1, tolerance: 0.2, mostDb: 0, through: 'a stray capacitance' },
];

function digitalLoop(path: Path): AudioFault | undefined {
  const { spec, figures, steady } = path;
  if (signalBits(spec) < LEAST_BITS) return undefined;
  const fault = (sign: string, measured: number, limit: number, unit: string): AudioFault =>
    pathFault(path, 'digital-loop', `is too good for an analog path: ${sign}`, HINTS.digitalLoop, {
      measured,
      limit,
      unit,
    });
  if (steady.repeats) return fault('its samples repeat exactly, with no noise at all', 0, 1, 'samples');
  const errorDb = Math.max(...[figures, ...figures.response].map(({ gainDb }) => Math.abs(gainDb)));
  if (errorDb < EXACT_DB) return fault('its gain is exactly 0 dB at every frequency', errorDb, EXACT_DB, 'dB');
  // A digital volume control turns the converter's noise down with the tone.
  const noise = { measured: toDb(steady.noise), limit: QUIETEST_ANALOG_DBFS + Math.min(0, figures.gainDb) };
  if (noise.measured >= noise.limit) return undefined;
  return fault(`its noise is ${against({ ...noise, unit: 'dBFS' })}`, noise.measured, noise.limit, 'dBFS');
}

/** Whether every pilot is where a response that rises with this power of the frequency would put it. */
function followsSlope({ spec, capture, steady, figures }: Path, leak: (typeof LEAKS)[number]): boolean {
  const { pilotAmplitude, toneAmplitude } = capture.timebase.plan;
  const outputs = outputsOf(spec, figures.channel - 1);
  const tones = outputs.flatMap((output) => steady.tones[output] ?? []);
  const follows = (pilot: Sine | undefined, sources: readonly Sine[], tolerance: number): boolean => {
    if (pilot === undefined) return false;
    const level = sources.reduce((sum, tone) => sum + tone.amplitude * (pilot.omega / tone.omega) ** leak.power, 0);
    const due = (level * pilotAmplitude) / toneAmplitude;
    return Math.abs(pilot.amplitude - due) < tolerance * due + 3 * steady.fitError;
  };
  return (
    steady.highPilot.amplitude > PRESENT_OVER_ERROR * steady.fitError &&
    follows(steady.lowPilot, tones, LOW_TOLERANCE) &&
    follows(steady.highPilot, tones, leak.tolerance) &&
    outputs.every((output, index) => follows(steady.sumPilots[output], tones.slice(index, index + 1), leak.tolerance))
  );
}

/** No speaker in a room has a response that is a straight line from 96 Hz to 8 kHz. */
function leakage(path: Path): AudioFault | undefined {
  const measured = path.figures.gainDb;
  const leak = LEAKS.find((kind) => measured < kind.mostDb && followsSlope(path, kind));
  if (leak === undefined) return undefined;
  const reading = { measured, limit: leak.mostDb, unit: 'dB' };
  const what = `hears no speaker: output ${path.figures.output} arrives at ${show(reading.measured, 'dB')}, with the response of ${leak.through}`;
  return pathFault(path, 'leakage', what, HINTS.leakage, reading);
}

/** The signal did not take the way that `limits.medium` asks for. */
export function wrongMedium(path: Path): AudioFault | undefined {
  const { medium } = path.limits;
  return medium === 'analog' ? digitalLoop(path) : medium === 'air' ? leakage(path) : undefined;
}
