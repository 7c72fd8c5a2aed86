// Identities in whole runs, on emulated boards.
import { expect, it, onTestFinished } from 'vitest';
import { openRecords } from '../../src/records/store.js';
import { BOOTLOADER, productPlan } from '../job/product.js';
import { scratch } from '../support/scratch.js';
import { workbench } from '../support/workbench.js';

const ENVIRONMENT = {
  name: 'environment',
  environment: { from: 'env.txt', set: { 'serial#': `\${unit.serial}` } },
  offset: '768KiB',
  size: '8KiB',
};
const planOf = (name, identity) =>
  productPlan({ name, identity, write: [BOOTLOADER, ENVIRONMENT] }, { 'env.txt': 'bootdelay=0' });

async function open(file = `${scratch()}/r.sqlite`) {
  const records = await openRecords(file, { spoolDir: scratch() });
  onTestFinished(() => records.close());
  return records;
}

it('gives a label to one board, though a second desk scans it before the first has started to write', async () => {
  const file = `${scratch()}/r.sqlite`;
  const [first, second] = [await open(file), await open(file)];
  const plan = await planOf('A', { serial: { scan: true } });
  const flash = (records) => workbench({ uboot: 'offset-patch' }).run(plan, { records, scannedSerial: 'L1' });
  const begin = first.begin.bind(first);
  let rival;
  first.begin = async (attempt) => {
    rival = await flash(second);
    await begin(attempt);
  };
  expect((await flash(first)).result).toMatchObject({ verdict: 'pass', serial: 'L1' });
  expect(rival.result.error).toMatchObject({ code: 'identity-conflict' });
});

it("does not ship a board as another product with the first one's serial number", async () => {
  const records = await open();
  const bench = workbench();
  async function flash(name, more = {}) {
    const plan = await planOf(name, { serial: { prefix: name, first: 1, count: 9 }, ...more });
    const { result } = await bench.run(plan, { records });
    return result.error?.code ?? result.serial;
  }
  expect(await flash('A')).toBe('A1');
  expect(await flash('B')).toBe('identity-conflict');
  expect(await flash('B', { fromOtherRecipe: 'replace' })).toBe('B1');
});
