// The real U-Boot judges the emulator: one list of exchanges over USB, and the card that it leaves.
import fs from 'node:fs';
import { beforeAll, expect, it, onTestFinished } from 'vitest';
import { EmulatedBus, emulateBoard, VirtualClock } from '../../src/emulator/index.js';
import { ROOT } from '../support/cli.js';
import { noise, scratch } from '../support/scratch.js';
import { differences } from './support/cards.js';
import { CARD_BYTES, exchangeOverUsb } from './support/fastboot-exchanges.js';
import { buildUBoot, startUBoot } from './support/sandbox-uboot.js';

beforeAll(() => buildUBoot());

/** What a U-Boot prints as it starts is the board's own. */
const withoutConsole = (lines) => lines.filter((line) => !line.includes('oem console -> INFO'));

it('the emulator gives the same replies as the real U-Boot, and leaves the same card', async () => {
  const junk = noise(CARD_BYTES, 'used');
  const real = await startUBoot({ card: junk, setup: 'setenv board same' });
  const script = `${ROOT}test/system/support/fastboot-exchanges.ts`;
  const run = await real.run(process.execPath, ['--import', 'tsx', script, 'usb', real.port, '0'], { cwd: ROOT });
  expect(run.exitCode, run.all).toBe(0);

  const dir = scratch({ 'user.img': junk });
  const board = emulateBoard({
    start: 'fastboot',
    features: { hash: true, oemRun: true, oemConsole: true, environment: { board: 'same' } },
    storage: { type: 'sd', dir, erased: 0, eraseGroupBytes: 512 },
  });
  onTestFinished(() => board.close());
  const bus = new EmulatedBus({ clock: new VirtualClock() });
  bus.plug('1-1', board);
  expect.soft(withoutConsole(await exchangeOverUsb(bus, '1-1', 0))).toEqual(withoutConsole(JSON.parse(run.stdout)));
  expect(differences(fs.readFileSync(`${dir}/user.img`), real.card())).toEqual([]);
});
