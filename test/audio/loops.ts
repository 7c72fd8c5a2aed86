// Seeded random loops, healthy and faulty, for the unit tests and the benchmark.
import { analyzeAudio } from '../../src/audio/analyze.js';
import { resolveLimits } from '../../src/audio/limits.js';
import { decodePcm, encodePcm } from '../../src/audio/pcm.js';
import { SAMPLE_FORMATS } from '../../src/audio/spec.js';
import { fullStimulus, loopBlock, planTones, stretchFrames, warmUpBlocks } from '../../src/audio/stimulus.js';
import { runAnalogLoop } from '../../src/emulator/audio/analog-loop.js';
import { wakeOutput } from '../../src/emulator/audio/start-up.js';
import { audioSection } from '../../src/recipe/audio-section.js';
import { noise } from '../support/scratch.js';

export const RATES = [8000, 11_025, 16_000, 22_050, 32_000, 44_100, 48_000, 88_200, 96_000, 176_400, 192_000];
/** The looped block has settled by then. */
const COMPACT_FROM_BLOCKS = 3;

/** Without `startupMs`, the stimulus has no warm-up, as in the first release. */
export function specOf({ outputs = 2, inputs = outputs, ...section } = {}) {
  return audioSection.parse({
    card: 'test',
    startupMs: 0,
    playback: { channels: outputs },
    capture: { channels: inputs },
    ...section,
  });
}

/** What a card captures of the stimulus through the modelled loop, rounded to the recipe's format both ways. */
export function record(spec, loop = {}, kind = 'full') {
  const rounded = (samples) => decodePcm(encodePcm(samples, spec.format), spec.format, samples.length);
  const options = { rate: spec.rate, inputs: spec.capture.channels, wiring: spec.loopback, ...loop };
  if (kind === 'full') {
    const played = rounded(fullStimulus(spec));
    if (loop.startUp) for (const output of played) wakeOutput(output, loop.startUp, spec.rate);
    return { kind, samples: rounded(runAnalogLoop(played, options)) };
  }
  const { blockFrames } = planTones(spec);
  const looped = loopBlock(spec).map((block) =>
    new Float64Array(12 * blockFrames).map((_, n) => block[n % blockFrames]),
  );
  const captured = runAnalogLoop(looped, {
    ...options,
    startUp: undefined,
    delayFrames: (loop.delayFrames ?? 0) % blockFrames,
  });
  const from = COMPACT_FROM_BLOCKS * blockFrames;
  return { kind, samples: rounded(captured.map((signal) => signal.subarray(from, from + stretchFrames(spec, kind)))) };
}

/** `code:channel` for each fault. */
export const named = (result) => result.faults.map(({ code, channel }) => (channel ? `${code}:${channel}` : code));

export function dice(seed) {
  const bytes = noise(1024, seed);
  let at = 0;
  const between = (low, high) => low + (bytes.readUInt32LE(4 * at++) / 2 ** 32) * (high - low);
  const pick = (items) => items[Math.floor(between(0, items.length))];
  return { between, pick };
}

/** A good unit: any layout, delay, format and start-up, a clock up to 100 ppm off, and a codec from poor to excellent. */
export function healthyLoop(
  seed,
  { rates = RATES, counts = [1, 2, 2, 2, 3, 4, 4, 6, 8, 16], formats = SAMPLE_FORMATS } = {},
) {
  const { between, pick } = dice(seed);
  const outputs = pick(counts);
  const inputs = pick([outputs, outputs, outputs, pick(counts)]);
  const shift = Math.floor(between(0, inputs));
  const loopback = Array.from({ length: Math.min(outputs, inputs) }, (_, n) => ({
    out: n + 1,
    in: ((n + shift) % inputs) + 1,
  }));
  const spec = specOf({ outputs, inputs, loopback, startupMs: undefined, rate: pick(rates), format: pick(formats) });
  const loop = {
    seed,
    delayFrames: Math.round(between(0, 0.5) * spec.rate),
    ppm: pick([0, between(-100, 100), between(-100, 100)]),
    gainDb: between(-1, 1),
    couplingHz: between(1, 25),
    noiseDbfs: between(-110, -78),
    distortionDb: between(-100, -68),
    crosstalkDb: between(-110, -68),
  };
  const kind = pick(['full', 'compact']);
  // An amplifier's mute, and what users report of the SGTL5000.
  const startUp = {
    muteMs: pick([0, between(100, 500)]),
    fadeMs: pick([0, between(0, 500), 500]),
    pop: between(-0.9, 0.9),
    offset: between(-0.3, 0.3),
    offsetMs: between(100, 700),
  };
  return { spec, loop: { ...loop, startUp }, kind };
}

