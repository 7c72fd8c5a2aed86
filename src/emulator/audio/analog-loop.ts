/** A model of what lies between a board's playback and capture streams: codec, loopback plug, and what goes wrong. */
import { resample } from './resample.js';
import { addDecay, type StartUp, wakeInput } from './start-up.js';

/** Each fault's default severity, in the unit that its comment gives. */
const DEFAULT_SEVERITY = {
  /** None: the input is open. */
  silent: 0,
  /** How many slots all inputs are rotated by; with 0, the channel and its neighbour change places. */
  swapped: 0,
  /** None. */
  inverted: 0,
  /** Gain, dB. */
  level: -12,
  /** Overdrive into the rails, dB. */
  clipping: 6,
  /** Third harmonic of a -3 dBFS tone, dB. */
  distortion: -30,
  /** dBFS. */
  noise: -30,
  /** dBFS. */
  hum: -30,
  /** Percent of full scale. */
  'dc-offset': 8,
  /** Gain from the neighbouring channel, dB. */
  crosstalk: -25,
  /** How much too fast playback runs, ppm: 44.1 kHz material at 48 kHz. */
  clock: 88_435,
  /** Frames. */
  dropout: 12,
  /** Loss at 100 Hz from too small a coupling capacitor, dB. */
  response: 9,
  /** Bits to the left; negative is to the right, with zeros shifted in. */
  'bit-shift': 1,
  /** The time that the level takes to come up, s. */
  unsettled: 8,
  /** How far the gain falls, four times a second, dB. */
  pumping: 4,
  /** dBFS, at 21.5 kHz. */
  oscillation: -30,
  /** Frames by which the input is late. */
  skew: 1024,
  /** The size of a click each second, as a share of full scale. */
  crackle: 0.25,
  /** The size of a knock on the fixture, as a share of full scale. */
  knock: 0.5,
  /** Clicks where a speaker's cone turns, against the tone, dB. */
  buzz: -30,
  /** The speaker is dead, and the tone comes through the ground: the gain against the speaker's, dB. */
  leakage: -15,
  /** None: the codec loops its data back, so all that is analog is left out. */
  'digital-loop': 0,
  /** The gain that is left, dB. The peaks are rounded off as well. */
  'sagging-supply': -8,
  /** None: the bias is lost, so one half of the wave is cut off. */
  'shorted-capacitor': 0,
  /** None. */
  'stuck-sign': 0,
} as const;

export type LoopFaultCode = keyof typeof DEFAULT_SEVERITY;

/** The names of the faults. */
export const LOOP_FAULT_CODES = Object.keys(DEFAULT_SEVERITY) as readonly LoopFaultCode[];

/** Something wrong with the loop. */
export interface LoopFault {
  readonly code: LoopFaultCode;
  /** The input, from 1. Default: the first wired one, or all for `dropout` and faults of bits. `clock` has none. */
  readonly channel?: number | undefined;
  /** See `DEFAULT_SEVERITY`. The defaults are well past the default limits of every format. */
  readonly severity?: number | undefined;
  /** For `dropout`: frames become zeros (the default), are lost, or come twice. */
  readonly kind?: 'gap' | 'skip' | 'repeat' | undefined;
  /** The frame of the capture for a `dropout` (default: five times a second) or a `knock` (default: after 1.8 s). */
  readonly atFrame?: number | undefined;
  /** For `hum`. Default: 50. */
  readonly mainsHz?: number | undefined;
}

/** An output that is wired to an input, with a factor of that path's own. */
export interface Wiring {
  readonly out: number;
  readonly in: number;
  readonly factor?: number;
}

/** The loop. The defaults are a healthy, good codec. */
export interface LoopOptions {
  readonly rate: number;
  /** How many channels are captured. */
  readonly inputs: number;
  /** How many frames are captured. Default: the delay and all that was played. */
  readonly frames?: number | undefined;
  /** Channels count from 1. Default: output n to input n. */
  readonly wiring?: readonly Wiring[] | undefined;
  readonly delayFrames?: number | undefined;
  /** How much faster the playback clock is than the capture clock. */
  readonly ppm?: number | undefined;
  /** Leaves out the codec (the next five), so that a healthy loop is bit-exact. */
  readonly digital?: boolean | undefined;
  readonly gainDb?: number | undefined;
  /** The corner of the coupling capacitors. */
  readonly couplingHz?: number | undefined;
  /** White noise, as measured up to 20 kHz. */
  readonly noiseDbfs?: number | undefined;
  readonly distortionDb?: number | undefined;
  readonly crosstalkDb?: number | undefined;
  /** The inputs' pop and offset. The outputs' mute and fade are for whoever knows when playback began. */
  readonly startUp?: StartUp | undefined;
  readonly seed?: number | undefined;
  readonly faults?: readonly LoopFault[] | undefined;
}

type Fault = LoopFault & { readonly severity: number };

