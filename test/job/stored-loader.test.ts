// A run leaves a board that boots, with its partition table, or says that it stores no boot loader.
import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, it } from 'vitest';
import { readRecipe } from '../../src/cli/options/recipe.js';
import { sampleLoader, sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { readPartitionTable } from '../../src/image/tables/partition-table.js';
import { planRecipe } from '../../src/job/planner.js';
import { importBuild } from '../../src/recipe/init/import-build.js';
import { loadRecipe } from '../../src/recipe/load.js';
import { diskImage } from '../images/made-up.js';
import { flashline } from '../support/cli.js';
import { closeWithScratch, noise, scratch } from '../support/scratch.js';
import { firstDifference, padded, workbench } from '../support/workbench.js';
import { fastboot, uuu } from '../uuu/support.js';
import { BOOTLOADER, KiB, LOADER, MiB, productPlan } from './product.js';

const DISK = diskImage();
const DISK_WRITE = { name: 'disk', image: 'disk.img', offset: 0 };
const PADDED = Buffer.concat([Buffer.alloc(KiB), LOADER]);
const FILES = { 'disk.img': DISK, 'mbr.bin': DISK.subarray(0, 512), 'padded.img': PADDED, 'u-boot.imx': LOADER };
const NO_LOADER = expect.stringContaining('stores no boot loader');

async function expectBootsWithTable(board) {
  const { emmc } = board;
  const table = await readPartitionTable(
    async (offset, length) => emmc.read('user', offset, length),
    emmc.size('user'),
  );
  expect(table?.partitions).toMatchObject([{ startBytes: 2 * MiB }]);
  expect(board.bootImageState()).toBe('complete');
}

async function flashed(plan, bench = workbench()) {
  const result = await bench.flash(plan);
  expect(result.error).toBeUndefined();
  expect(result).toMatchObject({ verdict: 'pass', verified: true });
  return bench.board;
}

describe('a padded boot loader at offset 0', () => {
  const loader = { name: 'bootloader', image: 'padded.img', offset: 0 };
  const overlay = { ...loader, overlay: true };
  const mbr = { name: 'mbr', image: 'mbr.bin', offset: 0 };
  const partitions = (table, start = '2MiB') => ({ table, entries: [{ name: 'root', start, size: '1MiB' }] });

  it.each([
    ['an MBR', { partitions: partitions('mbr'), write: [loader] }],
    ['an MBR, as an overlay', { partitions: partitions('mbr'), write: [overlay] }],
    ['a GPT', { partitions: partitions('gpt'), write: [loader] }],
    ["an MBR's file", { write: [mbr, loader] }],
    ["a later MBR's file, both raw", { write: [loader, mbr].map((write) => ({ ...write, raw: true })) }],
    ['a disk image', { write: [DISK_WRITE, overlay] }],
  ])('goes beside %s, and -b leaves that alone', async (_, sections) => {
    const bench = workbench();
    for (const only of [undefined, ['bootloader']]) {
      const board = await flashed(await productPlan(sections, FILES, { only }), bench);
      await expectBootsWithTable(board);
      expect(firstDifference(board, [{ offset: KiB, bytes: padded(LOADER) }])).toBeUndefined();
    }
  });

  it('is written whole where the recipe has no table', async () => {
    const board = await flashed(await productPlan({ write: [loader] }, FILES));
    expect(firstDifference(board, [{ offset: 0, bytes: padded(PADDED) }])).toBeUndefined();
  });

  it.each([
    ['grow into a partition', { partitions: partitions('mbr', '4KiB') }, 'writes-overlap'],
    ['have a hole', { partitions: partitions('mbr'), keep: [{ offset: '4KiB', size: 512 }] }, 'keep-overlap'],
  ])('may not %s', async (_, sections, code) => {
    await expect(productPlan({ ...sections, write: [loader] }, FILES)).rejects.toMatchObject({ code });
  });

  it.each(['flash 0x0 mbr.bin flash 0x0 padded.img', 'flash all disk.img flash 0x0 padded.img'])(
    'keeps the table in "fastboot %s"',
    async (words) => {
      const bench = workbench({ start: 'fastboot' });
      await fastboot(bench, words, FILES);
      await expectBootsWithTable(bench.board);
    },
  );

  it('is said to replace the table when fastboot flashes it alone', async () => {
    const { said } = await fastboot(workbench({ start: 'fastboot' }), 'flash 0x0 padded.img', FILES);
    expect(said).toContainEqual(expect.stringContaining('partition table'));
  });

  it("keeps the table in uuu's sd_all", async () => {
    const bench = workbench({ storage: { type: 'sd' } });
    expect(await uuu(bench, ['-b', 'sd_all', 'padded.img', 'disk.img'], FILES)).toMatchObject({ exitStatus: 0 });
    await expectBootsWithTable(bench.board);
  });
});

describe('a disk image without a boot loader', () => {
  it('is warned of, unless another write has one', async () => {
    const warningsOf = async (write, options) => (await productPlan({ write }, FILES, options)).warnings;
    const both = [DISK_WRITE, { ...BOOTLOADER, overlay: true }];
    expect(await warningsOf([DISK_WRITE])).toEqual([NO_LOADER]);
    expect(await warningsOf(both)).toEqual([]);
    expect(await warningsOf(both, { only: ['disk'] })).toEqual([NO_LOADER]);
    const inBoot0 = [DISK_WRITE, { ...BOOTLOADER, area: 'boot0' }];
    expect(await warningsOf(inBoot0, { only: ['disk'] })).toEqual([]);
  });

  it('is warned of by flash --loader, until --store-loader is given', async () => {
    const run = (...more) =>
      flashline(['flash', '--loader', 'u-boot.imx', ...more, 'disk.img', '--emulate'], { cwd: scratch(FILES) });
    expect(await run()).toMatchObject({ exitCode: 0, stderr: NO_LOADER });
    expect(await run('--store-loader')).toMatchObject({ exitCode: 0, stderr: expect.not.stringContaining('warning') });
  });
});

describe('the loader in boot0', () => {
  const ROUTES = {
    'flash --store-loader': (dir, loader) =>
      readRecipe(path.join(dir, 'images/disk.wic'), { loader, storeLoader: true }, { warn() {} }),
    async 'init --loader'(dir, loader) {
      const { text } = await importBuild(path.join(dir, 'images'), {
        recipeDir: dir,
        loader,
        schema: 's',
        cacheDir: dir,
      });
      fs.writeFileSync(path.join(dir, 'recipe.yaml'), text);
      return loadRecipe(path.join(dir, 'recipe.yaml'));
    },
  };
  const recipeBy = (route, loaders) => {
    const dir = scratch({ ...loaders, 'images/disk.wic': DISK });
    return ROUTES[route](
      dir,
      Object.keys(loaders).map((name) => path.join(dir, name)),
    );
  };

  describe.each(Object.keys(ROUTES))('by %s', (route) => {
    it.each([
      ['imx6q', 0x400, 'mainline'],
      ['imx7d', 0x400, 'nxp'],
      ['imx8mm', 0x8400, 'nxp'],
      ['imx8mp', 0, 'mainline'],
      ['imx93', 0, 'nxp'],
    ])('boots an %s from offset %d', async (soc, offset, uboot) => {
      const bytes = sampleLoader(soc);
      const plan = await planRecipe(await recipeBy(route, { 'flash.bin': bytes }), { cacheDir: scratch() });
      closeWithScratch(plan);
      const board = await flashed(plan, workbench({ soc, uboot }));
      expect(firstDifference(board, [{ area: 'boot0', offset, bytes }])).toBeUndefined();
      await expectBootsWithTable(board);
    });

    it("takes the boot acknowledge from the loader's emmc_ack, as uuu does", async () => {
      const ackOf = async (variable) => {
        const bytes = Buffer.concat([LOADER, Buffer.from(`\0bootcmd=bootz\0${variable}\0\0`)]);
        return (await recipeBy(route, { 'u-boot.imx': bytes })).storage.bootConfig.partconf;
      };
      expect(await ackOf('emmc_ack=1')).toEqual({ boot: 'boot0', ack: true });
      expect(await ackOf('emmc_dev=1')).toEqual({ boot: 'boot0', ack: false });
    });
  });

  it.each([
    ['a chip that cannot boot from there', { 'u-boot.sb': sampleLoader('imx28') }],
    ['an SPL and its U-Boot', sampleLoaderFiles('imx6q', { form: 'spl-legacy' })],
  ])('is refused for %s', async (_, loaders) => {
    await expect(recipeBy('flash --store-loader', loaders)).rejects.toMatchObject({ code: 'usage' });
  });

  it('is left to a recipe that is given', async () => {
    const dir = scratch({ 'r.yaml': 'version: 1', 'a.imx': noise(9) });
    const read = readRecipe(path.join(dir, 'r.yaml'), { loader: [path.join(dir, 'a.imx')], storeLoader: true }, {});
    await expect(read).rejects.toMatchObject({ code: 'usage' });
  });
});
