/** Takes a steady stretch of one input apart: every output's tones, hum, DC, harmonics and noise. */
import { equivalentAmplitude, quantile } from '../maths/numbers.js';
import { fitSines, residualOf, type Sine, type Stretch } from '../maths/sine-fit.js';
import { type BandContent, Spectrum } from '../maths/spectrum.js';
import type { Timebase } from './timebase.js';

/** Levels are the amplitude of a sine of the same power. */
export interface Steady {
  /** By output: its tone, and its pilot at the high pilot's frequency plus the tone's. */
  readonly tones: readonly Sine[];
  readonly sumPilots: readonly Sine[];
  readonly strongest: Sine;
  readonly lowPilot: Sine;
  readonly highPilot: Sine;
  /** The frame at which the sines have their phases. */
  readonly centre: number;
  readonly dc: number;
  readonly hum: number;
  readonly mainsHz: number;
  /** Of the strongest tone. */
  readonly harmonics: number;
  readonly noise: number;
  /** What the fit leaves above the tones' low harmonics, and above the audio band. */
  readonly treble: BandContent & { readonly from: number };
  readonly ultrasonic: BandContent;
  /** Whether every sample is exactly what it was a block before. */
  readonly repeats: boolean;
  /** What noise alone gives as the amplitude of a fitted tone. */
  readonly fitError: number;
  /** The peak of what the fit leaves, over its level. Noise has about 3; clicks have far more. */
  readonly crest: number;
  /** The largest magnitude, and the share of samples that are flattened at the highest or at the lowest value. */
  readonly peak: number;
  readonly flatTop: { readonly share: number; readonly level: number };
}

const BAND_HZ = { low: 20, high: 20_000 };
const MAINS_HZ = [50, 60] as const;
const MAINS_HARMONICS = [1, 2, 3];
/** Below this length the hum frequencies cannot be told from each other and from the low pilot. */
const LEAST_HUM_SECONDS = 0.14;
/** Distortion that is made digitally folds back around half the rate. This many harmonics are followed there. */
const FOLDED_HARMONICS = 9;
/** The treble starts above the strongest tone's fourth harmonic, and above every tone's third. */
const TREBLE_FROM = { strongest: 4.5, any: 3.5 };
const FLAT_BAND = 0.015;
const IDLE_PARTS = 3;
const NO_SINE: Sine = { omega: 0, amplitude: 0, phase: 0 };

function humOmegas(timebase: Timebase, { from, to }: Stretch): number[] {
  if (to - from < timebase.frames(LEAST_HUM_SECONDS)) return [];
  return MAINS_HZ.flatMap((hz) => MAINS_HARMONICS.map((harmonic) => timebase.omegaOfHz(hz * harmonic)));
}

function bandOf(timebase: Timebase): [low: number, high: number] {
  return [timebase.omegaOfHz(BAND_HZ.low), Math.min(Math.PI, timebase.omegaOfHz(BAND_HZ.high))];
}

/** Splits what the fit left into the harmonics of `omega`, less the noise under them, and the rest. */
function splitResidual(spectrum: Spectrum, omega: number, timebase: Timebase): Pick<Steady, 'harmonics' | 'noise'> {
  const [low, high] = bandOf(timebase);
  const whole = spectrum.level(low, high) ** 2;
  let inLobes = 0;
  let width = 0;
  for (let order = 2; order <= Math.max(FOLDED_HARMONICS, high / omega); order++) {
    const folded = Math.acos(Math.cos(order * omega));
    if (folded > high || width > (high - low) / 2) continue;
    inLobes += spectrum.level(folded - spectrum.lobe, folded + spectrum.lobe) ** 2;
    width += 2 * spectrum.lobe;
  }
  const noise = Math.min(whole, Math.max(0, whole - inLobes) / Math.max(0.25, 1 - width / (high - low)));
  return { harmonics: Math.sqrt(whole - noise), noise: Math.sqrt(noise) };
}

/** The lowest and the highest value. */
export function extremes(values: Float64Array): [lowest: number, highest: number] {
  let lowest = values[0] ?? 0;
  let highest = lowest;
  for (let frame = 1; frame < values.length; frame++) {
    const value = values[frame] ?? 0;
    if (value < lowest) lowest = value;
    if (value > highest) highest = value;
  }
  return [lowest, highest];
}

const peakOf = (values: Float64Array): number => Math.max(...extremes(values).map(Math.abs));

/** The shares of the samples that crowd at the lowest and at the highest value. */
export function crowding(values: Float64Array): [atBottom: number, atTop: number] {
  const [lowest, highest] = extremes(values);
  const band = (FLAT_BAND * (highest - lowest)) / 2;
  let atBottom = 0;
  let atTop = 0;
  for (let frame = 0; frame < values.length; frame++) {
    const value = values[frame] ?? 0;
    if (value <= lowest + band) atBottom++;
    if (value >= highest - band) atTop++;
  }
  return [atBottom / Math.max(1, values.length), atTop / Math.max(1, values.length)];
}

