import { execa } from 'execa';
import { expect, it } from 'vitest';
import * as flashline from '../../src/index.js';
import { examples, libraryProject } from '../support/doc-examples.js';
import { closeWithScratch } from '../support/scratch.js';

const { createEmulator, flash, FlashlineError, listBoards } = flashline;

async function gateway() {
  const job = await flashline.plan(`${libraryProject('')}/gateway.yaml`);
  closeWithScratch(job);
  return job;
}

it('exports what has been promised, and no more', () => {
  expect(Object.keys(flashline).sort()).toEqual([
    'FlashlineError',
    'createEmulator',
    'flash',
    'listBoards',
    'plan',
    'sampleLoader',
  ]);
});

it("runs the manual's example of the emulator, and exits by itself", async () => {
  const { stdout } = await execa(process.execPath, ['main.mjs'], {
    cwd: libraryProject(examples('docs/library.md', 'js')[1]),
  });
  expect(stdout).toBe('fail verify-mismatch');
});

it('reports events in order, and stops on a signal', async () => {
  const [job, emulator, stop, kinds] = [
    await gateway(),
    createEmulator({ fastForward: true }),
    new AbortController(),
    [],
  ];
  emulator.plug('1-1');
  function onEvent(event) {
    if (event.kind.startsWith('stage') || event.kind === 'finished')
      kinds.push(`${event.kind} ${event.stage ?? event.result.name ?? ''}`.trim());
    if (event.stage === 'write') stop.abort();
  }
  expect(await flash(job, { emulator, onEvent, signal: stop.signal })).toMatchObject({
    verdict: 'aborted',
    verified: false,
  });
  expect(kinds).toEqual([
    'stage-started load',
    'stage-finished load',
    'stage-started write',
    'stage-finished write',
    'finished',
  ]);
  expect(await listBoards({ emulator })).toMatchObject([{ port: '1-1', stage: 'fastboot' }]);
});

it('rejects with its own errors before it has a board', async () => {
  const emulator = createEmulator({ fastForward: true });
  await expect(flash(await gateway(), { emulator })).rejects.toMatchObject({ code: 'no-board', exitStatus: 3 });
  await expect(flashline.plan('no such recipe')).rejects.toBeInstanceOf(FlashlineError);
  await expect(flash({ ...(await gateway()) }, { emulator })).rejects.toMatchObject({ code: 'usage' });
});
