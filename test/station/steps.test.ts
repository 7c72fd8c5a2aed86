// A recipe's steps on a line: questions for the operator, and permanent steps that must not start again by themselves.
import { expect, it } from 'vitest';
import { Keyboard } from '../../src/station/keyboard.js';
import { eventually, startLine } from './support.js';

const slots = [
  { name: 'A', port: '1-1' },
  { name: 'B', port: '1-2' },
];

it('takes yes and no for the slot that is meant, and nothing else for an answer', async () => {
  const steps = [{ name: 'led', when: 'last', ask: 'Is ${unit.serial} green?' }];
  const line = await startLine({ product: { steps }, file: { slots } });
  const keyboard = new Keyboard(line.station);
  for (const [index, { name, port }] of slots.entries()) {
    line.plug(port);
    const asking = { next: `Is UQ7-000${index + 1} green?`, actions: ['yes', 'no'] };
    await eventually(() => expect(line.slot(name)).toMatchObject(asking));
  }
  for (const text of ['', 'yes', 'A press']) expect((await keyboard.enter(text)).refusal).toBeDefined();
  expect(() => line.station.act('A', 'confirm')).toThrow(/does not take/);
  await keyboard.enter('No', (await keyboard.enter('b')).chosen);
  expect(await line.unit(1)).toMatchObject({ slot: 'B', verdict: 'fail', cause: 'step-failed' });
  await keyboard.enter('y');
  expect(await line.unit(2)).toMatchObject({ slot: 'A', verdict: 'pass' });
});

it('has the operator cycle the power for a pSLC setting, and goes on with the same unit', async () => {
  const steps = [
    { name: 'pslc', when: 'before-write', uboot: 'mmc hwpartition user enh 0 2048 complete', permanent: true },
  ];
  const line = await startLine({ product: { steps }, file: { slots }, allowFuses: true, waitMs: 5000 });
  const board = line.plug('1-1');
  await eventually(() => expect(line.slot('A').next).toMatch(/Cut the power/));
  expect(board.emmc.journal).toEqual([]);
  board.powerCycle();
  line.station.act('A', 'confirm');
  expect(await line.unit(1)).toMatchObject({ verdict: 'pass', verified: true });
});

it.each([
  [{}, 'is left for the operator'],
  [{ unless: 'mmc reg read extcsd 162 pin && test $pin = 1' }, 'is looked at, and finished'],
])('a board that was lost after a permanent step with %j %s', async (keys) => {
  const steps = [{ name: 'pin', when: 'before-write', uboot: 'mmc rst-function 0 1', permanent: true, ...keys }];
  const line = await startLine({ product: { steps }, file: { slots }, allowFuses: true });
  const board = line.plug('1-1', { features: { mmcReg: true }, faults: [{ kind: 'unplug', during: 'write' }] });
  expect(await line.unit(1)).toMatchObject({ verdict: 'error', cause: 'board-lost' });
  line.plug('1-1', board);
  if (keys.unless) expect((await line.unit(2)).verdict).toBe('pass');
  else await eventually(() => expect(line.slot('A').seenBefore).toBe(true));
  expect(board.commands.filter((command) => command.includes('rst-function'))).toHaveLength(1);
});
