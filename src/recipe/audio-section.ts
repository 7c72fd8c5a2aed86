/** The schema of a recipe's `audio` section. */
import { z } from 'zod';
import { frameBytes, SAMPLE_LAYOUT } from '../audio/pcm.js';
import {
  type AudioSpec,
  DIRECTIONS,
  type KernelModule,
  type LoopPath,
  type MixerSetting,
  type MixerValue,
  PRESETS,
  SAMPLE_FORMATS,
  type SampleFormat,
  type StreamSpec,
} from '../audio/spec.js';
import { choice, flag, integer, line } from './fields.js';

const MAX_CHANNELS = 16;
const MAX_TESTS = 16;
const DECIMAL = /^[+-]?\d+(\.\d+)?$/;
const SWITCH_WORDS = new Map([
  ['on', true],
  ['true', true],
  ['yes', true],
  ['off', false],
  ['false', false],
  ['no', false],
]);

/** A variable puts text where the number was. */
const toNumber = (value: unknown): unknown =>
  typeof value === 'string' && DECIMAL.test(value) ? Number(value) : value;
const decimal = (min: number, max: number) =>
  z.preprocess(toNumber, z.number(`must be a number from ${min} to ${max}`).min(min).max(max));
const limit = (min: number, max: number) =>
  z.preprocess(
    (value) => (SWITCH_WORDS.get(String(value).toLowerCase()) === false ? 'off' : toNumber(value)),
    z.union([z.number().min(min).max(max), z.literal('off')], `must be a number from ${min} to ${max}, or "off"`),
  );
const sampleFormat = z.preprocess(
  (value) => (typeof value === 'string' ? value.toUpperCase() : value),
  z.enum(SAMPLE_FORMATS),
);
const sampleFormats = z.union([sampleFormat, z.array(sampleFormat).min(1, 'is empty')]);

function toMixerValue(typed: string | boolean): MixerValue {
  const text = String(typed).trim();
  const on = SWITCH_WORDS.get(text.toLowerCase());
  const decibels = /^(.+?) ?dB$/i.exec(text)?.[1] ?? '';
  if (on !== undefined) return { kind: 'switch', on, text };
  if (/^([+-]?\d+|0x[\da-f]+)$/i.test(text)) return { kind: 'raw', raw: Number(text), text };
  if (DECIMAL.test(decibels)) return { kind: 'db', db: Number(decibels), text };
  return { kind: text.toLowerCase() === 'mute' ? 'mute' : 'item', text };
}

function toModule(typed: string): KernelModule {
  const [name = '', ...parameters] = typed.split(/ +/);
  return { name, parameters };
}

const mixerValue = z.union([line, z.boolean()]);
const mixerValues = z.union(
  [mixerValue, z.array(mixerValue).min(1)],
  'must be a whole number, a gain such as -6dB, mute, on, off, the name of an item, or a list of those',
);
const mixer = z.record(z.string().regex(/^\P{Cc}+$/u), mixerValues).meta({ id: 'mixer' });

const stream = z
  .strictObject({
    device: integer(0, 255).default(0).describe('The PCM device number, as in `aplay -l`.'),
    subdevice: integer(0, 255).optional().describe('The subdevice. Default: 0.'),
    channels: integer(1, MAX_CHANNELS).default(2).describe('How many channels the stream is opened with.'),
    on: choice(['board', 'station']).optional().describe('With station, a card of the computer that runs flashline.'),
    card: line.optional().describe("This direction's own card. Default: the test's, or the slot's on the station."),
    format: sampleFormats.optional().describe("This direction's own format, or a list. Default: the test's."),
    mixer: mixer.optional().describe("Controls of this direction's card."),
  })
  .meta({ id: 'audioStream' })
  .prefault({});

const limits = z
  .strictObject({
    gainDb: decimal(-60, 40).describe('The gain of a good loop, from output to input.'),
    gainToleranceDb: decimal(0.01, 30).describe('How far the gain may be from gainDb.'),
    balanceDb: limit(0.01, 60).describe('The largest difference in gain between two inputs.'),
    responseDb: limit(0.01, 60).describe('How far the gain at the pilot tones may be from the gain at the main tone.'),
    thdnDb: limit(-140, 0).describe('The highest THD+N, relative to the tone.'),
    noiseDbfs: limit(-160, 0).describe('The highest idle noise, unweighted.'),
    humDbfs: limit(-160, 0).describe('The highest level of 50 or 60 Hz with its next two harmonics.'),
    crosstalkDb: limit(-140, 0).describe("The highest level of another output's tone, relative to the right one."),
    dcPercent: limit(0.001, 100).describe('The largest DC offset, in percent of full scale.'),
    clockPpm: decimal(1, 20_000).describe('The largest error of the tones and of the frame rate.'),
    polarity: choice(['normal', 'inverted', 'alike', 'any']).describe(
      'What a good loop does to the sign. With alike, the inputs need only agree.',
    ),
    ultrasonicDbfs: limit(-160, 0).describe('The highest level of an oscillation above 20 kHz.'),
    buzzDb: limit(-140, 0).describe("The highest level of a speaker's rub and buzz, relative to the tone."),
    skewMs: limit(0.05, 1000).describe('How much later one input may be than another.'),
    medium: choice(['analog', 'air', 'any']).describe(
      'What must carry the signal. A digital loopback is not analog, and electrical leakage is not air.',
    ),
    settleMs: decimal(0, 300).describe('How long echoes take to build up. That much of the signal is not judged.'),
  })
  .partial()
  .meta({ id: 'audioLimits' });

