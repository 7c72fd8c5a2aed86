import { createHash } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { sampleLoader, sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { findSoc } from '../../src/soc/chips.js';
import { noise } from '../support/scratch.js';
import { dcdOf, imxImage } from './images.js';
import { bench, loaderOf } from './support.js';

const legacy = sampleLoaderFiles('imx6q', { form: 'spl-legacy' });
const fit = sampleLoaderFiles('imx6q', { form: 'spl-fit' });
const flipped = (bytes, at) => Buffer.from(bytes).fill(~bytes[at] & 0xff, at, at + 1);

it.each([
  ['imx8mm', 'barebox-two-stage', 'imx6q', /64-bit code/],
  ['imx6q', 'barebox-two-stage', 'imx8mp', /32-bit code/],
])('does not let the barebox of an %s pass for a chip of the other width', async (soc, form, other, message) => {
  const files = sampleLoaderFiles(soc, { form });
  expect((await loaderOf(files)).socs.filter(({ bits }) => bits !== findSoc(soc).bits)).toEqual([]);
  await expect(loaderOf(files, { soc: findSoc(other) })).rejects.toThrow(message);
});

it('an emulated i.MX6 does not run a 64-bit barebox either', async () => {
  const loader = await loaderOf(sampleLoaderFiles('imx8mp', { form: 'barebox-two-stage' }));
  const { board, run } = await bench({ soc: 'imx6q' });
  await run({ ...loader, socs: [findSoc('imx6q')] }).catch(() => undefined);
  expect([board.entries, board.violations]).toEqual([[], [expect.stringContaining('64-bit')]]);
});

describe('a loader is refused without a board', () => {
  it.each([
    ['empty', { f: '' }, 'loader-invalid', /is empty/],
    ['a Git LFS pointer', { f: 'version https://git-lfs.github.com/spec/v1\n' }, 'loader-invalid', /Git LFS/],
    ['noise', { f: noise(100_000) }, 'loader-invalid', /not a boot loader/],
    ['an ELF file', { f: '\x7fELF\x01\x01' }, 'loader-invalid', /ELF/],
    ['for Allwinner', { f: sampleLoader('sun5i-r8') }, 'loader-invalid', /Allwinner/],
    ['a second stage alone', { f: fit['u-boot.img'] }, 'loader-invalid', /second stage/],
    ['in the wrong order', { a: legacy['u-boot.img'], b: legacy.SPL }, 'loader-invalid', /second stage/],
    ['an SPL alone', { SPL: legacy.SPL }, 'loader-incomplete', /SPL/],
    ['an SPL with noise', { a: legacy.SPL, b: noise(999) }, 'loader-invalid', /neither/],
    ['U-Boot with a second stage', { a: sampleLoader('imx6q'), b: fit['u-boot.img'] }, 'loader-invalid', /not an SPL/],
    ['three files', { ...legacy, c: 'x' }, 'loader-invalid', /not 3/],
    ['no file', {}, 'loader-invalid', /not 0/],
    ['a changed legacy image', { a: legacy.SPL, b: flipped(legacy['u-boot.img'], 999) }, 'loader-damaged', /CRC/],
    ['a short FIT', { a: fit.SPL, b: fit['u-boot.img'].subarray(0, 9000) }, 'loader-damaged', /beyond the file/],
    ['short containers', { f: sampleLoader('imx93').subarray(0, -4096) }, 'loader-damaged', /beyond the file/],
    ['a short boot stream', { f: sampleLoader('imx28').subarray(0, -16) }, 'loader-damaged', /declares/],
    ['for no known chip', { f: imxImage({ entry: 0x2000 }) }, 'loader-wrong-chip', /0x00001400/],
  ])('if it is %s', async (_, files, code, message) => {
    await expect(loaderOf(files)).rejects.toMatchObject({
      code,
      exitStatus: 2,
      message: expect.stringMatching(message),
    });
  });

  it.each([
    ['imx6ull', 'dcd', 'imx6q', /loads at 0x877ff400/],
    ['imx6q', 'dcd', 'imx6ull', /loads at 0x177ff400/],
    ['imx6ull', 'dcd', 'imx7d', /DRAM controller/],
    ['imx53', 'dcd', 'imx50', /DRAM controller/],
    ['imx6ul', 'spl-fit', 'imx6q', /second stage loads at 0x87800000/],
    ['imx8mm', 'flash-bin', 'imx8mp', /loads at 0x007e0/],
    ['imx8mn', 'flash-bin', 'imx8mp', /loads at 0x00911/],
    ['imx93', 'containers', 'imx8qxp', /loads at 0x2049a000/],
    ['imx93', 'containers', 'imx8mp', /containers/],
    ['imx28', 'sb', 'imx6q', /mxs/],
  ])('if it is for %s (%s) and the chip is %s', async (built, form, chip, message) => {
    await expect(loaderOf(sampleLoaderFiles(built, { form }), { soc: findSoc(chip) })).rejects.toMatchObject({
      code: 'loader-wrong-chip',
      message: expect.stringMatching(message),
    });
  });

  it.each([[{ dcd: 'skip', soc: findSoc('imx6q') }], [{ dcdAddress: 0x910001 }], [{ command: ['true'] }]])(
    'if its options cannot work (%#)',
    async (options) => {
      await expect(loaderOf(sampleLoaderFiles('imx6q'), options)).rejects.toMatchObject({ code: 'loader-invalid' });
    },
  );
});

it('names the chips that a loader can be for, and hashes its files', async () => {
  const loader = await loaderOf(legacy);
  expect(loader.socs.map(({ id }) => id)).toEqual(['imx6q', 'imx6dl']);
  expect(loader.name).toBe('SPL + u-boot.img');
  expect(loader.sha256).toBe(createHash('sha256').update(legacy.SPL).update(legacy['u-boot.img']).digest('hex'));
});

it('does not hold a DCD against a chip when it names no DRAM controller', async () => {
  const { socs } = await loaderOf({ f: imxImage({ dcd: dcdOf('cc000c04 020c4068 ffffffff') }) });
  expect(socs.map(({ id }) => id)).toEqual(expect.arrayContaining(['imx6ull', 'imx7d']));
});

it('takes a lone program in on-chip RAM on request, but never a lone SPL', async () => {
  const program = imxImage({ entry: 0x908000 });
  expect((await loaderOf({ program }, { standalone: true })).kind).toBe('image');
  program.write('U-Boot SPL 2023.01', 0x1000);
  await expect(loaderOf({ program }, { standalone: true })).rejects.toMatchObject({ code: 'loader-incomplete' });
});
