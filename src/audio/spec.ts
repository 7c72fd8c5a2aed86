/** What an audio test is asked to do: a recipe's `audio` section after validation. */

export const SAMPLE_FORMATS = ['U8', 'S16_LE', 'S24_LE', 'S24_3LE', 'S32_LE'] as const;
/** ALSA's names. S24_LE keeps 24 bits in the low three bytes of four. */
export type SampleFormat = (typeof SAMPLE_FORMATS)[number];

export const PRESETS = [
  'line',
  'speaker',
  'sgtl5000',
  'pcm3168a',
  'tlv320aic3x',
  'wm8960',
  'wm8962',
  'es7210-es8156',
] as const;
/** A set of starting limits: any cable loop, a speaker heard by a microphone, or a cable loop on a known codec. */
export type Preset = (typeof PRESETS)[number];

export const DIRECTIONS = ['playback', 'capture'] as const;
export type Direction = (typeof DIRECTIONS)[number];

/** One direction of the test. streams.ts fills in what it leaves to the test. */
export interface StreamSpec {
  /** `station` is a card of the computer that runs flashline. */
  readonly on?: 'board' | 'station' | undefined;
  readonly card?: string | undefined;
  /** The first that the card offers is used. */
  readonly formats?: readonly SampleFormat[] | undefined;
  /** For this direction's card, after the test's own `mixer`. */
  readonly mixer?: readonly MixerSetting[] | undefined;
  readonly device: number;
  readonly subdevice?: number | undefined;
  readonly channels: number;
}

/** An output that is wired to an input. Both count from 1. */
export interface LoopPath {
  readonly out: number;
  readonly in: number;
  /** What this path changes in the test's limits. */
  readonly limits?: LimitChanges | undefined;
}

/** `text` is the value as typed. An enumerated control goes by it whatever the kind: an item may be named `6dB`. */
export type MixerValue = { readonly text: string } & (
  | { readonly kind: 'raw'; readonly raw: number }
  | { readonly kind: 'db'; readonly db: number }
  | { readonly kind: 'mute' }
  | { readonly kind: 'switch'; readonly on: boolean }
  | { readonly kind: 'item' }
);

/** A control, by its name in `amixer controls`. One value is for all of its channels. */
export interface MixerSetting {
  readonly control: string;
  readonly values: readonly MixerValue[];
}

/** A kernel module to load, with its `name=value` parameters. */
export interface KernelModule {
  readonly name: string;
  readonly parameters: readonly string[];
}

/** A bound, or `off` for a quantity that is measured but not judged. */
export type Limit = number | 'off';

/** What a good unit stays within. The schema in recipe/audio-section.ts describes each. */
export interface AudioLimits {
  readonly gainDb: number;
  readonly gainToleranceDb: number;
  readonly balanceDb: Limit;
  readonly responseDb: Limit;
  readonly thdnDb: Limit;
  readonly noiseDbfs: Limit;
  readonly humDbfs: Limit;
  readonly crosstalkDb: Limit;
  readonly dcPercent: Limit;
  readonly clockPpm: number;
  readonly polarity: 'normal' | 'inverted' | 'alike' | 'any';
  readonly ultrasonicDbfs: Limit;
  readonly buzzDb: Limit;
  readonly skewMs: Limit;
  readonly medium: 'analog' | 'air' | 'any';
  readonly settleMs: number;
}

export type LimitChanges = { readonly [Key in keyof AudioLimits]?: AudioLimits[Key] | undefined };

/** One test, with its defaults filled in. */
export interface AudioSpec {
  /** Every test of a list has one. */
  readonly name?: string | undefined;
  /** The id or name in /proc/asound/cards of the board's card. */
  readonly card: string;
  readonly rate: number;
  /** The capture's, which is the one that is judged. */
  readonly format: SampleFormat;
  readonly playback: StreamSpec;
  readonly capture: StreamSpec;
  /** Never empty. Inputs that are not listed are not judged. */
  readonly loopback: readonly LoopPath[];
  readonly modules: readonly KernelModule[];
  /** In the order in which they are set. */
  readonly mixer: readonly MixerSetting[];
  readonly restoreMixer: boolean;
  /** Settings that must silence every path. */
  readonly mutedBy?: readonly MixerSetting[] | undefined;
  readonly periodFrames?: number | undefined;
  readonly bufferFrames?: number | undefined;
  /** A period must be a multiple of this many bytes, in both directions. */
  readonly alignBytes?: number | undefined;
  /** How many times the streams are started. */
  readonly starts: number;
  /** How long the loop gets to settle after each start. `warmUpBlocks` has the defaults. */
  readonly startupMs?: number | undefined;
  /** How long the signal is searched for gaps and clicks. */
  readonly listenMs?: number | undefined;
  /** The level of each output's tone. */
  readonly toneDbfs: number;
  /** Set for a digital loop: this many top bits of every sample must come back unchanged. */
  readonly exactBits?: number | undefined;
  readonly preset: Preset;
  /** What the recipe changes in the preset; `resolveLimits` gives the whole set. */
  readonly limits: LimitChanges;
}

/** A recipe's `audio`: one test, or a list of named ones. */
export type AudioSection = AudioSpec | readonly AudioSpec[];

/** The tests in their order. */
export function audioTests(section: AudioSection | undefined): AudioSpec[] {
  return [section ?? []].flat();
}
