/** Converts between ALSA's interleaved sample formats and numbers. */
import type { SampleFormat } from './spec.js';

/** One array per channel, all of one length, with full scale at -1 and just under 1. */
export type Samples = readonly Float64Array[];

/** The bits that carry the value, and the bytes that hold them. */
export const SAMPLE_LAYOUT: Readonly<Record<SampleFormat, { readonly bits: number; readonly bytes: number }>> = {
  U8: { bits: 8, bytes: 1 },
  S16_LE: { bits: 16, bytes: 2 },
  S24_LE: { bits: 24, bytes: 4 },
  S24_3LE: { bits: 24, bytes: 3 },
  S32_LE: { bits: 32, bytes: 4 },
};

/** The size of one sample of every channel. */
export function frameBytes(format: SampleFormat, channels: number): number {
  return SAMPLE_LAYOUT[format].bytes * channels;
}

/** The length of each channel. */
export function frameCount(samples: Samples): number {
  return samples[0]?.length ?? 0;
}

/** Rounds, clips and interleaves. */
export function encodePcm(samples: Samples, format: SampleFormat): Buffer {
  const { bits, bytes } = SAMPLE_LAYOUT[format];
  const fullScale = 2 ** (bits - 1);
  const bias = format === 'U8' ? fullScale : 0;
  const stride = frameBytes(format, samples.length);
  const pcm = Buffer.alloc(frameCount(samples) * stride);
  samples.forEach((channel, index) => {
    for (let frame = 0, at = index * bytes; frame < channel.length; frame++, at += stride) {
      const value = Math.max(-fullScale, Math.min(fullScale - 1, Math.round((channel[frame] ?? 0) * fullScale)));
      for (let byte = 0; byte < bytes; byte++) pcm[at + byte] = (value + bias) >> (8 * byte);
    }
  });
  return pcm;
}

/** Splits raw PCM into channels. A last, partial frame is dropped, and so is the padding byte of S24_LE. */
export function decodePcm(pcm: Uint8Array, format: SampleFormat, channels: number): Samples {
  const { bits, bytes } = SAMPLE_LAYOUT[format];
  const stride = frameBytes(format, channels);
  const signFlip = format === 'U8' ? 1 << 31 : 0;
  return Array.from({ length: channels }, (_, index) => {
    const channel = new Float64Array(Math.floor(pcm.length / stride));
    for (let frame = 0, at = index * bytes; frame < channel.length; frame++, at += stride) {
      // Each byte enters at the top, so the sign ends up in bit 31 whatever the width.
      let word = 0;
      for (let byte = 0; byte < bits / 8; byte++) word = (word >>> 8) | ((pcm[at + byte] ?? 0) << 24);
      channel[frame] = (word ^ signFlip) / 2 ** 31;
    }
    return channel;
  });
}
