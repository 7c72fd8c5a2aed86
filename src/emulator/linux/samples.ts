/** The card's own conversion between interleaved frames and numbers from -1 to 1. */

interface Format {
  /** As aplay describes it. */
  readonly description: string;
  readonly bytes: number;
  readonly bits: number;
}

/** The formats that the card can be given, by ALSA's names. */
export const FORMATS: ReadonlyMap<string, Format> = new Map([
  ['U8', { description: 'Unsigned 8 bit', bytes: 1, bits: 8 }],
  ['S16_LE', { description: 'Signed 16 bit Little Endian', bytes: 2, bits: 16 }],
  ['S24_LE', { description: 'Signed 24 bit Little Endian', bytes: 4, bits: 24 }],
  ['S32_LE', { description: 'Signed 32 bit Little Endian', bytes: 4, bits: 32 }],
  ['S24_3LE', { description: 'Signed 24 bit Little Endian in 3bytes', bytes: 3, bits: 24 }],
]);

/** What a stream was set up with. */
export interface StreamParameters {
  readonly access: 'RW_INTERLEAVED' | 'RW_NONINTERLEAVED';
  readonly formatName: string;
  readonly format: Format;
  readonly channels: number;
  readonly rate: number;
  readonly periodFrames: number;
  readonly bufferFrames: number;
}

export function bytesPerFrame({ format, channels }: Pick<StreamParameters, 'format' | 'channels'>): number {
  return format.bytes * channels;
}

/** One channel of `data`, as numbers. */
export function readChannel(data: Buffer, parameters: StreamParameters, channel: number): Float64Array {
  const { bytes, bits } = parameters.format;
  const stride = bytesPerFrame(parameters);
  const fullScale = 2 ** (bits - 1);
  const values = new Float64Array(Math.floor(data.length / stride));
  for (let frame = 0, at = channel * bytes; frame < values.length; frame++, at += stride) {
    values[frame] = (bits === 8 ? data.readUInt8(at) - fullScale : data.readIntLE(at, bits / 8)) / fullScale;
  }
  return values;
}

/** Stores numbers as one channel of `data`. */
export function writeChannel(data: Buffer, parameters: StreamParameters, channel: number, values: Float64Array): void {
  const { bytes, bits } = parameters.format;
  const stride = bytesPerFrame(parameters);
  const fullScale = 2 ** (bits - 1);
  for (let frame = 0, at = channel * bytes; frame < values.length; frame++, at += stride) {
    const word = Math.min(Math.max(Math.round((values[frame] ?? 0) * fullScale), -fullScale), fullScale - 1);
    if (bits === 8) data.writeUInt8(word + fullScale, at);
    else data.writeIntLE(word, at, bytes);
  }
}

/** Signed samples as U8, cut and not rounded, as alsa-lib's linear plugin does it. */
export function topBytes(data: Buffer, { bytes, bits }: Format): Buffer {
  const top = Buffer.alloc(Math.floor(data.length / bytes));
  for (let sample = 0; sample < top.length; sample++) top[sample] = (data[sample * bytes + bits / 8 - 1] ?? 0) ^ 0x80;
  return top;
}

/** Interleaved frames in which each channel repeats its own bytes, as Linux's sound/drivers/pcmtest.c fills them. */
export function patternFrames(patterns: readonly Uint8Array[], parameters: StreamParameters, frames: number): Buffer {
  const { bytes } = parameters.format;
  const data = Buffer.alloc(frames * bytesPerFrame(parameters));
  for (let at = 0; at < data.length; at++) {
    const sample = Math.floor(at / bytes);
    const pattern = patterns[(sample % parameters.channels) % patterns.length] ?? [];
    data[at] = pattern[(Math.floor(sample / parameters.channels) * bytes + (at % bytes)) % pattern.length] ?? 0;
  }
  return data;
}
