// The station through libusb, as it runs on a line.
import { expect, it, vi } from 'vitest';
import { emulateBoard } from '../../src/emulator/index.js';
import { productFiles } from '../station/product.js';
import { scratch } from '../support/scratch.js';
import { serveBoards } from './support/rig.js';

function watch(child) {
  let output = '';
  child.all.on('data', (text) => {
    output += text;
  });
  return (text) => vi.waitFor(() => expect(output).toMatch(text), { timeout: 60_000 });
}

it('learns a slot, flashes its board, leaves it alone when it comes back, and flashes the next', async () => {
  const cwd = scratch(productFiles());
  const [first, second] = [emulateBoard(), emulateBoard()];
  const rig = await serveBoards([first]);
  const [port] = rig.ports;
  const stop = new AbortController();
  const options = { cwd, cancelSignal: stop.signal };
  try {
    rig.bus.unplug(port);
    const learning = rig.flashline(['station', 'learn', '--slots', 'A'], options);
    await watch(learning)('Plug a board into slot A');
    rig.bus.plug(port, first);
    expect(await learning).toMatchObject({ exitCode: 0, stdout: expect.stringContaining(`Slot A is port ${port}`) });

    const station = rig.flashline(['station', 'recipe.yaml', '--station', 'station.yaml', '--units', '2'], options);
    const prints = watch(station);
    await prints(/A +PASS +UQ7-0001/);
    let writes = 0;
    first.emmc.onChange(() => writes++);
    first.powerCycle('rom');
    await prints('not flashed again: UQ7-0001');
    rig.bus.unplug(port);
    rig.bus.plug(port, second);
    expect(await station).toMatchObject({ exitCode: 0, stdout: expect.stringMatching(/PASS +UQ7-0002.*2 pass/s) });
    expect([writes, first.violations, second.wouldBoot()]).toEqual([0, [], true]);
  } finally {
    stop.abort();
    await rig.stop();
  }
});
