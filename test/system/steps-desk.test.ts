// A recipe's steps at a desk: questions on the terminal and in a program, and what the records then give out.
import { parse } from 'csv-parse/sync';
import { expect, it } from 'vitest';
import { createEmulator, flash, plan } from '../../src/index.js';
import { productFiles } from '../station/product.js';
import { flashline } from '../support/cli.js';
import { closeWithScratch, scratch } from '../support/scratch.js';

const heat = {
  name: 'heat',
  run: ['cat', '/sys/class/thermal/thermal_zone0/temp'],
  measure: { unit: '=1+1', max: 80_000 },
};
const steps = [heat, { name: 'led', when: 'last', ask: 'Is the LED green?' }];
const product = (changes) => scratch(productFiles({ shell: { serial: 'absent' }, steps, ...changes }));

it('asks on the terminal until it has an answer, and exports the measurement', async () => {
  const cwd = product();
  const run = (input, ...args) => flashline([...args, '--records', 'records.db'], { cwd, input });
  const ends = [];
  for (const input of ['\nmaybe\nYes\r\n', 'n\n', '']) ends.push(await run(input, 'flash', 'recipe.yaml', '--emulate'));
  expect(ends.map(({ all }) => /^(PASS|FAIL|ERROR) /m.exec(all)?.[1])).toEqual(['PASS', 'FAIL', 'ERROR']);
  expect(ends[0].all.match(/Is the LED green\? Type y or n/g)).toHaveLength(3);
  expect(ends[1].exitCode).toBe(1);

  const { stdout } = await run('', 'records', 'export', '--format', 'measurements-csv');
  expect(parse(stdout, { columns: true, bom: true })[0]).toMatchObject({
    name: 'heat',
    value: '45000',
    unit: "'=1+1",
    min: '',
    max: '80000',
  });
});

it('runs one step on a board that is already running', async () => {
  const { exitCode, all } = await flashline(['flash', 'recipe.yaml', '--emulate', '--only', 'heat'], {
    cwd: product(),
  });
  expect([exitCode, all]).toEqual([0, expect.stringMatching(/PASS .*partial[\s\S]*already running/)]);
});

it('asks a program, which must offer to be asked', async () => {
  const job = await plan(
    `${product({ identity: undefined, write: [{ name: 'boot0', image: 'u-boot.imx', offset: 0x400 }] })}/recipe.yaml`,
  );
  closeWithScratch(job);
  const emulator = createEmulator({ fastForward: true });
  emulator.plug('1-1', { suits: job });
  await expect(flash(job, { emulator })).rejects.toThrow(/needs somebody to ask/);
  const result = await flash(job, { emulator, ask: async (question) => question.includes('LED') });
  expect(result).toMatchObject({ verdict: 'pass', steps: [{ output: '45000' }, { output: 'yes' }] });
});
