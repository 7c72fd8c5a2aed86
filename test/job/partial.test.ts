// Runs that leave out part of their recipe.
import { expect, it } from 'vitest';
import { resultText } from '../../src/cli/views/unit-text.js';
import { parseEnvironment } from '../../src/image/environment.js';
import { openRecords } from '../../src/records/store.js';
import { ENVIRONMENT, productFiles } from '../station/product.js';
import { closeWithScratch, noise, scratch } from '../support/scratch.js';
import { firstDifference, planOf, workbench } from '../support/workbench.js';

const { 'recipe.yaml': text, ...FILES } = productFiles();
const PRODUCT = JSON.parse(text);

it.each([
  [{}, false],
  [{ skip: ['load'] }, false],
  [{ verify: 'off' }, false],
  [{ only: ['bootloader', 'environment', 'rootfs'] }, false],
  [{ only: ['bootloader', 'rootfs'] }, true],
  [{ only: ['load'] }, true],
  [{ skip: ['verify'] }, true],
  [{ only: ['verify'], skip: ['environment'] }, true],
])('with %j, partial is %s', async (selection, partial) => {
  expect((await planOf(PRODUCT, FILES, selection)).partial).toBe(partial);
});

it('keeps the identity that lies in a skipped overlay, and claims none that it has not stored', async () => {
  const environment = { ...PRODUCT.write[1], overlay: true };
  const recipe = { ...PRODUCT, write: [{ name: 'disk', image: 'disk.img', offset: '512KiB' }, environment] };
  const [older, newer] = ['older', 'newer'].map((seed) => noise(512 * 1024, seed));
  const records = await openRecords(`${scratch()}/records.sqlite`, { spoolDir: scratch() });
  closeWithScratch(records);
  const { board, flash } = workbench();
  const first = await flash(await planOf(recipe, { ...FILES, 'disk.img': older }), { records });
  expect([first.serial, first.partial]).toEqual(['UQ7-0001', undefined]);

  const second = await flash(await planOf(recipe, { ...FILES, 'disk.img': newer }, { skip: ['environment'] }), {
    records,
  });
  expect([second.verdict, second.partial, second.serial]).toEqual(['pass', true, undefined]);
  expect(resultText(second)).toMatch(/^PASS .*partial/);
  const stored = parseEnvironment(board.emmc.read('user', ENVIRONMENT.offset, ENVIRONMENT.size));
  expect(stored.variables.get('serial#')).toBe('UQ7-0001');
  expect(firstDifference(board, [{ offset: 512 * 1024, bytes: newer.subarray(0, 256 * 1024) }])).toBeUndefined();
  expect(await records.list({ unit: second.recordId })).toMatchObject([{ verdict: 'pass', partial: true }]);
});
