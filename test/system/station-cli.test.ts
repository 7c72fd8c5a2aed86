// The station command as a user runs it, on emulated boards.
import fs from 'node:fs';
import { expect, it } from 'vitest';
import { productFiles } from '../station/product.js';
import { flashline } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

const EMULATED = ['station', 'recipe.yaml', '--emulate', '--instant'];

it('runs an emulated line, whose JSON, records and exit status agree', async () => {
  const cwd = scratch(productFiles());
  const run = await flashline([...EMULATED, '--units', '6', '--records', 'r.sqlite', '--json'], {
    cwd,
    stdin: 'ignore',
  });
  const { units, counters } = JSON.parse(run.stdout);
  expect([run.exitCode, counters], run.all).toMatchObject([1, { pass: 5, fail: 1 }]);
  expect(run.stderr).toMatch(/FAIL +UQ7-000\d .*\[verify-mismatch\]/);
  const listed = await flashline(['records', 'list', '--records', 'r.sqlite', '--json'], { cwd });
  const verdicts = (items) => items.map(({ id, serial, verdict }) => `${id} ${serial} ${verdict}`).sort();
  expect(verdicts(JSON.parse(listed.stdout).records)).toEqual(verdicts(units));
});

it("takes a scan from stdin, stops at Ctrl-C, and keeps emulated boards out of the user's records", async () => {
  const identity = { serial: { scan: true }, mac: { first: '02:00:00:00:10:00', count: 9 } };
  const child = flashline([...EMULATED, '--slots', '1'], { cwd: scratch(productFiles({ identity })) });
  child.stdin.write('LABEL-7\r\n');
  child.stdout.on('data', (text) => String(text).includes('PASS') && child.kill('SIGINT'));
  const { exitCode, stdout } = await child;
  expect([exitCode, stdout]).toEqual([130, expect.stringMatching(/PASS +LABEL-7 .*1 unit: 1 pass/s)]);
  expect(fs.existsSync(`${process.env.XDG_DATA_HOME}/flashline/records.sqlite`)).toBe(false);
});

it("refuses the emulator's options on a real line", async () => {
  const { exitCode, stderr } = await flashline(['station', 'recipe.yaml', '--faulty', '5']);
  expect([exitCode, stderr]).toEqual([2, expect.stringContaining('--faulty is for emulated boards')]);
});
