import { expect, it } from 'vitest';
import { sleep } from '../../src/core/clock.js';
import { emulateBoard, VirtualClock } from '../../src/emulator/index.js';
import { sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { checkUartLoader, runLoaderOverUart } from '../../src/rom/uart.js';
import { loaderOf } from './support.js';

async function load(boardOptions, sample = {}, prepare = () => {}) {
  const loader = await loaderOf(sampleLoaderFiles(boardOptions.soc, sample));
  const clock = new VirtualClock();
  const board = emulateBoard({ ...boardOptions, clock });
  const received = [];
  board.console.onData((bytes) => received.push(bytes));
  prepare(board, clock);
  const line = {
    path: 'tty',
    write: (data) => board.console.write(data),
    read: () => Buffer.concat(received.splice(0)),
  };
  const result = await runLoaderOverUart(loader, { path: 'tty', line, clock });
  await sleep(clock, 1000);
  return { board, result };
}

it.each([
  ['imx6q', 'dcd', 0x17800000],
  ['imx6q', 'plugin', 0x17800000],
  ['imx7d', 'dcd', 0x87800000],
  ['imx7d', 'plugin', 0x87800000],
])('boots an %s with %s', async (soc, form, entry) => {
  const { board, result } = await load({ soc }, { form });
  expect([board.entries, board.violations, result.hab]).toEqual([[entry], [], 'open']);
});

it('keeps calling a board that is switched on late', async () => {
  const { board } = await load({ soc: 'imx6q' }, {}, (late, clock) => {
    late.powerOff();
    clock.after(3000, () => late.powerCycle());
  });
  expect(board.entries).toEqual([0x17800000]);
});

it('gives up on a silent line', async () => {
  await expect(load({ soc: 'imx6q' }, {}, (board) => board.powerOff())).rejects.toMatchObject({ code: 'uart-timeout' });
});

it('explains a closed part and wrong RAM as on USB', async () => {
  await expect(load({ soc: 'imx6q', closed: true })).rejects.toMatchObject({ code: 'hab-refused' });
  await expect(load({ soc: 'imx6q', faults: [{ kind: 'wrong-ram' }] })).rejects.toMatchObject({
    code: 'loader-wrong-ram',
  });
});

it.each([
  ['imx6q', 'spl-fit'],
  ['imx53', 'dcd'],
  ['imx93', 'containers'],
])('refuses %s with %s before the port is opened', async (soc, form) => {
  const loader = await loaderOf(sampleLoaderFiles(soc, { form }));
  expect(() => checkUartLoader(loader)).toThrow(/cannot be sent over a UART/);
});
