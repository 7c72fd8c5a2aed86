import { describe, expect, it } from 'vitest';
import { sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { HidLink } from '../../src/rom/protocol/hid-link.js';
import { COMMAND, encodeCommand } from '../../src/rom/protocol/sdp.js';
import { isTransientUsbError } from '../../src/usb/errors.js';
import { bench, loaderOf } from './support.js';

const KINDS = [
  ['imx6q', 'dcd'],
  ['imx6q', 'spl-fit'],
  ['imx6q', 'plugin'],
  ['imx7d', 'plugin'],
  ['imx50', 'dcd'],
  ['imx53', 'dcd'],
  ['imx28', 'sb'],
  ['imx8mp', 'flash-bin'],
  ['imx8qxp', 'containers'],
];

const sample = (soc, options) => loaderOf(sampleLoaderFiles(soc, { bytes: 4096, ...options }));

describe.each(KINDS)('%s with %s', (soc, form) => {
  it('boots on the second run, whichever transfer fails, and sets up its DRAM once', async () => {
    const loader = await sample(soc, { form });
    const clean = await bench({ soc });
    await clean.run(loader);
    let failures = 0;
    // Long runs of data reports are all alike.
    for (let nth = 1; nth < 500; nth += nth < 36 ? 1 : 23) {
      const { board, run } = await bench({ soc, faults: [{ kind: 'transfer-error', during: 'rom', nth }] });
      const error = await run(loader).then(
        () => undefined,
        (thrown) => thrown,
      );
      if (board.faults.struck.length === 0) break;
      if (error) {
        failures++;
        expect(isTransientUsbError(error), `transfer ${nth}: ${error}`).toBe(true);
        if (board.state === 'rom') expect((await run(loader)).soc.id).toBe(soc);
      }
      expect(board.state, `transfer ${nth}`).toBe('fastboot');
      expect(board.bootLog.dcdRuns, `transfer ${nth}`).toBe(clean.board.bootLog.dcdRuns);
    }
    expect(failures).toBeGreaterThan(3);
  });

  it('is diagnosed when the loader is for other RAM', async () => {
    // The emulated mxs ROM runs nothing until it has the whole stream. A real one stops in the middle.
    const fault = form === 'sb' ? { kind: 'hang', during: 'rom', nth: 20 } : { kind: 'wrong-ram' };
    const { run } = await bench({ soc, faults: [fault] });
    await expect(run(await sample(soc, { form, bytes: 65536 }))).rejects.toMatchObject({ code: 'loader-wrong-ram' });
  });
});

it.each([
  [{ kind: 'claim-fails', during: 'rom', times: 3 }],
  [{ kind: 'linger', ms: 5000, times: 'always' }],
  [{ kind: 'announce-twice', during: 'rom', nth: 2 }],
])('follows a board to its SPL despite %o', async (fault) => {
  const { board, run } = await bench({ soc: 'imx6q', faults: [fault] });
  await run(await sample('imx6q', { form: 'spl-legacy' }));
  expect([board.faults.struck.length > 0, board.entries]).toEqual([true, [0x17800000]]);
});

it('boots a ROM that another program left with unread replies', async () => {
  const { bus, board, run } = await bench({ soc: 'imx6q' });
  await HidLink.with(bus, bus.list()[0], {}, (link) => link.sendCommand(encodeCommand(COMMAND.errorStatus)));
  await run(await sample('imx6q'));
  expect([board.state, board.violations]).toEqual(['fastboot', []]);
});

it('sets up the DRAM again after the watchdog has reset the ROM', async () => {
  const { board, run } = await bench({ soc: 'imx6q', faults: [{ kind: 'rom-watchdog', bytes: 3000 }] });
  const loader = await sample('imx6q');
  await expect(run(loader)).rejects.toSatisfy(isTransientUsbError);
  await run(loader);
  expect([board.state, board.bootLog.dcdRuns]).toEqual(['fastboot', 1]);
});

it('does not blame the RAM for a hang in the middle of a download', async () => {
  const { run } = await bench({ soc: 'imx6q', faults: [{ kind: 'hang', during: 'rom', nth: 40 }] });
  await expect(run(await sample('imx6q', { bytes: 65536 }))).rejects.toMatchObject({ code: 'usb-timeout' });
});

describe('an SPL that does not come', () => {
  it('is named', async () => {
    const { run } = await bench({ soc: 'imx8mq' });
    await expect(run(await sample('imx8mq', { gadget: 'none' }))).rejects.toMatchObject({ code: 'spl-missing' });
  });

  it('is told from a board that resets', async () => {
    const { bus, board, run } = await bench({ soc: 'imx8mq' });
    const step = (text) => text === 'waiting for the SPL' && bus.clock.after(500, () => board.powerCycle());
    await expect(
      run(await sample('imx8mq', { gadget: 'none' }), { reporter: { step, progress() {} } }),
    ).rejects.toMatchObject({
      code: 'rom-returned',
    });
  });
});

it('stops on request, frees the device and starts nothing', async () => {
  const { board, run } = await bench({ soc: 'imx8mm' });
  const loader = await sample('imx8mm', { bytes: 256 * 1024 });
  const stop = new AbortController();
  const progress = (sentBytes) => sentBytes > 128 * 1024 && stop.abort(new Error('stop'));
  await expect(run(loader, { signal: stop.signal, reporter: { step() {}, progress } })).rejects.toThrow('stop');
  expect(board.entries).toEqual([]);
  await run(loader);
  expect(board.state).toBe('fastboot');
});
