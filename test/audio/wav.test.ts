import path from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { readCaptureFile } from '../../src/audio/capture-file.js';
import { decodePcm, encodePcm } from '../../src/audio/pcm.js';
import { SAMPLE_FORMATS } from '../../src/audio/spec.js';
import { decodeWav, encodeWav } from '../../src/audio/wav.js';
import { InputError } from '../../src/core/errors.js';
import { scratch } from '../support/scratch.js';
import { specOf } from './loops.js';

const bytes = (text) => Buffer.from(text.replace(/ /g, ''), 'hex');
const values = (samples) => samples.map((channel) => [...channel]);

function chunk(id, body, size = body.length) {
  const header = Buffer.alloc(8, id);
  header.writeUInt32LE(size, 4);
  return Buffer.concat([header, body, Buffer.alloc(body.length % 2)]);
}

const riff = (...chunks) => chunk('RIFF', Buffer.concat([Buffer.from('WAVE'), ...chunks]));
/** Tag, one channel, 48000 Hz, bytes a second, block size, bits. */
const format = (tag, size, bits, extra = '') =>
  chunk('fmt ', bytes(`${tag} 0100 80bb0000 00000000 ${size} ${bits} ${extra}`));
const extensible = (tag) => `1600 1800 04000000 ${tag} 0000 0000 1000 8000 00aa00389b71`;
const S16 = format('0100', '0200', '1000');
const HALVES = bytes('0040 00c0');

it.each([
  ['U8', '00 c0 ff'],
  ['S16_LE', '0080 0040 ff7f'],
  ['S24_3LE', '000080 000040 ffff7f'],
  ['S24_LE', '000080ff 00004000 ffff7f00'],
  ['S32_LE', '00000080 00000040 ffffff7f'],
])('%s holds -1, 0.5 and a clipped 2 as ALSA lays them out', (name, expected) => {
  expect(encodePcm([Float64Array.of(-1, 0.5, 2)], name)).toEqual(bytes(expected));
  expect(values(decodePcm(bytes(expected), name, 1))).toEqual([[-1, 0.5, expect.closeTo(1, 1)]]);
});

describe('reads 0.5 and -0.5 from', () => {
  it.each([
    [
      'odd chunks around the data',
      riff(chunk('JUNK', bytes('010203')), S16, chunk('data', HALVES), chunk('LIST', bytes('ff'))),
    ],
    ["a killed arecord's header", riff(S16, chunk('data', HALVES, 2 ** 31))],
    ['a header whose size was never filled in', riff(S16, chunk('data', HALVES, 0))],
    ['data that ends in half a frame', riff(S16, chunk('data', bytes('0040 00c0 11')))],
    [
      'extensible 24 bits in 32',
      riff(format('feff', '0400', '2000', extensible('0100')), chunk('data', bytes('00000040 000000c0'))),
    ],
    ["arecord's S24_LE", riff(format('0100', '0400', '1800'), chunk('data', bytes('00004000 0000c000')))],
    ['floats', riff(format('0300', '0400', '2000'), chunk('data', bytes('0000003f 000000bf')))],
    [
      'extensible doubles',
      riff(
        format('feff', '0800', '4000', extensible('0300')),
        chunk('data', bytes('000000000000e03f 000000000000e0bf')),
      ),
    ],
  ])('%s', (_, file) => {
    const { rate, samples } = decodeWav(file, 'a.wav');
    expect([rate, values(samples)]).toEqual([48_000, [[0.5, -0.5]]]);
  });

  it('S24_LE that is labelled as 32 bits, only if the recipe says S24_LE', async () => {
    const file = riff(format('0100', '0400', '2000'), chunk('data', bytes('00004000 0000c0ff')));
    const name = path.join(scratch({ 'a.wav': file }), 'a.wav');
    const read = async (recipeFormat) =>
      values((await readCaptureFile(specOf({ outputs: 1, format: recipeFormat }), name)).samples);
    expect(await read('S24_LE')).toEqual([[0.5, -0.5]]);
    expect(await read('S32_LE')).toEqual([[0.5 / 256, -0.5 / 256]]);
  });
});

it.each([
  [Buffer.alloc(0), 'is empty'],
  [Buffer.from('OggS and so on'), 'is not a WAV file'],
  [riff(S16), 'has no data chunk'],
  [riff(chunk('data', HALVES)), 'has no format chunk'],
  [riff(format('0700', '0100', '0800'), chunk('data', HALVES)), 'neither PCM'],
  [riff(format('0100', '0100', '0800'), chunk('data', Buffer.alloc(2 ** 25 + 2))), 'more than the limit'],
])('refuses bad file %#', (file, message) => {
  expect(() => decodeWav(file, 'a.wav')).toThrow(message);
});

it.each([
  [{ outputs: 1, rate: 44_100 }, 'is at 48000 Hz, but audio.rate is 44100'],
  [{ outputs: 2 }, 'is 1, but audio.capture.channels is 2'],
])('refuses a mono file at 48 kHz for the recipe %j', async (section, message) => {
  const name = path.join(scratch({ 'a.wav': riff(S16, chunk('data', HALVES)) }), 'a.wav');
  await expect(readCaptureFile(specOf(section), name)).rejects.toThrow(message);
});

it('reads back what it wrote', () => {
  const stored = fc.tuple(
    fc.constantFrom(...SAMPLE_FORMATS),
    fc.integer({ min: 1, max: 16 }),
    fc.uint8Array({ minLength: 64, maxLength: 300 }),
  );
  fc.assert(
    fc.property(stored, ([name, channels, pcm]) => {
      const samples = decodePcm(pcm, name, channels);
      expect(decodeWav(encodeWav(samples, 44_100, name), 'a.wav')).toMatchObject({ rate: 44_100, samples });
    }),
  );
});

it('gives samples or its own error for a cut and mutated file', () => {
  const file = riff(format('feff', '0400', '2000', extensible('0100')), chunk('data', Buffer.alloc(40, 7)));
  const changes = fc.array(fc.tuple(fc.nat(file.length - 1), fc.constantFrom(0, 1, 3, 4, 0x7f, 0xfe, 0xff)), {
    maxLength: 4,
  });
  fc.assert(
    fc.property(fc.nat(2 * file.length), changes, (length, edits) => {
      const damaged = Buffer.from(file);
      for (const [at, value] of edits) damaged[at] = value;
      try {
        const { samples } = decodeWav(damaged.subarray(0, length), 'a.wav');
        if (samples.length * samples[0].length > file.length) throw new RangeError('more samples than bytes');
      } catch (error) {
        expect(error).toBeInstanceOf(InputError);
      }
    }),
    { numRuns: 1000 },
  );
});
