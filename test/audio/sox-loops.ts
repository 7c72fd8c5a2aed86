// Codecs, rooms and faults that sox makes, in place of the emulated card's own loop. The whole test runs on them, from
// the streams' start to the verdict. The figures are those of datasheets and of users' reports, not of our analysis.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { bench, SERIAL } from '../alsa/bench.js';
import { scratch } from '../support/scratch.js';
import { dice } from './loops.js';

/** The power sums of the typical ADC and DAC figures on each datasheet's front page: noise in dBFS, and THD+N in dB. */
const CODECS = {
  sgtl5000: [-85, -73],
  pcm3168a: [-106, -90],
  tlv320aic3x: [-92, -75],
  wm8960: [-93, -80],
  wm8962: [-93, -81],
  'es7210-es8156': [-101, -79],
};
/** What sox's white noise reads at a gain of 0 dB, and the harmonics that its `contrast 0` gives a -3 dBFS tone. */
const [WHITE_DBFS, CONTRAST_DB] = [-1.8, -22.5];

let folder;
const fixed = (value) => value.toFixed(6);

/** An amplifier is mute for up to 500 ms. An SGTL5000 fades in for 500 ms, pops, and has an offset for 700 ms. */
function startUp({ between, pick }) {
  return {
    mute: pick([0, between(0.1, 0.5)]),
    fade: pick([0.001, between(0.001, 0.5), 0.5]),
    curve: pick(['t', 'q', 'h', 'l']),
    pop: between(-0.6, 0.6),
    offset: between(-0.2, 0.2),
    offsetHz: Math.log(100) / (2 * Math.PI * between(0.1, 0.7)),
    delay: pick([between(0, 0.005), between(0, 0.3), 0.3]),
  };
}

/** A good codec with a loopback plug, on a fast link or on a console. */
export function soxCodec(seed, { rates = [16_000, 44_100, 48_000, 48_000], ...choices } = {}) {
  const roll = dice(`codec ${seed}`);
  const { between, pick } = roll;
  const preset = pick(Object.keys(CODECS));
  const [noiseDbfs, thdnDb] = CODECS[preset];
  const channels = preset === 'pcm3168a' ? 4 : 2;
  const format = pick(['S16_LE', 'S32_LE']);
  const clock = pick(['', '', `speed ${fixed(1 + between(-1e-4, 1e-4))} rate -v RATE`]);
  const coupling = `highpass -1 ${fixed(between(1, 20))} highpass -1 ${fixed(between(1, 10))}`;
  return {
    seed,
    audio: {
      preset,
      rate: pick(rates),
      format,
      playback: { channels },
      capture: { channels },
      starts: pick([1, 1, 2]),
    },
    isSlow: pick([false, true]),
    ...startUp(roll),
    path: `vol ${pick([1, -1])} gain ${fixed(between(-1, 1))} ${clock} ${coupling}`,
    // A unit may be 3 dB worse than the typical one.
    noise: `whitenoise gain ${fixed(noiseDbfs + between(-3, 3) - WHITE_DBFS)}`,
    bent: 10 ** ((thdnDb + between(-6, 3) - CONTRAST_DB) / 20),
    ...choices,
  };
}

/** A small speaker and a microphone in a room, from a dead one to one that rings for over a second. */
export function soxRoom(seed, { rates = [16_000, 48_000], ...choices } = {}) {
  const roll = dice(`room ${seed}`);
  const { between, pick } = roll;
  const mono = { channels: 1 };
  const speaker = `gain ${fixed(between(-24, -14))} highpass ${fixed(between(200, 600))}`;
  const echoes = `reverb ${fixed(between(0, 75))} 50 ${fixed(between(20, 100))} 0 ${fixed(between(0, 20))} -6`;
  return {
    seed,
    audio: { preset: 'speaker', rate: pick(rates), playback: mono, capture: mono, starts: pick([1, 1, 2]) },
    isSlow: pick([false, true]),
    ...startUp(roll),
    path: `${speaker} equalizer ${fixed(between(2000, 6000))} 2q ${fixed(between(-6, 6))} ${echoes}`,
    noise: `pinknoise gain ${fixed(between(-70, -52))}`,
    bent: 10 ** ((between(-45, -32) - CONTRAST_DB) / 20),
    knockAt: pick([undefined, between(1.3, 3.6)]),
    ...choices,
  };
}

/** The first frame that is not silence. */
function firstSound(played, frameBytes) {
  const at = played.findIndex((byte) => byte !== 0);
  return Math.floor(Math.max(0, at) / frameBytes);
}

