import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { bootImageState, CHIPS } from '../../src/emulator/rom/index.js';
import { sampleForms, sampleLoader, sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { noise } from '../support/scratch.js';
import { damaged } from './damage.js';

const KiB = 1024;
const JUNK = noise(1200 * KiB);

function stateOf(id, writes, isBootPartition = false) {
  const area = Buffer.from(JUNK);
  for (const [offset, data] of writes) data.copy(area, offset);
  const read = (offset, bytes) => area.subarray(offset, offset + bytes);
  return bootImageState({ id }, { isBootPartition, bytes: area.length, read });
}

function mxsTable() {
  const mbr = Buffer.alloc(512);
  mbr[446 + 16 + 4] = 0x53;
  mbr.writeUInt32LE(2048, 446 + 16 + 8);
  mbr.writeUInt16BE(0x55aa, 510);
  return mbr;
}

/** Where the manuals put each form: in the user area, and in a boot partition. */
const PLACES = [
  ['imx51', 'header-v1', KiB, KiB],
  ['imx53', 'dcd', KiB, KiB],
  ['imx6q', 'dcd', KiB, KiB],
  ['imx6q', 'with-spl', KiB, KiB],
  ['imx7d', 'plugin', KiB, KiB],
  ['imx6ull', 'barebox', 0, 0],
  ['imx6q', 'barebox-two-stage', 0, 0],
  ['imx8mq', 'flash-bin-hdmi', 33 * KiB, 33 * KiB],
  ['imx8mm', 'flash-bin', 33 * KiB, 33 * KiB],
  ['imx8mp', 'flash-bin', 32 * KiB, 0],
  ['imx8dxl', 'containers', 32 * KiB, 0],
  ['imx93', 'containers', 32 * KiB, 0],
  ['imx95', 'containers', 32 * KiB, 0],
];

describe('a boot medium', () => {
  it.each(PLACES)('boots an %s from %s only at its own offset, and only when whole', (id, form, user, boot) => {
    const image = sampleLoader(id, { form });
    expect(stateOf(id, [[user, image]])).toBe('complete');
    expect(stateOf(id, [[boot, image]], true)).toBe('complete');
    expect(stateOf(id, [[user + 512, image]])).toBe('none');
    expect(stateOf(id, [[user, image.subarray(0, -512)]])).toBe('partial');
    expect(stateOf(id, [[user, image.subarray(0, 2 * KiB)]])).toBe('partial');
  });

  it("half boots with a new header on an old loader's code", () => {
    const header = sampleLoader('imx6q', { seed: 1 }).subarray(0, 512);
    expect(
      stateOf('imx6q', [
        [KiB, sampleLoader('imx6q')],
        [KiB, header],
      ]),
    ).toBe('partial');
  });

  it.each(['spl-legacy', 'spl-fit'])('needs the u-boot.img of %s at 69 KiB', (form) => {
    const { SPL, 'u-boot.img': uboot } = sampleLoaderFiles('imx6q', { form });
    expect(stateOf('imx6q', [[KiB, SPL]])).toBe('partial');
    expect(
      stateOf('imx6q', [
        [KiB, SPL],
        [69 * KiB, uboot],
      ]),
    ).toBe('complete');
  });

  it('of an i.MX28 needs a partition of type 0x53', () => {
    const image = sampleLoader('imx28', { form: 'sd' });
    expect(stateOf('imx28', [[1024 * KiB, image]])).toBe('none');
    expect(
      stateOf('imx28', [
        [0, mxsTable()],
        [1024 * KiB, image],
      ]),
    ).toBe('complete');
    expect(
      stateOf('imx28', [
        [0, mxsTable()],
        [1024 * KiB, image.subarray(0, -512)],
      ]),
    ).toBe('partial');
  });

  it('of an Allwinner chip falls back when the checksum is wrong', () => {
    const image = sampleLoader('sun5i-r8');
    expect(stateOf('sun5i-r8', [[8 * KiB, image]])).toBe('complete');
    expect(stateOf('sun5i-r8', [[8 * KiB, image.subarray(0, 8 * KiB)]])).toBe('none');
    expect(stateOf('sun5i-r8', [[8 * KiB, image.subarray(0, 32 * KiB)]])).toBe('partial');
  });

  it('gets a verdict whatever is changed in its headers, and wherever it ends', () => {
    const areas = [...PLACES, ['sun5i-r8', 'sunxi', 8 * KiB]].map(([id, form, user]) =>
      damaged(Buffer.concat([Buffer.alloc(user), sampleLoader(id, { form })])).map((area) => [id, area]),
    );
    const property = fc.property(fc.oneof(...areas), ([id, area]) => {
      const read = (offset, length) => area.subarray(offset, offset + length);
      const state = bootImageState({ id }, { isBootPartition: false, bytes: area.length, read });
      expect(['none', 'partial', 'complete']).toContain(state);
    });
    fc.assert(property, { numRuns: 600 });
  });
});

describe('the sample loaders', () => {
  it('exist for every chip, and differ only by their seed', () => {
    for (const { id } of CHIPS) {
      expect(sampleLoader(id).equals(sampleLoader(id, { form: sampleForms(id)[0] }))).toBe(true);
      expect(sampleLoader(id).equals(sampleLoader(id, { seed: 1 }))).toBe(false);
    }
  });

  it('are refused for a chip or a form that does not exist', () => {
    expect(() => sampleLoader('imx99')).toThrow(expect.objectContaining({ code: 'emulator-option' }));
    expect(() => sampleLoader('imx93', { form: 'dcd' })).toThrow(expect.objectContaining({ code: 'emulator-option' }));
    expect(() => sampleLoader('imx6q', { form: 'spl-fit' })).toThrow(/two files/);
  });
});
