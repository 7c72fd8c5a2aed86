/** Reads and writes WAV files: PCM and floating point, plain and extensible. */
import { InputError } from '../core/errors.js';
import { decodePcm, encodePcm, frameBytes, SAMPLE_LAYOUT, type Samples } from './pcm.js';
import type { SampleFormat } from './spec.js';

/** A decoded file. */
export interface Wav {
  readonly rate: number;
  readonly format: SampleFormat | 'FLOAT_LE' | 'FLOAT64_LE';
  readonly samples: Samples;
}

const TAG = { pcm: 1, float: 3, extensible: 0xfffe };
const RIFF_HEADER_BYTES = 12;
const CHUNK_HEADER_BYTES = 8;
const FORMAT_BYTES = { plain: 16, extensible: 40 };
const MAX_CHANNELS = 64;
/** Each sample takes eight bytes once decoded. This is 10 s of 16 channels at 192 kHz, or 160 s of 4 at 48 kHz. */
const MAX_SAMPLES = 32 * 2 ** 20;

function invalid(path: string, why: string): InputError {
  return new InputError('capture-invalid', `${path} ${why}`, {
    hint: 'Record a PCM WAV file with "arecord -t wav", or name a file without a header *.raw.',
  });
}

/** Refuses more samples than `MAX_SAMPLES`, before they are decoded. */
export function checkSampleCount(path: string, count: number): void {
  if (count <= MAX_SAMPLES) return;
  throw new InputError('file-too-large', `${path} holds more than the limit of ${MAX_SAMPLES} samples`, {
    hint: 'Cut the recording down to a few seconds around the signal.',
  });
}

function findChunks(file: Buffer, path: string): { format: Buffer; data: Buffer } {
  let format: Buffer | undefined;
  for (let at = RIFF_HEADER_BYTES; at + CHUNK_HEADER_BYTES <= file.length; ) {
    const [id, size] = [file.toString('latin1', at, at + 4), file.readUInt32LE(at + 4)];
    const body = at + CHUNK_HEADER_BYTES;
    if (id === 'fmt ') format = file.subarray(body, body + size);
    if (id === 'data' && format) {
      // A recorder that was killed, or wrote to a pipe, leaves a size of zero or one far too large.
      return { format, data: file.subarray(body, size === 0 ? file.length : body + size) };
    }
    at = body + size + (size % 2);
  }
  throw invalid(path, `is cut short or damaged: it has no ${format ? 'data' : 'format'} chunk`);
}

function sampleFormatOf(chunk: Buffer, sampleBytes: number): Wav['format'] | undefined {
  const extensible = chunk.readUInt16LE(0) === TAG.extensible && chunk.length >= FORMAT_BYTES.extensible;
  const tag = chunk.readUInt16LE(extensible ? 24 : 0);
  if (tag === TAG.float) return ({ 4: 'FLOAT_LE', 8: 'FLOAT64_LE' } as const)[sampleBytes];
  if (tag !== TAG.pcm) return undefined;
  // arecord writes S24_LE as 24 bits in four bytes, in the low three. The standard's way is 32 bits, of which 24 are valid.
  if (sampleBytes === 4 && chunk.readUInt16LE(14) === 24) return 'S24_LE';
  return ({ 1: 'U8', 2: 'S16_LE', 3: 'S24_3LE', 4: 'S32_LE' } as const)[sampleBytes];
}

function decodeFloats(data: Buffer, sampleBytes: number, channels: number): Samples {
  const frames = Math.floor(data.length / (sampleBytes * channels));
  return Array.from({ length: channels }, (_, channel) =>
    new Float64Array(frames).map((_, frame) => {
      const at = (frame * channels + channel) * sampleBytes;
      return sampleBytes === 4 ? data.readFloatLE(at) : data.readDoubleLE(at);
    }),
  );
}

/** Decodes the file whose bytes are `file`. One that is cut short gives the frames that it has. */
export function decodeWav(file: Buffer, path: string): Wav {
  if (file.toString('latin1', 0, 4) !== 'RIFF' || file.toString('latin1', 8, 12) !== 'WAVE') {
    throw invalid(path, file.length === 0 ? 'is empty' : 'is not a WAV file');
  }
  const { format: chunk, data } = findChunks(file, path);
  if (chunk.length < FORMAT_BYTES.plain) throw invalid(path, 'is damaged: its format chunk is too short');
  const channels = chunk.readUInt16LE(2);
  if (channels < 1 || channels > MAX_CHANNELS) throw invalid(path, `is damaged: it claims ${channels} channels`);
  const sampleBytes = chunk.readUInt16LE(12) / channels;
  const format = sampleFormatOf(chunk, sampleBytes);
  if (format === undefined) throw invalid(path, 'holds neither PCM of 8 to 32 bits nor floating point');
  checkSampleCount(path, data.length / sampleBytes);
  const samples =
    format === 'FLOAT_LE' || format === 'FLOAT64_LE'
      ? decodeFloats(data, sampleBytes, channels)
      : decodePcm(data, format, channels);
  return { rate: chunk.readUInt32LE(4), format, samples };
}

function chunkOf(id: string, body: Buffer): Buffer {
  const header = Buffer.alloc(CHUNK_HEADER_BYTES, id);
  header.writeUInt32LE(body.length, 4);
  return Buffer.concat([header, body, Buffer.alloc(body.length % 2)]);
}

/** A WAV file with the plain header that every reader takes. S24_LE is packed, since programs disagree on its padding. */
export function encodeWav(samples: Samples, rate: number, format: SampleFormat): Buffer {
  const stored = format === 'S24_LE' ? 'S24_3LE' : format;
  const blockAlign = frameBytes(stored, samples.length);
  const description = Buffer.alloc(FORMAT_BYTES.plain);
  description.writeUInt16LE(TAG.pcm, 0);
  description.writeUInt16LE(samples.length, 2);
  description.writeUInt32LE(rate, 4);
  description.writeUInt32LE(rate * blockAlign, 8);
  description.writeUInt16LE(blockAlign, 12);
  description.writeUInt16LE(SAMPLE_LAYOUT[stored].bits, 14);
  const chunks = [chunkOf('fmt ', description), chunkOf('data', encodePcm(samples, stored))];
  return chunkOf('RIFF', Buffer.concat([Buffer.from('WAVE'), ...chunks]));
}
