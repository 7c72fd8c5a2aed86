// A streaming ROM gives no reason when it breaks off.
import { expect, it } from 'vitest';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { planOf, workbench } from '../support/workbench.js';
import { bench, loaderOf } from './support.js';

const planFor = (soc) =>
  planOf(
    { loader: 'flash.bin', write: [{ name: 'data', image: 'data', offset: '4MiB' }] },
    { 'flash.bin': sampleLoader(soc), data: 'text' },
  );

it.each(['imx8mp', 'imx93'])('blames the loader when a closed %s resets at the same byte twice', async (soc) => {
  const { error, retries } = await workbench({ soc, closed: true }).flash(await planFor(soc));
  expect(error).toMatchObject({ code: 'hab-refused', hint: expect.stringContaining('signed') });
  expect([error.hint.includes('cable'), retries.length]).toEqual([false, 1]);
});

it('names both causes after one break, and loads the board on the next try', async () => {
  const loader = await loaderOf({ f: sampleLoader('imx8mp') });
  const { board, run } = await bench({ soc: 'imx8mp', faults: [{ kind: 'rom-watchdog', bytes: 2048 }] });
  await expect(run(loader)).rejects.toMatchObject({
    code: 'usb-disconnected',
    hint: expect.stringMatching(/cable.*rejects/),
  });
  await run(loader);
  expect(board.state).toBe('fastboot');
});

it('tries control transfers on a streaming ROM when asked, and says so if it takes none', async () => {
  const loader = await loaderOf({ f: sampleLoader('imx93') }, { controlTransfers: true });
  const { board, run } = await bench({ soc: 'imx93' });
  const steps = [];
  await run(loader, { reporter: { step: (text) => steps.push(text), progress() {} } });
  expect(steps).toContainEqual(expect.stringContaining('takes no control transfers'));
  expect(board.state).toBe('fastboot');
});
