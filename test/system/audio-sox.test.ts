// The analysis against files that sox has changed, so that the faults do not come from our own arithmetic.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import { beforeAll, describe, expect, it } from 'vitest';
import { analyzeAudio } from '../../src/audio/analyze.js';
import { readCaptureFile } from '../../src/audio/capture-file.js';
import { loadRecipe } from '../../src/recipe/load.js';
import { named } from '../audio/loops.js';
import { SOX_FAULTS, soxCodec, soxRoom, testThroughSox } from '../audio/sox-loops.js';
import { flashline } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

/** A fair codec: late, 100 ppm fast, AC coupled at both ends and band-limited. */
const CODEC = 'pad 0.0371 0.2 gain -0.4 speed 1.0001 rate -v RATE highpass -1 12 highpass -1 8';

/** Effects, and the faults that they must give. `A + B` mixes the stimulus after A with a signal that B makes. */
const CASES = [
  ['', []],
  ['highpass -2 20', []],
  ['pad 3 3', []],
  ['trim 0.5 fade t 0.5 pad 0.5', []],
  ['fade t 2.5', ['unsettled:1', 'unsettled:2']],
  ['tremolo 3 30', ['pumping:1', 'pumping:2']],
  ['delay 0 0.02', ['skew:2']],
  ['gain 0 + synth 3 whitenoise gain -85', []],
  ['gain 0 + synth 3 pinknoise gain -80', []],
  ['remix 1 0', ['silent:2']],
  ['remix 2 1', ['swapped:1', 'swapped:2']],
  ['remix 1v-1 2', ['inverted:1']],
  ['remix 1 2p-50', ['level:2']],
  ['remix 1p-7.5 2', ['level:1']],
  ['remix 1v2 2', ['clipping:1']],
  ['gain 8 gain -8', ['clipping:1', 'clipping:2']],
  ['contrast 0 gain -3', ['distortion:1', 'distortion:2']],
  ['gain 0 + synth 3 whitenoise gain -55 remix 0 1', ['noise:2']],
  ['gain 0 + synth 3 brownnoise gain -40 remix 1 0', ['noise:1']],
  ['gain 0 + synth 3 sine 3333 gain -50 remix 1 0', ['noise:1']],
  ['gain 0 + synth 3 sine 50 gain -66 remix 1 0', ['hum:1']],
  ['gain 0 + synth 3 sine 60 gain -20 remix 0 1', ['hum:2']],
  ['gain 0 + synth 3 sawtooth 100 gain -50 remix 0 1', ['hum:2']],
  ['dcshift 0.02', ['dc-offset:1', 'dc-offset:2']],
  ['remix -m 1 2,1p-54', ['crosstalk:2']],
  ['remix -m 1v0.5,2v0.5 1v0.5,2v0.5', ['crosstalk:1', 'crosstalk:2']],
  ['speed 1.001 rate -v RATE', ['clock']],
  ['speed 0.91875 rate -v RATE', ['clock']],
  ['pad 3s@1.7', ['dropout:1', 'dropout:2']],
  ['trim 0 =1.6 =1.6002', ['dropout:1', 'dropout:2']],
  ['trim 0 1.9', ['dropout:1', 'dropout:2']],
  ['highpass -1 250', ['response:1', 'response:2']],
  ['lowpass -2 2500', ['response:1', 'response:2']],
  ['gain -200 + synth 3 whitenoise gain -20', ['silent:1', 'silent:2']],
];

describe.each([
  [48_000, 'S32_LE', '-b 32'],
  [44_100, 'S16_LE', '-b 16'],
  [16_000, 'S24_3LE', '-b 24'],
  [96_000, 'S24_LE', '-e floating-point -b 32'],
])('at %d Hz in %s', (rate, format, encoding) => {
  const cwd = scratch({ 'r.yaml': `version: 1\nname: sox\naudio: { card: x, rate: ${rate}, format: ${format} }\n` });
  const sox = (line) => execa('sox', ['-R', ...line.replaceAll('RATE', rate).trim().split(/ +/)], { cwd });

  beforeAll(async () => {
    await flashline(['audio', 'stimulus', 'r.yaml', '--output', 'stimulus.wav'], { cwd, reject: true });
    await sox(`stimulus.wav -b 32 looped.wav ${CODEC}`);
  });

  it.each(CASES)('"%s" gives %j', async (effects, expected) => {
    const [changed, added] = effects.split(' + ');
    await sox(`looped.wav ${encoding} capture.wav ${changed}`);
    if (added) {
      fs.renameSync(path.join(cwd, 'capture.wav'), path.join(cwd, 'changed.wav'));
      await sox(`-r RATE -c 2 -n -b 32 added.wav ${added}`);
      await sox(`-m -v 1 changed.wav -v 1 added.wav ${encoding} capture.wav`);
    }
    const { audio } = await loadRecipe(path.join(cwd, 'r.yaml'));
    const { samples } = await readCaptureFile(audio, path.join(cwd, 'capture.wav'));
    const result = analyzeAudio(audio, [{ kind: 'full', samples }]);
    expect(named(result), JSON.stringify(result.faults.map(({ message }) => message))).toEqual(expected);
  });

  it('measures the level that sox does', async () => {
    const { stdout } = await flashline(['audio', 'analyze', 'r.yaml', 'looped.wav', '--json'], { cwd });
    const { stderr } = await sox('looped.wav -n remix 1 trim 1.4 0.5 stats');
    // sox reads a sine 3.01 dB lower, and the three pilots add 0.03 dB.
    const levelDbfs = Number(/RMS lev dB +(\S+)/.exec(stderr)[1]) + 3.01 - 0.03;
    expect(JSON.parse(stdout).channels[0]).toMatchObject({
      levelDbfs: expect.closeTo(levelDbfs, 1),
      latencyMs: expect.closeTo(37.1, 0),
    });
  });
});

// A slice of bench/audio-sox.ts.
describe('the whole test', () => {
  it.each([
    ['codecs', soxCodec],
    ['speakers in rooms', soxRoom],
  ])('passes good %s', async (_, unitOf) => {
    for (let seed = 0; seed < 6; seed++)
      expect((await testThroughSox(unitOf(seed))).faults, `seed ${seed}`).toEqual([]);
  });

  it.each(Object.entries(SOX_FAULTS))('names %s', async (_, [code, unitOf]) => {
    const { faults } = await testThroughSox(unitOf(1));
    expect([...new Set(faults.map((fault) => fault.code))]).toEqual([code]);
  });
});