/** Sines crowd at their peaks too, so only what the fitted tones do not account for is counted. */
function flatTopOf(values: Float64Array, residual: Float64Array): Steady['flatTop'] {
  const fitted = new Float64Array(values.length);
  for (let frame = 0; frame < values.length; frame++) fitted[frame] = (values[frame] ?? 0) - (residual[frame] ?? 0);
  const usual = crowding(fitted);
  const [atBottom = 0, atTop = 0] = crowding(values).map((share, side) => share - (usual[side] ?? 0));
  const [lowest, highest] = extremes(values);
  return { share: Math.max(0, atBottom, atTop), level: Math.abs(atTop > atBottom ? highest : lowest) };
}

/** Every output's tones are fitted on every input; otherwise crosstalk would read as noise. */
export function measureSteady(signal: Float64Array, stretch: Stretch, timebase: Timebase): Steady {
  const outputs = timebase.plan.tones.length;
  const fit = fitSines(signal, stretch, [...timebase.omegas(timebase.plan.tones), ...humOmegas(timebase, stretch)]);
  const tones = fit.sines.slice(0, outputs);
  const [lowPilot = NO_SINE, highPilot = NO_SINE, ...hums] = fit.sines.slice(2 * outputs);
  const [hum50 = 0, hum60 = 0] = [hums.slice(0, MAINS_HARMONICS.length), hums.slice(MAINS_HARMONICS.length)].map(
    (family) => Math.hypot(...family.map((sine) => sine.amplitude)),
  );
  const strongest = tones.reduce((a, b) => (b.amplitude > a.amplitude ? b : a));
  const values = signal.subarray(stretch.from, stretch.to);
  const residual = residualOf(signal, stretch, fit);
  const left = equivalentAmplitude(residual);
  const spectrum = new Spectrum(residual);
  const [, bandEnd] = bandOf(timebase);
  const heard = tones.filter(({ amplitude }) => amplitude > strongest.amplitude / 10);
  const trebleFrom = Math.max(
    TREBLE_FROM.strongest * strongest.omega,
    ...heard.map(({ omega }) => TREBLE_FROM.any * omega),
  );
  const { blockFrames } = timebase.plan;
  return {
    tones,
    sumPilots: fit.sines.slice(outputs, 2 * outputs),
    strongest,
    lowPilot,
    highPilot,
    centre: fit.centre,
    dc: fit.dc,
    hum: Math.hypot(hum50, hum60),
    mainsHz: MAINS_HZ[hum60 > hum50 ? 1 : 0],
    ...splitResidual(spectrum, strongest.omega, timebase),
    treble: { ...spectrum.content(trebleFrom, bandEnd), from: trebleFrom },
    ultrasonic: spectrum.content(bandEnd, Math.PI),
    repeats: values.length > blockFrames && values.subarray(blockFrames).every((value, at) => value === values[at]),
    fitError: left * Math.sqrt(2 / Math.max(1, values.length)),
    crest: left > 0 ? peakOf(residual) / left : 0,
    peak: peakOf(values),
    flatTop: flatTopOf(values, residual),
  };
}

/** Takes out the mean and the slope: a DC level that is still settling is not noise. */
function detrended(values: Float64Array): Float64Array {
  const centre = (values.length - 1) / 2;
  const mean = values.reduce((sum, value) => sum + value, 0) / values.length;
  const slope = (12 * values.reduce((sum, value, frame) => sum + value * (frame - centre), 0)) / values.length ** 3;
  return values.map((value, frame) => value - mean - slope * (frame - centre));
}

/** The noise of a silent stretch, without hum. It is the median of three parts, so one pop does not count. */
export function measureIdleNoise(signal: Float64Array, stretch: Stretch, timebase: Timebase): number | undefined {
  const hums = humOmegas(timebase, stretch);
  if (hums.length === 0) return undefined;
  const values = signal.subarray(stretch.from, stretch.to);
  const withoutHum = residualOf(signal, stretch, fitSines(signal, stretch, hums));
  const length = Math.floor(values.length / IDLE_PARTS);
  const median = (whole: Float64Array): number => {
    const parts = Array.from({ length: IDLE_PARTS }, (_, part) => whole.subarray(part * length, (part + 1) * length));
    return quantile(
      parts.map((part) => new Spectrum(detrended(part)).level(...bandOf(timebase))),
      0.5,
    );
  };
  // A pop misleads the hum fit, which then adds to the quiet parts what it should take away.
  return Math.min(median(withoutHum), median(values));
}

/** The noise of a silent stretch in the band of `treble`. Echoes of the tones do not count. */
export function measureIdleTreble(values: Float64Array, { treble }: Steady, timebase: Timebase): number {
  return new Spectrum(values).content(treble.from, bandOf(timebase)[1]).floor;
}
