import { describe, expect, it } from 'vitest';
import { MiB } from '../../src/core/bytes.js';
import { sampleForms, sampleLoader, sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { modeOf } from '../../src/rom/mode.js';
import { splAddressOf } from '../../src/rom/spl-address.js';
import { findSoc, SOCS } from '../../src/soc/chips.js';
import { noise } from '../support/scratch.js';
import { dcdOf, imxImage } from './images.js';
import { bench, loaderOf } from './support.js';

const OWN_SOCS = SOCS.filter(({ rom }) => rom.protocol !== 'external').map(({ id }) => id);

async function load(boardOptions, files, loaderOptions = {}) {
  const { board, run } = await bench(boardOptions);
  const events = [];
  const reporter = {
    step: (text) => events.push({ kind: 'step', text }),
    progress: (sentBytes, totalBytes) => events.push({ kind: 'progress', sentBytes, totalBytes }),
  };
  const result = await run(await loaderOf(files, loaderOptions), { reporter });
  expect(board.violations).toEqual([]);
  expect(board.state).toBe('fastboot');
  return { board, result, events };
}

it.each(OWN_SOCS.flatMap((soc) => sampleForms(soc).map((form) => [soc, form])))('%s boots %s', async (soc, form) => {
  const { board, result, events } = await load({ soc }, sampleLoaderFiles(soc, { form, bytes: 4096 }));
  expect(result.soc.id).toBe(soc);
  expect(board.bootLog.dcdRuns).toBeLessThanOrEqual(1);
  const last = events.findLast(({ kind }) => kind === 'progress');
  expect(last.sentBytes).toBe(last.totalBytes);
});

it('leaves the image in RAM as it is in the file, but for the DCD pointer, across several commands', async () => {
  const file = sampleLoader('imx6q', { bytes: 2 * MiB + 4096 });
  const { board, result } = await load({ soc: 'imx6q' }, { file });
  expect(board.bootLog.loads.filter(({ address }) => address > 0x10000000).length).toBe(2);
  expect(board.ram.read(0x177ff400, file.length).equals(file.fill(0, 0x0c, 0x10))).toBe(true);
  expect([board.entries, board.bootLog.dcdRuns, result.hab]).toEqual([[0x17800000], 1, 'open']);
});

describe('an SPL', () => {
  it.each([
    ['imx6q', 'spl-legacy'],
    ['imx8mm', 'flash-bin'],
  ])('of the older kind takes its second stage (%s)', async (soc, form) => {
    await load({ soc }, sampleLoaderFiles(soc, { form, gadget: 'sdpu' }));
  });

  it('takes control transfers on request', async () => {
    await load({ soc: 'imx8mm' }, sampleLoaderFiles('imx8mm'), { controlTransfers: true });
  });

  it.each([
    ['imx8mm', 0x40200000, 1 * MiB, 0x40400000],
    ['imx8mm', 0x40200000, 40 * MiB, 0x42b00000],
    ['imx6q', 0x17800000, 40 * MiB, 0x10400000],
    ['imx6ull', 0x80800000, 8 * MiB, 0x81100000],
  ])(
    'of %s gets a FIT clear of U-Boot at %i and of its own heap (%i bytes)',
    (soc, loadAddress, sizeBytes, address) => {
      const stage = { kind: 'fit', bytes: { length: sizeBytes }, images: [{ loadAddress, sizeBytes }] };
      expect(splAddressOf(stage, findSoc(soc))).toBe(address);
    },
  );
});

it('lets a streaming board stop reading before a trailing tag', async () => {
  await load({ soc: 'imx8mp' }, { f: Buffer.concat([sampleLoader('imx8mp'), noise(64 * 1024)]) });
});

describe('a DCD that the host runs', () => {
  const imageWith = (...commands) =>
    imxImage({ entry: 0x77800000, dcd: dcdOf('cc000c04 63fd9000 000000f0', ...commands) });

  it('sets and clears bits, and waits for them', async () => {
    const steps = ['cc000c1c 63fd9000 80000001', 'cc000c0c 63fd9000 00000030', 'cf000c14 63fd9000 80000001'];
    const { board } = await load({ soc: 'imx53' }, { f: imageWith(...steps) });
    expect(board.bootLog.registerWrites.map(({ value }) => value)).toEqual([0xf0, 0x800000f1, 0x800000c1]);
  });

  it('does not wait for ever', async () => {
    await expect(load({ soc: 'imx53' }, { f: imageWith('cf000c04 63fd9000 00000010') })).rejects.toMatchObject({
      code: 'loader-wrong-ram',
      message: expect.stringContaining('0x63fd9000'),
    });
  });
});

describe('a closed part', () => {
  it.each([
    ['imx6q', 'dcd', 'usb'],
    ['imx6ull', 'dcd', 'usb'],
    ['imx6ull', 'dcd', 'storage'],
    ['imx7d', 'dcd', 'storage'],
    ['imx6q', 'spl-fit', 'storage'],
    ['imx8mm', 'flash-bin', 'storage'],
  ])('%s boots %s signed for %s with no options', async (soc, form, signed) => {
    const { result } = await load({ soc, closed: true }, sampleLoaderFiles(soc, { form, signed }));
    expect(result.hab).toBe('closed');
  });

  it.each([
    ['no signature', 'imx6q', undefined, {}, /CSF/, /has no signature/],
    ['a signature for storage', 'imx6q', 'storage', {}, /does not match/, /signed for USB/],
    ['the DCD elsewhere', 'imx6q', 'usb', { dcdAddress: 0x912000 }, /does not match/, /signed for USB/],
    ['a cleared pointer', 'imx6ull', 'storage', { dcd: 'clear' }, /does not match/, /skipped/],
    ['a skipped pointer', 'imx6ull', 'usb', { dcd: 'skip' }, /does not match/, /signed for USB/],
  ])('says why it refuses %s', async (_, soc, signed, options, message, hint) => {
    await expect(load({ soc, closed: true }, sampleLoaderFiles(soc, { signed }), options)).rejects.toMatchObject({
      code: 'hab-refused',
      message: expect.stringMatching(message),
      hint: expect.stringMatching(hint),
    });
  });
});

it('sends nothing to another chip', async () => {
  const { board, run } = await bench({ soc: 'imx7d' });
  await expect(run(await loaderOf(sampleLoaderFiles('imx6ull')))).rejects.toMatchObject({
    code: 'loader-wrong-chip',
    hint: expect.stringContaining('i.MX6ULL'),
  });
  expect(board.bootLog).toMatchObject({ loads: [], registerWrites: [] });
});

it('does not take a keyboard for an SPL', () => {
  const hid = { interfaces: [{ classCode: 3 }] };
  expect(modeOf({ ...hid, vendorId: 0x046d, productId: 0xc31c })).toBeUndefined();
  expect(modeOf({ ...hid, vendorId: 0x1fc9, productId: 0x0090 })).toBeUndefined();
  expect(modeOf({ ...hid, vendorId: 0x0525, productId: 0xb4a4 })).toBe('spl');
});