const GOOD_CODEC = { gainDb: -0.2, couplingHz: 5, noiseDbfs: -100, distortionDb: -92, crosstalkDb: -95 };
const AUDIO_BAND_HZ = 20_000;
const DROPOUT_EVERY_SECONDS = 0.2;
const PUMPING_HZ = 4;
const OSCILLATION_HZ = 21_500;
const KNOCK = { atSeconds: 1.8, seconds: 0.01 };
const LARGEST_SAMPLE = 1 - 2 ** -31;

const fromDb = (db: number): number => 10 ** (db / 20);

function transform(signal: Float64Array, change: (value: number, frame: number) => number): void {
  for (let frame = 0; frame < signal.length; frame++) signal[frame] = change(signal[frame] ?? 0, frame);
}

function mixInto(signal: Float64Array, source: Float64Array | undefined, gain: number, delayFrames = 0): void {
  if (source === undefined) return;
  const frames = Math.min(source.length, signal.length - delayFrames);
  for (let frame = 0; frame < frames; frame++) {
    signal[frame + delayFrames] = (signal[frame + delayFrames] ?? 0) + gain * (source[frame] ?? 0);
  }
}

/** The sum of four uniform numbers is near enough to Gaussian. */
function addNoise(signal: Float64Array, dbfs: number, rate: number, seed: number): void {
  const rms = (fromDb(dbfs) / Math.SQRT2) * Math.sqrt(Math.max(1, rate / 2 / AUDIO_BAND_HZ));
  const scale = (rms * Math.sqrt(3)) / 2 ** 32;
  let state = Math.imul(seed + 1, 0x9e3779b1) | 1;
  for (let frame = 0; frame < signal.length; frame++) {
    let sum = 0;
    for (let draw = 0; draw < 4; draw++) {
      // Marsaglia's xorshift32.
      state ^= state << 13;
      state ^= state >>> 17;
      state ^= state << 5;
      sum += state;
    }
    signal[frame] = (signal[frame] ?? 0) + scale * sum;
  }
}

/** A first-order high-pass filter, by the bilinear transform. */
function couple(signal: Float64Array, cornerHz: number, rate: number): void {
  const warped = Math.tan((Math.PI * cornerHz) / rate);
  let lastIn = 0;
  let lastOut = 0;
  for (let frame = 0; frame < signal.length; frame++) {
    const value = signal[frame] ?? 0;
    lastOut = (value - lastIn + (1 - warped) * lastOut) / (1 + warped);
    lastIn = value;
    signal[frame] = lastOut;
  }
}

/** Chebyshev's third polynomial turns a -3 dBFS tone into its third harmonic alone. */
function distort(signal: Float64Array, db: number): void {
  const share = fromDb(db);
  for (let frame = 0; frame < signal.length; frame++) {
    const value = signal[frame] ?? 0;
    signal[frame] = value + share * value * (8 * value * value - 3);
  }
}

function clip(signal: Float64Array): void {
  for (let frame = 0; frame < signal.length; frame++) {
    signal[frame] = Math.max(-1, Math.min(LARGEST_SAMPLE, signal[frame] ?? 0));
  }
}

/** A coil that rubs gives a short click at each peak of the cone's travel. */
function rub(signal: Float64Array, db: number): void {
  const peak = signal.reduce((most, value) => Math.max(most, value), 0);
  const clicks = signal.map((value, n) => Number(value > peak / 2 && (signal[n - 1] ?? 0) <= peak / 2));
  const power = signal.reduce((sum, value) => sum + value * value, 0);
  mixInto(signal, clicks, fromDb(db) * Math.sqrt(power / Math.max(1, clicks.filter(Boolean).length)));
}

function applyAnalogFault(signal: Float64Array, fault: Fault, rate: number, seed: number): void {
  const { code, severity, mainsHz = 50 } = fault;
  const gain = fromDb(severity);
  if (code === 'silent') signal.fill(0);
  if (code === 'inverted') transform(signal, (value) => -value);
  if (code === 'level' || code === 'clipping') transform(signal, (value) => value * gain);
  if (code === 'distortion') distort(signal, severity);
  if (code === 'noise') addNoise(signal, severity, rate, seed);
  if (code === 'hum') transform(signal, (value, n) => value + gain * Math.sin((2 * Math.PI * mainsHz * n) / rate));
  if (code === 'dc-offset') transform(signal, (value) => value + severity / 100);
  if (code === 'response') couple(signal, 100 * Math.sqrt(gain ** 2 - 1), rate);
  const wave = (hz: number, frame: number): number => Math.sin((2 * Math.PI * hz * frame) / rate);
  if (code === 'unsettled') transform(signal, (value, n) => value * Math.min(1, n / rate / severity));
  if (code === 'pumping') transform(signal, (value, n) => value / gain ** ((1 + wave(PUMPING_HZ, n)) / 2));
  if (code === 'oscillation') transform(signal, (value, n) => value + gain * wave(OSCILLATION_HZ, n));
  if (code === 'skew') signal.copyWithin(severity, 0).fill(0, 0, severity);
  if (code === 'crackle')
    transform(signal, (value, n) => (n % rate === rate - 1 ? value - severity * Math.sign(value) : value));
  if (code === 'knock')
    addDecay(signal, severity, KNOCK.seconds * rate, fault.atFrame ?? Math.round(KNOCK.atSeconds * rate));
  if (code === 'buzz') rub(signal, severity);
  if (code === 'leakage') transform(signal, (value) => value * gain);
  if (code === 'sagging-supply') transform(signal, (value) => (gain * value) / Math.hypot(1, value));
  if (code === 'shorted-capacitor') transform(signal, (value) => Math.max(0, value));
}

