/** One path of the loop, from an output to an input: its figures, and how a fault on it is worded. */
import type { AudioFaultCode } from '../../core/error-codes.js';
import { FLOOR_DB, roundTo, toDb } from '../maths/numbers.js';
import type { Sine } from '../maths/sine-fit.js';
import { type CaptureMeasurement, type InputMeasurement, outputsOf, PRESENT_OVER_ERROR } from '../measure/capture.js';
import type { AudioFault, ChannelResult } from '../result.js';
import type { AudioLimits, AudioSpec, LoopPath } from '../spec.js';
import { SILENT_BLOCKS, warmUpBlocks } from '../stimulus.js';

/** A value against its limit. */
export interface Reading {
  readonly measured: number;
  readonly limit: number;
  readonly unit: string;
}

/** A path with all that is needed to judge it. Its figures are not rounded. */
export interface Path extends InputMeasurement {
  readonly spec: AudioSpec;
  readonly limits: AudioLimits;
  readonly capture: CaptureMeasurement;
  readonly figures: ChannelResult;
  readonly amplitude: number;
  /** Whether its tone stands out of the noise at all. */
  readonly present: boolean;
  /** The strongest tone of an output, from 1, that is not wired to this input. */
  readonly stranger: { readonly output: number; readonly amplitude: number } | undefined;
}

/** `-12.3 dB`, `8%`. */
export function show(value: number, unit: string): string {
  return `${roundTo(value, Math.abs(value) < 1 ? 2 : 1)}${unit === '%' ? '' : ' '}${unit}`;
}

/** `-42 dB (limit -60 dB)`. */
export function against({ measured, limit, unit }: Reading): string {
  return `${show(measured, unit)} (limit ${show(limit, unit)})`;
}

/** A fault of the whole card. */
export function cardFault(code: AudioFaultCode, message: string, hint: string, reading: Reading): AudioFault {
  return { code, message, hint, ...reading, measured: roundTo(reading.measured, 2), limit: roundTo(reading.limit, 2) };
}

/** A fault of this path's input. `what` follows "input 3". */
export function pathFault(path: Path, code: AudioFaultCode, what: string, hint: string, reading: Reading): AudioFault {
  const { channel } = path.figures;
  return Object.assign({ code, channel }, cardFault(code, `input ${channel} ${what}`, hint, reading));
}

/** A delay turns the sum pilot as far as the other two together. Inverting turns all three by half a cycle. */
function polarityOf(tone: Sine, highPilot: Sine, sumPilot: Sine): 'normal' | 'inverted' {
  return Math.cos(sumPilot.phase - highPilot.phase - tone.phase) > 0 ? 'normal' : 'inverted';
}

/** Works out the figures of `route`. */
export function tracePath(spec: AudioSpec, limits: AudioLimits, capture: CaptureMeasurement, route: LoopPath): Path {
  const input = capture.inputs[route.in - 1];
  const [tone, sumPilot] = [input?.steady.tones[route.out - 1], input?.steady.sumPilots[route.out - 1]];
  if (!input || !tone || !sumPilot)
    throw new RangeError(`there is no path from output ${route.out} to input ${route.in}`);
  const { steady, edges, idleNoise } = input;
  const { timebase } = capture;
  const { toneAmplitude, pilotAmplitude, blockFrames } = timebase.plan;
  const audible = (sine: Sine): boolean => sine.amplitude > PRESENT_OVER_ERROR * steady.fitError;
  const present = audible(tone) && toDb(tone.amplitude) > FLOOR_DB;
  const wired = outputsOf(spec, route.in - 1);
  const [stranger] = steady.tones
    .flatMap(({ amplitude }, output) => (wired.includes(output) ? [] : [{ output: output + 1, amplitude }]))
    .sort((a, b) => b.amplitude - a.amplitude);
  // All outputs share two of the pilots, so those say nothing where outputs are mixed.
  const alone = wired.length === 1;
  const pilots = !present ? [] : alone ? [steady.lowPilot, steady.highPilot, sumPilot] : [sumPilot];
  const phased = present && alone && audible(steady.highPilot) && audible(sumPilot);
  const gainDb = toDb(tone.amplitude / toneAmplitude);
  const leadBlocks = SILENT_BLOCKS + (input.warmUp === 'absent' ? 0 : warmUpBlocks(spec));
  const figures: ChannelResult = {
    channel: route.in,
    output: route.out,
    levelDbfs: toDb(tone.amplitude),
    gainDb,
    frequencyHz: present ? timebase.hz(tone.omega) : null,
    thdnDb: present ? toDb(Math.hypot(steady.harmonics, steady.noise, steady.hum) / tone.amplitude) : null,
    noiseDbfs: toDb(idleNoise ?? steady.noise),
    humDbfs: toDb(steady.hum),
    dcPercent: 100 * steady.dc,
    polarity: phased ? polarityOf(tone, steady.highPilot, sumPilot) : null,
    response: pilots.map(({ omega, amplitude }) => ({
      frequencyHz: timebase.hz(omega),
      gainDb: toDb(amplitude / pilotAmplitude) - gainDb,
    })),
    crosstalkDb: present && stranger ? toDb(stranger.amplitude / tone.amplitude) : null,
    latencyMs: present && edges ? timebase.ms(edges.start - (leadBlocks * blockFrames) / timebase.speed) : null,
  };
  return { ...input, spec, limits, capture, figures, amplitude: tone.amplitude, present, stranger };
}

/** The figures as they are reported. */
export function roundedFigures({ figures }: Path): ChannelResult {
  const rounded = (value: number | null, decimals: number): number | null => value && roundTo(value, decimals);
  return {
    ...figures,
    levelDbfs: roundTo(figures.levelDbfs, 2),
    gainDb: roundTo(figures.gainDb, 2),
    frequencyHz: rounded(figures.frequencyHz, 2),
    thdnDb: rounded(figures.thdnDb, 1),
    noiseDbfs: roundTo(figures.noiseDbfs, 1),
    humDbfs: roundTo(figures.humDbfs, 1),
    dcPercent: roundTo(figures.dcPercent, 3),
    response: figures.response.map((at) => ({
      frequencyHz: Math.round(at.frequencyHz),
      gainDb: roundTo(at.gainDb, 2),
    })),
    crosstalkDb: rounded(figures.crosstalkDb, 1),
    latencyMs: rounded(figures.latencyMs, 2),
  };
}
