// Faults of the host that look like the board's.
import { expect, it } from 'vitest';
import { emulateBoard } from '../../src/emulator/index.js';
import { LOADER, productPlan } from '../job/product.js';
import { workbench } from '../support/workbench.js';
import { script, uuu } from '../uuu/support.js';

const UNPAIRED = { kind: 'usb3-twin', ports: 'unpaired' };

it('gives up an unauthorised device after one wait of 2 s', async () => {
  const { flash } = workbench({ faults: [{ kind: 'claim-fails', cause: 'unauthorised', times: 'always' }] });
  const result = await flash(await productPlan());
  expect(result).toMatchObject({ error: { code: 'usb-unauthorised' }, retries: [] });
  expect(result.durationMs).toBeLessThan(3000);
});

it.each([
  [200, undefined],
  ['always', 'usb-driver'],
])('waits for a driver that is missing %s times', async (times, code) => {
  const { flash } = workbench({ faults: [{ kind: 'claim-fails', cause: 'driver', during: 'fastboot', times }] });
  const { error, retries } = await flash(await productPlan());
  expect([error?.code, retries]).toEqual([code, []]);
});

it('names the fastboot that appeared on a twin that the host does not pair, and leaves it alone', async () => {
  const { board, flash } = workbench({ faults: [UNPAIRED] });
  expect((await flash(await productPlan())).error).toMatchObject({
    code: 'no-fastboot',
    message: expect.stringContaining('0525:a4a5 on port 2-2.3 appeared'),
    hint: expect.stringContaining('USB 2 cable'),
  });
  expect(board.commands).toEqual([]);
});

it('names it in a uuu script too', async () => {
  const files = { loader: LOADER, s: script('SDP: boot -f loader', 'FB: done') };
  const { error } = await uuu(workbench({ faults: [UNPAIRED] }), ['s'], files);
  expect(error).toMatchObject({ code: 'script-unfinished', message: expect.stringContaining('port 2-2.3 appeared') });
});

it('does not take the fastboot of a board that is being worked on for a twin', async () => {
  const { bus, flash } = workbench({ faults: [{ kind: 'no-fastboot' }] });
  const plan = await productPlan();
  bus.plug('3-1', emulateBoard({ faults: [{ kind: 'slow-fastboot', ms: 5000 }] }));
  await bus.reserve('3-1');
  const [{ error }] = await Promise.all([flash(plan), flash(plan, { place: { kind: 'usb', bus, port: '3-1' } })]);
  expect(error).toMatchObject({ code: 'no-fastboot', hint: expect.stringContaining('Stock U-Boots') });
});
