/** What THD+N misses or drowns: an oscillation above the audio band, and a speaker's rub and buzz. */
import { exceeds } from '../limits.js';
import { toDb } from '../maths/numbers.js';
import type { AudioFault } from '../result.js';
import { HINTS } from './hints.js';
import { against, type Path, pathFault } from './path.js';

/** A converter's shaped noise fills the band above 20 kHz, so what is no clear tone must be this much stronger. */
const SHAPED_NOISE_DB = 20;
/** Noise counts as a rattle where it is this many times that of the silence. */
const RATTLE_OVER_IDLE = 2;

/** Noise and distortion reach above 20 kHz too, so beside other faults it counts only if it is the largest. */
export function oscillation(path: Path, others: readonly AudioFault[]): AudioFault | undefined {
  const { ultrasonic, harmonics, noise } = path.steady;
  const measured = Math.max(toDb(ultrasonic.tones), toDb(ultrasonic.floor) - SHAPED_NOISE_DB);
  const limit = path.limits.ultrasonicDbfs;
  const explained = others.length > 0 && measured < toDb(Math.hypot(harmonics, noise));
  if (explained || !exceeds(measured, limit)) return undefined;
  const reading = { measured, limit, unit: 'dBFS' };
  return pathFault(path, 'oscillation', `oscillates above 20 kHz, at ${against(reading)}`, HINTS.oscillation, reading);
}

/** A good speaker has low harmonics. One that rubs has high ones, and one that rattles hisses while it plays. */
export function buzz(path: Path, others: readonly AudioFault[]): AudioFault | undefined {
  const { steady, idleTreble = Number.POSITIVE_INFINITY } = path;
  const { tones, floor } = steady.treble;
  const rattle = floor > RATTLE_OVER_IDLE * idleTreble ? floor : 0;
  const measured = toDb(Math.hypot(tones, rattle) / steady.strongest.amplitude);
  const limit = path.limits.buzzDb;
  if (others.some(({ code }) => code === 'distortion') || !exceeds(measured, limit)) return undefined;
  const reading = { measured, limit, unit: 'dB' };
  const [verb, hint] = rattle > tones ? ['rattles', HINTS.rattle] : ['rubs or buzzes', HINTS.buzz];
  return pathFault(path, 'buzz', `hears a speaker that ${verb}, at ${against(reading)}`, hint, reading);
}

/** Whether this is the kind of `buzz` that only a capture with silence in it can show. */
export function isRattle({ hint }: AudioFault): boolean {
  return hint === HINTS.rattle;
}
