/**
 * The signal that the test plays. It is made of one block of about 42 ms, a prime number of frames long, in which each
 * output has a tone of its own and three quiet pilots, all with a whole number of cycles. So the block can be looped,
 * and a board on a slow link can build seconds of signal from a few kilobytes.
 */
import { signalBits } from './limits.js';
import { frameCount, type Samples } from './pcm.js';
import type { AudioSpec } from './spec.js';

/** Frequencies, in cycles a block. One cycle a block is about 24 Hz at every rate. */
export interface TonePlan {
  readonly blockFrames: number;
  /** One per output. All are prime, so none is a harmonic of another. */
  readonly tones: readonly number[];
  readonly lowPilot: number;
  /** Each output also plays this plus its tone. The phases of the three give polarity at any delay. */
  readonly highPilot: number;
  readonly toneAmplitude: number;
  readonly pilotAmplitude: number;
}

/** A piece of the stimulus, to be played `repeat` times. */
export interface StimulusPart {
  readonly samples: Samples;
  readonly repeat: number;
}

/** The full stimulus is a warm-up, silence, the signal and silence again. */
export const SILENT_BLOCKS = 6;
export const SIGNAL_BLOCKS = 24;
/** The signal fades in and out, or a coupling capacitor's answer to the step would read as noise. */
export const FADE_SECONDS = 0.005;
/** A compact capture, and the stretch of a full one on which the steady quantities are measured. */
export const STEADY_BLOCKS = 6;

/** The warm-up is the signal 12 dB down: enough to wake an amplifier, and never taken for the signal itself. */
export const WARM_UP_GAIN = 0.25;

/** How long a loop gets to settle: at first, and once it has shown that this is not enough. */
export type Patience = 'usual' | 'longest';

/** An amplifier may stay mute for 500 ms, and an SGTL5000 fades in over 500 ms more. */
const STARTUP_MS: Readonly<Record<Patience, number>> = { usual: 1250, longest: 2000 };
const BLOCK_SECONDS = 2003 / 48_000;
const WIDE_TONES = [41, 59, 73, 97, 47, 67, 83, 103, 43, 53, 61, 71, 79, 89, 101, 107];
const NARROW_TONES = [41, 29, 53, 19, 37, 23, 47, 31, 43, 17, 59, 13, 61, 11, 67, 71];
const WIDE_FROM_RATE = 24_000;
const LOW_PILOT = 4;
const HIGHEST_PILOT = 313;
/** Codec filters are flat up to about this share of the rate. */
const PASSBAND = 0.43;
const PILOT_SHARE = 0.05;

function nearestPrime(from: number, step: 1 | -1): number {
  for (let divisor = 2; divisor * divisor <= from; divisor++) {
    if (from % divisor === 0) return nearestPrime(from + step, step);
  }
  return from;
}

/** The frequencies and levels for a recipe. They never change: a stored capture can be judged again later. */
export function planTones(spec: AudioSpec): TonePlan {
  const blockFrames = nearestPrime(Math.round(spec.rate * BLOCK_SECONDS), 1);
  const tones = spec.rate >= WIDE_FROM_RATE ? WIDE_TONES : NARROW_TONES;
  const room = Math.floor(PASSBAND * blockFrames) - Math.max(...tones);
  const toneAmplitude = 10 ** (spec.toneDbfs / 20);
  return {
    blockFrames,
    tones: tones.slice(0, spec.playback.channels),
    lowPilot: LOW_PILOT,
    highPilot: nearestPrime(Math.min(HIGHEST_PILOT, room), -1),
    toneAmplitude,
    pilotAmplitude: toneAmplitude * PILOT_SHARE,
  };
}

/** The compact stimulus: one block, to be looped with no gap. Every bit of every output has a pattern of its own. */
export function loopBlock(spec: AudioSpec): Samples {
  const plan = planTones(spec);
  const steps = 2 ** (signalBits(spec) - 1);
  return plan.tones.map((tone) =>
    new Float64Array(plan.blockFrames).map((_, frame) => {
      const wave = (cycles: number): number => Math.cos((2 * Math.PI * cycles * frame) / plan.blockFrames);
      const pilots = wave(plan.lowPilot) + wave(plan.highPilot) + wave(plan.highPilot + tone);
      return Math.round((plan.toneAmplitude * wave(tone) + plan.pilotAmplitude * pilots) * steps) / steps;
    }),
  );
}

/** How many frames to cut from the looped block: for every steady fault, or for routing alone after a restart. */
export function stretchFrames(spec: AudioSpec, kind: 'compact' | 'routing'): number {
  return planTones(spec).blockFrames * (kind === 'compact' ? STEADY_BLOCKS : 1);
}

/** The time from a start of the streams to the first frame that is judged. */
export function startupMs(spec: AudioSpec, patience: Patience): number {
  return spec.startupMs ?? STARTUP_MS[patience];
}

/** The warm-up and the silence after it fill the start-up time. It is an odd count, so never as long as the signal. */
export function warmUpBlocks(spec: AudioSpec, patience: Patience = 'usual'): number {
  const blocks = Math.ceil(startupMs(spec, patience) / 1000 / BLOCK_SECONDS) - SILENT_BLOCKS;
  return blocks > 0 ? Math.max(3, blocks | 1) : 0;
}

/** The full stimulus, as blocks and their repeats. */
export function fullStimulusParts(spec: AudioSpec, patience: Patience = 'usual'): readonly StimulusPart[] {
  const block = loopBlock(spec);
  const frames = frameCount(block);
  const fade = (frame: number): number => Math.sin((Math.PI / 2) * Math.min(1, frame / spec.rate / FADE_SECONDS)) ** 2;
  const shaped = (gain: (frame: number) => number): Samples =>
    block.map((channel) => channel.map((value, frame) => value * gain(frame)));
  const silence = { samples: shaped(() => 0), repeat: SILENT_BLOCKS };
  const burst = (blocks: number, gain: number): StimulusPart[] => [
    { samples: shaped((frame) => gain * fade(frame)), repeat: 1 },
    { samples: shaped(() => gain), repeat: blocks - 2 },
    { samples: shaped((frame) => gain * fade(frames - frame)), repeat: 1 },
  ];
  const warmUp = warmUpBlocks(spec, patience);
  return [...(warmUp > 0 ? burst(warmUp, WARM_UP_GAIN) : []), silence, ...burst(SIGNAL_BLOCKS, 1), silence];
}

/** The full stimulus in one piece. */
export function fullStimulus(spec: AudioSpec): Samples {
  const blocks = fullStimulusParts(spec).flatMap(({ samples, repeat }) => Array<Samples>(repeat).fill(samples));
  const { blockFrames, tones } = planTones(spec);
  return tones.map((_, output) => {
    const channel = new Float64Array(blocks.length * blockFrames);
    for (const [index, block] of blocks.entries()) channel.set(block[output] ?? [], index * blockFrames);
    return channel;
  });
}