function dropoutIn({ spec, loop, kind }, { between, pick }) {
  const { blockFrames } = planTones(spec);
  const edge = 0.01 * spec.rate;
  const [first, blocks] =
    kind === 'full'
      ? [loop.delayFrames + (warmUpBlocks(spec) + 6) * blockFrames, 24]
      : [COMPACT_FROM_BLOCKS * blockFrames, 6];
  // Eight bits hide a few frames at a zero crossing when a frame is a small part of a cycle.
  const least = spec.format === 'U8' ? Math.max(3, Math.ceil(spec.rate / 8000)) : 3;
  const severity = pick([least, least + 1, Math.round(between(least, 64)), Math.round(between(64, blockFrames))]);
  const [earliest, latest] = [first + edge, first + blocks * blockFrames - edge - severity];
  const atFrame = Math.round(pick([earliest, latest, between(earliest, latest), between(earliest, latest)]));
  return { severity, atFrame, kind: pick(['gap', 'skip', 'repeat']) };
}

/** The faults that `faultyLoop` makes. The analysis names each as the loop does, but for those of `DISTORTIONS`. */
const DISTORTIONS = ['sagging-supply', 'shorted-capacitor', 'stuck-sign'];
// biome-ignore format: a list of words
export const FAULTS = [
  'silent', 'swapped', 'inverted', 'level', 'clipping', 'distortion', 'noise', 'hum', 'dc-offset', 'crosstalk', 'clock',
  'dropout', 'response', 'bit-shift', 'unsettled', 'pumping', 'oscillation', 'skew', ...DISTORTIONS,
];

/** A healthy loop with one fault, 6 to 20 dB past its limit, and the faults that the analysis should report. */
export function faultyLoop(code, seed, choices = {}) {
  const needsTwo = ['swapped', 'crosstalk', 'skew'].includes(code);
  const wide = code === 'oscillation' && { rates: choices.rates ? [44_100] : RATES.filter((rate) => rate >= 44_100) };
  const unit = healthyLoop(seed, { ...(needsTwo && { counts: [2, 2, 3, 4, 4, 6, 8, 16] }), ...choices, ...wide });
  const roll = dice(`${code} ${seed}`);
  const { between, pick } = roll;
  const limits = resolveLimits(unit.spec);
  const wired = unit.spec.loopback.map((path) => path.in);
  const channel = pick(wired);
  const pastDb = pick([6, between(6, 20)]);
  const times = 10 ** (pastDb / 20);
  const details = {
    level: () => ({ severity: -limits.gainToleranceDb - pastDb - unit.loop.gainDb }),
    clipping: () => ({ severity: 2 + pastDb }),
    distortion: () => ({ severity: Math.min(limits.thdnDb + pastDb, -28) }),
    noise: () => ({ severity: limits.noiseDbfs + pastDb }),
    hum: () => ({ severity: limits.humDbfs + pastDb, mainsHz: pick([50, 60]) + between(-0.1, 0.1) }),
    'dc-offset': () => ({ severity: pick([1, -1]) * limits.dcPercent * times }),
    crosstalk: () => ({ severity: limits.crosstalkDb + pastDb }),
    clock: () => ({ severity: pick([limits.clockPpm * times, -limits.clockPpm * times, 88_435, -81_250]) }),
    dropout: () => dropoutIn(unit, roll),
    response: () => ({ severity: limits.responseDb + pastDb }),
    pumping: () => ({ severity: between(1, 10) }),
    oscillation: () => ({ severity: limits.ultrasonicDbfs + pastDb }),
    // Any delay but whole cycles of the low pilot, which a compact capture cannot show.
    skew: () => ({
      severity: Math.round(((pick([0, 1, 2, 8]) + between(0.1, 0.45)) * planTones(unit.spec).blockFrames) / 4),
    }),
    'sagging-supply': () => ({ severity: between(unit.spec.format === 'U8' ? -4 : -12, -3) }),
    'bit-shift': () => ({ severity: pick(unit.spec.format === 'U8' ? [1, -1] : [1, -1, -8, 8]) }),
  }[code]?.();
  // What is added must not reach the rails, or clipping would be the right name.
  const gainDb = code === 'distortion' ? Math.min(0, unit.loop.gainDb) : unit.loop.gainDb;
  const partner = wired[(wired.indexOf(channel) + 1) % wired.length];
  const channels = code === 'swapped' ? [channel, partner] : [channel];
  const name = DISTORTIONS.includes(code) ? 'distortion' : code;
  const expected = code === 'clock' ? [code] : channels.map((input) => `${name}:${input}`);
  return {
    ...unit,
    loop: { ...unit.loop, gainDb, faults: [{ code, channel, ...details }] },
    expected: expected.sort(),
  };
}

export function judge({ spec, loop, kind }) {
  return analyzeAudio(spec, [record(spec, loop, kind)]);
}
