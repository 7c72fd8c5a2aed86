/** Faults that upset every other measurement of a path. Where there is one, it is the only one reported. */
import { exceeds, loosened, signalBits } from '../limits.js';
import { fromDb, toDb } from '../maths/numbers.js';
import type { AudioFault } from '../result.js';
import { HINTS } from './hints.js';
import { against, type Path, pathFault, show } from './path.js';

/** The gain of one bit. */
export const BIT_DB = 20 * Math.log10(2);
/** A tone this far under its due level is only what leaks across an open joint. */
const SILENT_BELOW_DB = 60;
/** A tone has been routed to an input, and does not merely leak into it, within this much of the lowest good gain. */
const ROUTED_WITHIN_DB = 12;
const SWAPPED_OVER_OWN_DB = 10;
const SHORTED_DB = -12;
const WORD_SIZE_TOLERANCE_DB = 0.75;
const GROSS_DISTORTION_DB = -35;
/** One block gives the tones' speed too roughly for a THD+N under about -50 dB. */
const ONE_BLOCK = { allowanceDb: 6, leastDb: -40 };
const FLAT_SHARE = 0.02;
/** A quiet signal of few steps has flat tops anyway. */
const LEAST_CLIP = { level: 0.05, steps: 40 };

function bitShift(path: Path): AudioFault | undefined {
  const { spec, limits, figures, present } = path;
  const errorDb = figures.gainDb - limits.gainDb;
  const bits = Math.round(errorDb / BIT_DB);
  const offWholeDb = Math.abs(errorDb - bits * BIT_DB);
  // A shift that keeps the sign is only a gain. It is named where nothing else is likely to give that gain.
  const wrongWord = bits === -8 && spec.format === 'S32_LE' && offWholeDb < WORD_SIZE_TOLERANCE_DB;
  const exactGain = bits !== 0 && spec.exactBits !== undefined && offWholeDb < 0.01;
  const shift = path.bitShift ?? (present && (wrongWord || exactGain) ? bits : undefined);
  if (shift === undefined) return undefined;
  if (shift === 'scrambled') {
    const what = 'is full-scale hash: its samples have lost two or more of their top bits';
    return pathFault(path, 'bit-shift', what, HINTS.wordSize, { measured: 2, limit: 0, unit: 'bits' });
  }
  if (shift === 'stuck-sign') {
    const what = 'is distorted: the sign bit of its samples is stuck';
    return pathFault(path, 'distortion', what, HINTS.stuckSign, { measured: 1, limit: 0, unit: 'bits' });
  }
  const count = Math.abs(shift);
  const what = `has its samples shifted ${count} bit${count > 1 ? 's' : ''} to the ${shift > 0 ? 'left' : 'right'}`;
  const hint = count % 8 === 0 ? HINTS.wordSize : HINTS.bitShift;
  return pathFault(path, 'bit-shift', what, hint, { measured: shift, limit: 0, unit: 'bits' });
}

function swapped(path: Path): AudioFault | undefined {
  const { spec, limits, capture, figures, stranger, amplitude } = path;
  const lowestGoodDb = limits.gainDb - limits.gainToleranceDb;
  const routed = (other: number): boolean =>
    toDb(other) > spec.toneDbfs + lowestGoodDb - ROUTED_WITHIN_DB && other > amplitude * fromDb(SWAPPED_OVER_OWN_DB);
  const reading = { measured: figures.gainDb, limit: lowestGoodDb, unit: 'dB' };
  if (!capture.found) return undefined;
  if (stranger && routed(stranger.amplitude) && stranger.amplitude > path.steady.noise) {
    const what = `carries output ${stranger.output} instead of output ${figures.output}`;
    return pathFault(path, 'swapped', what, HINTS.swapped, reading);
  }
  const landed = capture.inputs.findIndex(({ steady, bitShift }, input) => {
    const there = steady.tones[figures.output - 1]?.amplitude ?? 0;
    const belongs = spec.loopback.some((route) => route.in === input + 1 && route.out === figures.output);
    const leads = steady.tones.every((tone) => tone.amplitude <= there) && there > steady.noise;
    return !belongs && leads && bitShift === undefined && routed(there);
  });
  if (landed < 0) return undefined;
  const what = `does not get output ${figures.output}, which arrives on input ${landed + 1}`;
  return pathFault(path, 'swapped', what, HINTS.swapped, reading);
}

function silent(path: Path): AudioFault | undefined {
  const { spec, limits, capture, steady, figures, present } = path;
  const limit = spec.toneDbfs + limits.gainDb - SILENT_BELOW_DB;
  if (capture.found && present && figures.levelDbfs >= limit) return undefined;
  const reading = { measured: figures.levelDbfs, limit, unit: 'dBFS' };
  if (steady.peak === 0) return pathFault(path, 'silent', 'is silent: every sample is zero', HINTS.zeros, reading);
  const rest = show(toDb(Math.hypot(steady.noise, steady.harmonics, steady.hum)), 'dBFS');
  const what = present
    ? `is silent: the tone of output ${figures.output} is at ${against(reading)}, with noise at ${rest}`
    : `is silent: it has no tone from output ${figures.output}, only noise at ${rest}`;
  return pathFault(path, 'silent', what, HINTS.open, reading);
}

