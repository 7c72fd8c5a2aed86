/** What the emulated sound card is made of. Everything has a default: `{}` is a stereo codec with a loopback plug. */

import type { Wiring } from '../audio/analog-loop.js';
import { type StartUp, USUAL_START_UP } from '../audio/start-up.js';

export type Direction = 'playback' | 'capture';

/** One direction of the card. */
interface PcmOptions {
  readonly device: number;
  /** The one that is wired and can be opened. Default 0. */
  readonly subdevice?: number;
  /** The most channels that it takes. */
  readonly channels: number;
  /** In place of the loop's. */
  readonly formats?: readonly string[];
  /** The card that has it, in place of the loop's own. */
  readonly card?: { readonly id: string; readonly name: string };
  /** That card belongs to the computer at the other end of the cable. */
  readonly on?: 'station';
}

interface CommonControl {
  readonly name: string;
  /** How many values it has. Default 1. */
  readonly count?: number;
  /** The raw value after boot. Default 0. */
  readonly initial?: number | boolean;
  /** The side of the loop that it acts on. Without this it only holds its value. */
  readonly path?: Direction;
  /** The direction whose card has it. Default: playback. */
  readonly on?: Direction;
}

/** A mixer control. `passes` is the position in which a switch (default: on) or an enumeration lets sound through. */
export type ControlOptions = CommonControl &
  (
    | { readonly type: 'switch'; readonly passes?: boolean }
    | { readonly type: 'enum'; readonly items: readonly string[]; readonly passes?: string }
    | {
        readonly type: 'integer';
        readonly min?: number;
        readonly max: number;
        /** Without `db`, the one value that lets sound through. Default: any. */
        readonly passes?: number;
        /** With `mute`, the lowest value is silence. `unity` is the setting that leaves the loop's level alone. */
        readonly db?: { readonly min: number; readonly step: number; readonly mute?: boolean; readonly unity?: number };
      }
  );

/** A card with one loop. In a list of them, those with one `id` are loops of the same card. */
export interface SoundCardOptions {
  /** The name by which a fault's `test` chooses this loop. */
  readonly test?: string;
  /** Default `emulated`. */
  readonly id?: string;
  readonly name?: string;
  readonly playback?: PcmOptions;
  readonly capture?: PcmOptions;
  /** Default: U8, S16_LE, S24_LE, S24_3LE and S32_LE. */
  readonly formats?: readonly string[];
  /** Default: the usual ones from 8 to 192 kHz. */
  readonly rates?: readonly number[];
  /** The DMA engine refuses a period that is not a multiple of this. */
  readonly periodAlignBytes?: number;
  /** Whether the card takes interleaved frames. Default true; otherwise it wants a buffer per channel. */
  readonly interleaved?: boolean;
  /** The default ones start at unity gain. */
  readonly controls?: readonly ControlOptions[];
  /** The card appears once all of these are loaded. */
  readonly modules?: readonly string[];
  /** Channels count from 1. Default: output n to input n. */
  readonly wiring?: readonly Wiring[];
  /**
   * What the inputs carry. `analog` (the default) and `digital` loop the outputs back. As on Linux's pcmtest card,
   * `pattern` repeats a byte pattern per channel and `random` is noise.
   */
  readonly fill?: 'analog' | 'digital' | 'pattern' | 'random';
  /** For `fill: pattern`, and for the check of what is played. Default: `abacaba` on every channel, as pcmtest. */
  readonly patterns?: readonly string[];
  /** From an output to an input. Default 1 ms. */
  readonly delayMs?: number;
  /** The loop is a speaker and a microphone, which lose the bass. */
  readonly acoustic?: boolean;
  /** What an analog loop does each time a stream starts. Default: a mute, a fade, a pop and an offset. */
  readonly startUp?: StartUp;
}

/** A card's options, with the defaults filled in. */
export type CardModel = Required<SoundCardOptions>;

const DEFAULT_CONTROLS: readonly ControlOptions[] = [
  {
    name: 'PCM Playback Volume',
    type: 'integer',
    count: 2,
    max: 192,
    initial: 180,
    db: { min: -90, step: 0.5, mute: true },
    path: 'playback',
  },
  { name: 'Lineout Playback Switch', type: 'switch', count: 2, initial: true, path: 'playback' },
  {
    name: 'Capture Volume',
    type: 'integer',
    count: 2,
    max: 23,
    initial: 8,
    db: { min: -12, step: 1.5 },
    path: 'capture',
  },
  { name: 'Capture Mux', type: 'enum', items: ['MIC_IN', 'LINE_IN'], initial: 1, passes: 'LINE_IN', path: 'capture' },
];

/** Fills in the defaults. */
export function cardModel(options: SoundCardOptions): CardModel {
  const { playback = { device: 0, channels: 2 }, capture = { device: 0, channels: 2 } } = options;
  const pairs = Math.min(playback.channels, capture.channels);
  return {
    test: '',
    id: 'emulated',
    name: options.id ?? 'Emulated codec',
    formats: ['U8', 'S16_LE', 'S24_LE', 'S32_LE', 'S24_3LE'],
    rates: [8000, 11025, 16000, 22050, 32000, 44100, 48000, 64000, 88200, 96000, 176400, 192000],
    periodAlignBytes: 1,
    interleaved: true,
    controls: DEFAULT_CONTROLS,
    modules: [],
    wiring: Array.from({ length: pairs }, (_, index) => ({ out: index + 1, in: index + 1 })),
    fill: 'analog',
    patterns: ['abacaba'],
    delayMs: 1,
    acoustic: false,
    startUp: USUAL_START_UP,
    ...options,
    playback,
    capture,
  };
}
