// `flashline audio` as a user runs it.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it } from 'vitest';
import { encodeWav } from '../../src/audio/wav.js';
import { loadRecipe } from '../../src/recipe/load.js';
import { named, record, specOf } from '../audio/loops.js';
import { flashline } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

const RECIPE = 'version: 1\nname: unit\naudio:\n  card: test\n  rate: ${RATE:-8000}\n';
const spec = specOf({ rate: 8000 });
const wav = (loop, rate = 8000) => encodeWav(record(spec, loop).samples, rate, 'S16_LE');

function inFolder(files = {}) {
  const cwd = scratch({ 'r.yaml': RECIPE, ...files });
  const audio = async (...args) => {
    const run = await flashline(['audio', ...args], { cwd });
    return { ...run, json: args.includes('--json') ? JSON.parse(run.stdout) : undefined };
  };
  return { audio, read: (name) => fs.readFileSync(path.join(cwd, name), 'utf8'), cwd };
}

describe('flashline audio', () => {
  it('passes its own stimulus', async () => {
    const { audio } = inFolder();
    await audio('stimulus', 'r.yaml', '--output', 's.raw', '--set', 'RATE=11025');
    const { exitCode, stdout } = await audio('analyze', 'r.yaml', 's.raw', '--set', 'RATE=11025');
    expect([exitCode, stdout.split('\n').at(-1)]).toEqual([0, 'PASS  test, 11025 Hz, S16_LE, 2 out, 2 in']);
  });

  it('fails a dead input on the emulated card, keeps its capture and reports it', async () => {
    const { audio, read } = inFolder();
    const test = await audio(
      'test',
      'r.yaml',
      '--emulate',
      '--fault',
      'silent:channel=2',
      '--report',
      'r.html',
      '--json',
    );
    expect([test.exitCode, named(test.json)]).toEqual([1, ['silent:2']]);
    expect(read('r.html')).toContain('input 2 is silent');
    const again = await audio('analyze', 'r.yaml', test.json.capture, '--json');
    expect([again.exitCode, again.json.faults]).toEqual([1, test.json.faults]);
  });

  it('prints limits that can be appended to the recipe', async () => {
    const { audio, cwd } = inFolder({ 'a.wav': wav({ gainDb: -6 }), 'b.wav': wav({ gainDb: -6.4 }) });
    fs.appendFileSync(path.join(cwd, 'r.yaml'), (await audio('limits', 'r.yaml', 'a.wav', 'b.wav')).stdout);
    expect((await loadRecipe(path.join(cwd, 'r.yaml'))).audio.limits).toMatchObject({
      gainDb: -6.2,
      gainToleranceDb: 0.8,
    });
  });

  it.each([
    [['analyze', 'r.yaml', 'fast.wav'], 'capture-mismatch'],
    [['analyze', 'r.yaml', 'fast.wav', '--report', './fast.wav'], 'file-unwritable'],
    [['test', 'r.yaml'], 'recipe-invalid'],
    [['test', 'r.yaml', '--emulate', '--fault', 'silent:channel=3'], 'emulator-option'],
  ])('refuses %j', async (args, code) => {
    const { exitCode, json } = await inFolder({ 'fast.wav': wav({}, 16_000) }).audio(...args, '--json');
    expect([exitCode, json.error.code]).toEqual([2, code]);
  });
});