/** Another output's tone is over the limit. A tone that is too quiet does not make the others count for more. */
export function crosstalk(path: Path): AudioFault | undefined {
  const { spec, limits, stranger, figures } = path;
  if (stranger === undefined) return undefined;
  const lowestGoodDbfs = spec.toneDbfs + limits.gainDb - limits.gainToleranceDb;
  const measured = toDb(stranger.amplitude) - Math.max(figures.levelDbfs, lowestGoodDbfs);
  const limit = limits.crosstalkDb;
  if (!exceeds(measured, limit)) return undefined;
  const reading = { measured, limit, unit: 'dB' };
  const what = `also carries output ${stranger.output}, at ${against(reading)}`;
  return pathFault(path, 'crosstalk', what, HINTS.crosstalk, reading);
}

function shorted(path: Path): AudioFault | undefined {
  const fault = crosstalk(path);
  return (fault?.measured ?? SHORTED_DB) > SHORTED_DB ? fault : undefined;
}

/** Whether a sample is at full scale. The file may have fewer bits than the recipe. */
export function touchesRail({ spec, steady }: Path): boolean {
  return steady.peak >= 1 - 2 ** (1 - Math.min(signalBits(spec), 16));
}

function clipping(path: Path): AudioFault | undefined {
  const { spec, limits, steady, figures } = path;
  const { share, level } = steady.flatTop;
  const leastLevel = Math.max(LEAST_CLIP.level, LEAST_CLIP.steps * 2 ** (1 - signalBits(spec)));
  const flattened = share > FLAT_SHARE && level > leastLevel && exceeds(figures.thdnDb ?? 0, limits.thdnDb);
  if (!flattened && !touchesRail(path)) return undefined;
  const ceiling = flattened ? level : 1;
  const sines = [...steady.tones, ...steady.sumPilots, steady.lowPilot, steady.highPilot];
  // If the tones alone stay clear of the ceiling, then DC, hum or noise pushed them there, and that is the cause.
  if (sines.reduce((sum, sine) => sum + sine.amplitude, 0) < 0.95 * ceiling) return undefined;
  const reading = { measured: 100 * share, limit: flattened ? 100 * FLAT_SHARE : 0, unit: '%' };
  const what = `clips at ${show(toDb(ceiling), 'dBFS')}: ${show(reading.measured, '%')} of its samples are flattened there, and its gain reads ${show(figures.gainDb, 'dB')}`;
  return pathFault(path, 'clipping', what, HINTS.clipping, reading);
}

/**
 * The tone is bent out of shape, as by a sagging supply or a shorted capacitor. It has then lost level and gained an
 * offset too, but those are symptoms.
 */
function grossDistortion(path: Path): AudioFault | undefined {
  const { spec, limits, steady, figures, amplitude } = path;
  const { harmonics, noise } = steady;
  const limit = limits.thdnDb;
  const isGross = toDb(harmonics / amplitude) > GROSS_DISTORTION_DB && harmonics > 2 * noise;
  const isRounding = harmonics < 2 ** (1 - signalBits(spec));
  const tooQuiet = figures.gainDb < limits.gainDb - limits.gainToleranceDb;
  if (!tooQuiet || !isGross || isRounding || !exceeds(figures.thdnDb ?? 0, limit)) return undefined;
  const reading = { measured: figures.thdnDb ?? 0, limit, unit: 'dB' };
  const what = `is distorted: THD+N is ${against(reading)}, and its gain has fallen to ${show(figures.gainDb, 'dB')}`;
  return pathFault(path, 'distortion', what, HINTS.grossDistortion, reading);
}

/** One block of a later start has the right tone, but far more besides than a loop that passed its first start. */
export function garbled(path: Path): AudioFault | undefined {
  const { limits, figures } = path;
  const eased = limits.thdnDb === 'off' ? 'off' : Math.min(0, limits.thdnDb + ONE_BLOCK.allowanceDb);
  const limit = loosened(eased, ONE_BLOCK.leastDb);
  // One block cannot tell hum from the rest.
  const humDb = limits.humDbfs === 'off' ? GROSS_DISTORTION_DB : limits.humDbfs - figures.levelDbfs;
  const measured = figures.thdnDb ?? 0;
  if (!exceeds(measured, limit) || measured < humDb) return undefined;
  const reading = { measured, limit, unit: 'dB' };
  return pathFault(path, 'distortion', `is garbled: THD+N is ${against(reading)}`, HINTS.garbled, reading);
}

/** The right tone is not on this input, or not as numbers that make sense. One block is enough to tell. */
export function routingFault(path: Path): AudioFault | undefined {
  return bitShift(path) ?? swapped(path) ?? silent(path);
}

/** The right tone is there, but mangled. */
export function overloadFault(path: Path): AudioFault | undefined {
  return shorted(path) ?? clipping(path) ?? grossDistortion(path);
}