function dropFrames(signal: Float64Array, { severity: frames, kind = 'gap', atFrame }: Fault, rate: number): void {
  const every = atFrame === undefined ? Math.round(DROPOUT_EVERY_SECONDS * rate) : signal.length;
  for (let at = atFrame ?? every; at < signal.length; at += every) {
    if (kind === 'gap') signal.fill(0, at, at + frames);
    else if (kind === 'skip') signal.copyWithin(at, at + frames);
    else signal.copyWithin(at, Math.max(0, at - frames));
  }
}

function shiftBits(signal: Float64Array, bits: number): void {
  transform(signal, (value) => {
    const word = Math.round(value * 2 ** 31);
    return (bits >= 0 ? word << bits : word >>> -bits) / 2 ** 31;
  });
}

/** What the inputs capture while `played` is played. Samples are in [-1, 1), an array per channel. */
export function runAnalogLoop(played: readonly Float64Array[], options: LoopOptions): Float64Array[] {
  const { rate, inputs, delayFrames = 0, seed = 0, startUp } = options;
  const digital = options.digital || options.faults?.some(({ code }) => code === 'digital-loop');
  const codec = (key: keyof typeof GOOD_CODEC): number => options[key] ?? GOOD_CODEC[key];
  const wiring: readonly Wiring[] =
    options.wiring ?? played.slice(0, inputs).map((_, index) => ({ out: index + 1, in: index + 1 }));
  const wired = [...new Set(wiring.map((path) => path.in - 1))];
  const faults = (options.faults ?? []).map((f): Fault => ({ ...f, severity: f.severity ?? DEFAULT_SEVERITY[f.code] }));
  const named = (code: LoopFaultCode): Fault[] => faults.filter((fault) => fault.code === code);
  const inputOf = (fault: Fault): number => (fault.channel === undefined ? (wired[0] ?? 0) : fault.channel - 1);
  const neighbour = (input: number): number =>
    wired.length > 1 ? (wired[(wired.indexOf(input) + 1) % wired.length] ?? 0) : (input + 1) % inputs;

  const ppm = named('clock').reduce((sum, fault) => sum + fault.severity, options.ppm ?? 0);
  const outputs = played.map((channel) => resample(channel, 1 + ppm / 1e6, rate));
  const frames = options.frames ?? delayFrames + (outputs[0]?.length ?? 0);
  const addSources = (signal: Float64Array, input: number, db: number): void => {
    for (const path of wiring)
      if (path.in === input + 1) mixInto(signal, outputs[path.out - 1], fromDb(db) * (path.factor ?? 1), delayFrames);
  };

  let captured = Array.from({ length: inputs }, (_, input) => {
    const signal = new Float64Array(frames);
    const own = faults.filter((fault) => inputOf(fault) === input);
    const inputSeed = 2 * (seed * inputs + input);
    addSources(signal, input, digital ? 0 : codec('gainDb'));
    for (const { code, severity } of own) if (code === 'crosstalk') addSources(signal, neighbour(input), severity);
    if (!digital) {
      distort(signal, codec('distortionDb'));
      addSources(signal, neighbour(input), codec('gainDb') + codec('crosstalkDb'));
      const bypassed = own.some(({ code }) => code === 'leakage');
      couple(signal, bypassed ? GOOD_CODEC.couplingHz : codec('couplingHz'), rate);
    }
    for (const fault of own) applyAnalogFault(signal, fault, rate, inputSeed);
    if (!digital) addNoise(signal, codec('noiseDbfs'), rate, inputSeed + 1);
    if (!digital && startUp) wakeInput(signal, startUp, rate);
    clip(signal);
    return signal;
  });

  for (const fault of named('swapped')) {
    const [one, other] = [inputOf(fault), neighbour(inputOf(fault))];
    const exchanged = (input: number): number => (input === one ? other : input === other ? one : input);
    const slotOf = (input: number): number => (fault.severity ? (input + fault.severity) % inputs : exchanged(input));
    captured = captured.map((signal, input, all) => all.at(slotOf(input)) ?? signal);
  }
  captured.forEach((signal, input) => {
    for (const fault of faults.filter(({ channel }) => channel === undefined || channel === input + 1)) {
      if (fault.code === 'dropout') dropFrames(signal, fault, rate);
      if (fault.code === 'bit-shift') shiftBits(signal, fault.severity);
      if (fault.code === 'stuck-sign') transform(signal, (value) => (value < 0 ? value + 1 : value));
    }
  });
  return captured;
}
