import fs from 'node:fs';
import { expect, it } from 'vitest';
import { describeEnding, runProgram } from '../../src/core/program.js';
import { scratch } from '../support/scratch.js';

const sh = (script, options = {}) => runProgram(['sh', '-c', script], { timeoutMs: 30_000, ...options });

it('kills a detached program at its deadline, with its children', async () => {
  const cwd = scratch();
  const result = await sh('(sleep 0.3; touch survived) & sleep 100', { cwd, mode: 'detached', timeoutMs: 50 });
  expect(result).toMatchObject({ status: undefined, ending: 'did not finish within 0.05 s' });
  await sh('sleep 0.4');
  expect(fs.readdirSync(cwd)).toEqual([]);
});

it('neither waits for nor kills a child that a detached program leaves behind', async () => {
  const result = await sh('sleep 100 & echo first >&2; echo $! >&2; exit 3', { mode: 'detached' });
  const pid = Number(result.stderr.split('\n')[1]);
  expect(describeEnding('sh', result)).toBe(`sh exited with status 3: ${pid}`);
  expect(process.kill(pid)).toBe(true);
});

it('gives input to a program, which need not read it', async () => {
  expect(await sh('cat', { input: 'record' })).toMatchObject({ status: 0, stdout: 'record' });
  expect((await sh('true', { input: 'x'.repeat(1_000_000), mode: 'detached' })).status).toBe(0);
});

it('gives no status to a program that did not end by itself', async () => {
  const results = await Promise.all([
    runProgram(['./none'], { timeoutMs: 30_000 }),
    sh('kill -9 $$'),
    sh('yes', { maxOutputBytes: 1000 }),
    sh('exec sleep 100', { signal: AbortSignal.abort() }),
  ]);
  expect(results.map(({ status, ending }) => status ?? ending)).toEqual([
    'was not found',
    'was ended by SIGKILL',
    'printed more than 1000 bytes',
    'was interrupted',
  ]);
});