const loopPath = z
  .strictObject({
    out: integer(1, MAX_CHANNELS),
    in: integer(1, MAX_CHANNELS),
    limits: limits.omit({ clockPpm: true, settleMs: true }).optional().describe("This path's changes to the limits."),
  })
  .meta({ id: 'audioPath' });

/** It is part of file names. */
const testName = line.refine((text) => /^[a-z0-9][\w-]{0,31}$/i.test(text), {
  error: 'must be one word of at most 32 letters, digits, "_" and "-"',
});

const section = z.strictObject({
  card: line.optional().describe("The card's id or name in /proc/asound/cards, unless each direction has its own."),
  rate: integer(8000, 192_000).default(48_000).describe('Frames a second.'),
  format: sampleFormats.default('S16_LE').describe("The sample format, by ALSA's name. Of a list, the first offered."),
  playback: stream.describe('The stream that plays the stimulus.'),
  capture: stream.describe('The stream that records it.'),
  loopback: z
    .array(loopPath)
    .min(1)
    .optional()
    .describe('Which output is wired to which input, from 1. Default: n to n. Other inputs are not judged.'),
  modules: z
    .array(z.string().regex(/^\w[\w-]*( +\w+=[\w,.:/+-]+)*$/, 'must be a module name, then any name=value parameters'))
    .default([])
    .describe('Kernel modules to load first, in order, each with any name=value parameters.'),
  mixer: mixer
    .default({})
    .describe('Controls by their names in `amixer controls`: a raw value, -6dB, mute, on, off, an item, or a list.'),
  restoreMixer: flag.default(true).describe('Put the controls back after the test.'),
  mutedBy: mixer
    .refine((settings) => Object.keys(settings).length > 0, 'is empty')
    .optional()
    .describe('Controls that mute the output. They are set last, and every path must then be silent.'),
  periodFrames: integer(8, 262_144).optional().describe('The period size.'),
  bufferFrames: integer(16, 1_048_576).optional().describe('The buffer size: at least two periods.'),
  alignBytes: integer(1, 65_536).optional().describe('A period must be a multiple of this many bytes.'),
  starts: integer(1, 100).default(1).describe('How many times to start the streams. Slot faults come and go.'),
  startupMs: integer(0, 10_000)
    .optional()
    .describe('How long the loop gets to settle after each start. Default: as long as it needs, up to 2000.'),
  listenMs: integer(250, 15_000)
    .optional()
    .describe('How long to listen for gaps and clicks. Default: about a second.'),
  toneDbfs: decimal(-40, -1.5).default(-3).describe("The level of each output's tone."),
  bitExact: z
    .union([flag, integer(8, 32)], 'must be true, false or a number of bits from 8 to 32')
    .default(false)
    .describe('For a digital loop: every sample must come back unchanged. A number says how many top bits.'),
  preset: choice(PRESETS).default('line').describe('Starting limits: a cable, a speaker and microphone, or a codec.'),
  limits: limits.default({}).describe("Changes to the preset's limits."),
});

type Section = z.output<typeof section> & { readonly name?: string };
type Refuse = (path: (string | number)[], message: string) => void;

function checkLoopback({ loopback = [], playback, capture }: Section, refuse: Refuse): void {
  loopback.forEach((path, index) => {
    if (path.out > playback.channels) {
      refuse(['loopback', index, 'out'], `there is no output ${path.out}: playback.channels is ${playback.channels}`);
    }
    if (path.in > capture.channels) {
      refuse(['loopback', index, 'in'], `there is no input ${path.in}: capture.channels is ${capture.channels}`);
    }
    if (loopback.findIndex((other) => other.in === path.in && other.out === path.out) < index) {
      refuse(['loopback', index], `output ${path.out} to input ${path.in} is listed twice`);
    }
  });
}

