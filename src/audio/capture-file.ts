/** Recordings as files: WAV, or raw samples in the recipe's format when the name ends in .raw. */
import { MiB } from '../core/bytes.js';
import { InputError } from '../core/errors.js';
import { readSmallFile } from '../core/text-file.js';
import { decodePcm, encodePcm, SAMPLE_LAYOUT, type Samples } from './pcm.js';
import type { AudioSpec } from './spec.js';
import { checkSampleCount, decodeWav, encodeWav } from './wav.js';

/** A file's samples, and anything that had to be assumed to read them. */
export interface CaptureFile {
  readonly samples: Samples;
  readonly notes: readonly string[];
}

const MAX_FILE_BYTES = 256 * MiB;
/** What a 24-bit sample in the low three bytes is worth when the word is read as 32 bits. */
const LOW_24_BITS = 2 ** -8;

const isRaw = (path: string): boolean => /\.raw$/i.test(path);

/** The top byte of such words is all zeros or a copy of the sign. */
function fitsLow24Bits(samples: Samples): boolean {
  return samples.every((signal) => signal.every((value) => value >= -LOW_24_BITS && value < 2 * LOW_24_BITS));
}

function mismatch(message: string, spec: AudioSpec): InputError {
  return new InputError('capture-mismatch', message, {
    hint: `Record with "arecord -f ${spec.format} -r ${spec.rate} -c ${spec.capture.channels}", or correct the recipe.`,
  });
}

/** Reads a recording, refusing one whose rate or channel count is not the recipe's. Any sample format will do. */
export async function readCaptureFile(spec: AudioSpec, path: string): Promise<CaptureFile> {
  const file = await readSmallFile('the recording', path, MAX_FILE_BYTES);
  const { channels } = spec.capture;
  if (isRaw(path)) {
    checkSampleCount(path, file.length / SAMPLE_LAYOUT[spec.format].bytes);
    return { samples: decodePcm(file, spec.format, channels), notes: [] };
  }
  const { rate, format, samples } = decodeWav(file, path);
  if (rate !== spec.rate) throw mismatch(`${path} is at ${rate} Hz, but audio.rate is ${spec.rate}`, spec);
  if (samples.length !== channels) {
    throw mismatch(
      `the channel count of ${path} is ${samples.length}, but audio.capture.channels is ${channels}`,
      spec,
    );
  }
  if (spec.format === 'S24_LE' && format === 'S32_LE' && fitsLow24Bits(samples)) {
    return {
      samples: decodePcm(encodePcm(samples, format), spec.format, channels),
      notes: ['The file says 32 bits but holds S24_LE, as arecord 1.2.14 writes it, and was read as S24_LE.'],
    };
  }
  const same = format === spec.format || (format === 'S24_3LE' && spec.format === 'S24_LE');
  return { samples, notes: same ? [] : [`The file holds ${format}, but the limits are those for ${spec.format}.`] };
}

/** The bytes of a file of that name. */
export function encodeAudioFile(spec: AudioSpec, samples: Samples, path: string): Buffer {
  return isRaw(path) ? encodePcm(samples, spec.format) : encodeWav(samples, spec.rate, spec.format);
}