/** What the inputs capture in start number `start`, given what a wire would have carried. */
function throughSox(unit, played, { rate, channels, format }, start) {
  folder ??= scratch();
  const raw = `-t raw -e signed -b ${format.bits} -r ${rate} -c ${channels}`;
  const wide = `-t raw -e signed -b 32 -r ${rate} -c ${channels}`;
  const sox = (line) => {
    const args = ['-R', '-D', '-V1', ...line.replaceAll('RATE', rate).trim().split(/ +/)];
    execFileSync('sox', args, { cwd: folder });
  };
  const frames = played.length / channels / format.bytes;
  const length = `trim 0 ${frames}s`;
  const fault = (unit.fault?.from ?? 1) <= start ? unit.fault : undefined;
  fs.writeFileSync(path.join(folder, 'played'), played);

  sox(`${raw} played ${wide} bent ${fault?.bend ?? 'contrast 0'}`);
  const [straight, bent] = fault?.bend ? [1, 1] : [1 - unit.bent, unit.bent];
  const muted = firstSound(played, channels * format.bytes) + Math.round(unit.mute * rate);
  const waking = `trim ${muted}s fade ${unit.curve} ${fixed(unit.fade)} pad ${muted + Math.round(unit.delay * rate)}s 1`;
  const effects = `${waking} ${fault?.path ?? unit.path} ${fault?.after ?? ''} ${length}`;
  sox(`-m -v ${straight} ${raw} played -v ${bent} ${wide} bent ${wide} heard ${effects}`);

  const step = (size, hz, at = 0) =>
    `synth ${frames}s sine 0 dcshift ${fixed(size)} highpass -1 ${hz} pad ${fixed(at)}`;
  const unheard = (unit.seed * 97 + start * 1009) % 4000;
  const added = [
    unit.noise && `synth ${frames + unheard}s ${unit.noise} trim ${unheard}s`,
    unit.pop && step(unit.pop, 50),
    unit.offset && step(unit.offset, fixed(unit.offsetHz)),
    start === 1 && unit.knockAt && `synth 0.15 brownnoise fade l 0 0.15 0.15 gain -6 pad ${fixed(unit.knockAt)}`,
    fault?.added?.replace('LENGTH', `${frames}s`),
  ].filter(Boolean);
  for (const [index, line] of added.entries()) sox(`-r RATE -c ${channels} -n ${wide} ${index} ${line} ${length}`);
  const inputs = ['heard', ...added.keys()].map((name) => `-v 1 ${wide} ${name}`);
  sox(`${added.length > 0 ? '-m' : ''} ${inputs.join(' ')} ${raw} captured ${length}`);
  return fs.readFileSync(path.join(folder, 'captured'));
}

/** Runs the test on a unit. */
export async function testThroughSox(unit) {
  const { rate, format = 'S16_LE', capture } = unit.audio;
  // As slow for this card as a console is for four channels of S32_LE at 48 kHz.
  const share = (rate * capture.channels * (format === 'S16_LE' ? 2 : 4)) / (48_000 * 4 * 4);
  const card = { fill: 'digital', gainDb: 0, delayMs: 0, wiring: undefined };
  const { shell, run } = bench(unit.audio, { card, bytesPerSecond: unit.isSlow ? share * SERIAL : undefined });
  const { wire } = shell.machine.cards[0].pcms[0].loops[0];
  const carried = wire.capture.bind(wire);
  let start = 0;
  wire.capture = (burst, frames) => throughSox(unit, carried(burst, frames), burst.parameters, ++start);
  return (await run()).result;
}

const WIDE = { rates: [48_000] };
const inCodec = (fault, choices) => (seed) => soxCodec(seed, { ...choices, fault });
const inRoom = (fault, choices) => (seed) => soxRoom(seed, { ...WIDE, ...choices, fault, knockAt: undefined });
const withAudio = (unit, audio) => ({ ...unit, audio: { ...unit.audio, ...audio } });
const CLEAN = { mute: 0, fade: 0.001, pop: 0, offset: 0, noise: undefined, bent: 0 };

/** For each fault, the code that must name it and its unit. `path` replaces the good path, and `after` follows it. */
export const SOX_FAULTS = {
  'never settles': ['unsettled', inCodec({}, { fade: 3, curve: 't', mute: 0.4 })],
  'digital loopback': ['digital-loop', inCodec({ path: '' }, CLEAN)],
  'digital loopback at -1 dB': ['digital-loop', inCodec({ path: 'gain -1' }, CLEAN)],
  oscillation: ['oscillation', inCodec({ added: 'synth LENGTH sine 22000 gain -35' }, WIDE)],
  'a channel a period late': ['skew', inCodec({ after: 'delay 0 1024s' }, WIDE)],
  'garbage on later starts': [
    'distortion',
    (seed) =>
      withAudio(soxCodec(seed, { fault: { from: 2, added: 'synth LENGTH whitenoise gain -25' } }), { starts: 3 }),
  ],
  'a crackle each second': ['dropout', inCodec({ added: 'synth 4s square 0 gain -15 pad RATEs repeat 9' })],
  'gain pumping': ['pumping', inCodec({ after: 'tremolo 3 35' })],
  'sagging supply': ['distortion', inCodec({ after: 'contrast 0 gain -12' })],
  'shorted capacitor': ['distortion', inCodec({ after: 'dcshift -0.999 dcshift 0.999' })],
  'rub and buzz': ['buzz', inRoom({ bend: 'gain 30 sinc 5000 gain -22' })],
  // Only the full stimulus has the silence that shows it.
  'a rattle in a quiet room': [
    'buzz',
    inRoom({ bend: 'synth whitenoise amod gain -18' }, { isSlow: false, noise: 'pinknoise gain -66' }),
  ],
  'dead speaker, leaking by ground': ['leakage', inRoom({ path: 'gain -30 highpass -1 10' })],
  'dead speaker, leaking by capacitance': ['leakage', inRoom({ path: 'highpass -1 23000' })],
};