function checkCards(audio: Section, refuse: Refuse): void {
  const onBoard = DIRECTIONS.filter((direction) => audio[direction].on !== 'station');
  const cards = onBoard.map((direction) => audio[direction].card ?? audio.card);
  if (onBoard.length === 0) refuse(['capture', 'on'], 'with both directions on the station, the board is not tested');
  else if (cards.includes(undefined)) refuse(['card'], 'is missing');
  else if (audio.card !== undefined && !cards.includes(audio.card)) {
    refuse(['card'], 'is not used, since each direction on the board names another card');
  }
}

function formatsIn(audio: Section, direction: (typeof DIRECTIONS)[number]): SampleFormat[] {
  return [audio[direction].format ?? audio.format].flat();
}

function checkSizes(audio: Section, refuse: Refuse): void {
  const { periodFrames, bufferFrames, alignBytes = 1, bitExact } = audio;
  const formats = DIRECTIONS.flatMap((direction) => formatsIn(audio, direction));
  const narrow = formats.find((format) => typeof bitExact === 'number' && bitExact > SAMPLE_LAYOUT[format].bits);
  if (narrow) refuse(['bitExact'], `${narrow} has only ${SAMPLE_LAYOUT[narrow].bits} bits`);
  if (periodFrames === undefined) return;
  if (bufferFrames !== undefined && bufferFrames < 2 * periodFrames) {
    refuse(['bufferFrames'], `the buffer must hold at least two periods, which is ${2 * periodFrames} frames`);
  }
  for (const direction of DIRECTIONS) {
    const bytes = formatsIn(audio, direction)
      .map((format) => periodFrames * frameBytes(format, audio[direction].channels))
      .find((size) => size % alignBytes !== 0);
    if (bytes !== undefined) {
      refuse(['periodFrames'], `a ${direction} period is ${bytes} bytes, which is not a multiple of ${alignBytes}`);
    }
  }
}

function straightThrough({ playback, capture }: Section): LoopPath[] {
  return Array.from({ length: Math.min(playback.channels, capture.channels) }, (_, n) => ({ out: n + 1, in: n + 1 }));
}

function toSettings(controls: Section['mixer']): MixerSetting[] {
  return Object.entries(controls).map(([control, typed]) => ({ control, values: [typed].flat().map(toMixerValue) }));
}

/** The recipe's hash is made of this, so a key that the recipe leaves out must leave no trace here. */
function toSpec(audio: Section): AudioSpec {
  const { bitExact, mutedBy, ...rest } = audio;
  const [format = 'S16_LE'] = formatsIn(audio, 'capture');
  const toStream = (direction: (typeof DIRECTIONS)[number]): StreamSpec => {
    const { format: _, mixer: controls, ...others } = audio[direction];
    const formats = formatsIn(audio, direction);
    return {
      ...others,
      ...(formats.join() !== format && { formats }),
      ...(controls && { mixer: toSettings(controls) }),
    };
  };
  const onBoard = audio.playback.on === 'station' ? audio.capture : audio.playback;
  const mostBits = Math.max(...formatsIn(audio, 'capture').map((each) => SAMPLE_LAYOUT[each].bits));
  return {
    ...rest,
    card: audio.card ?? onBoard.card ?? '',
    format,
    playback: toStream('playback'),
    capture: toStream('capture'),
    loopback: audio.loopback ?? straightThrough(audio),
    modules: audio.modules.map(toModule),
    mixer: toSettings(audio.mixer),
    ...(mutedBy && { mutedBy: toSettings(mutedBy) }),
    ...(bitExact && { exactBits: bitExact === true ? mostBits : bitExact }),
  };
}

function checkTest(audio: Section, context: z.RefinementCtx): void {
  const refuse: Refuse = (path, message) => context.addIssue({ code: 'custom', path, message });
  checkCards(audio, refuse);
  checkLoopback(audio, refuse);
  checkSizes(audio, refuse);
}

const namedTests = z
  .array(
    z
      .strictObject({ name: testName.describe('Names the test in results and records.'), ...section.shape })
      .superRefine(checkTest)
      .transform(toSpec),
  )
  .min(1, 'is empty')
  .max(MAX_TESTS, `has more than ${MAX_TESTS} tests`)
  .superRefine((tests, context) => {
    const names = tests.map(({ name }) => name?.toLowerCase());
    const index = names.findIndex((name, at) => names.indexOf(name) < at);
    if (index >= 0) context.addIssue({ code: 'custom', path: [index, 'name'], message: 'is the name of another test' });
  });

/** Validates one test with no name, and gives an `AudioSpec`. */
export const audioSection = section.superRefine(checkTest).transform(toSpec);

/** Validates a recipe's `audio`. For a JSON Schema, convert it with `io: 'input'`. */
export const audioTestOrList = z
  .union([audioSection, namedTests])
  .describe('The audio test, or a list of named ones. Each plays a tone on each output and judges what comes back.');
