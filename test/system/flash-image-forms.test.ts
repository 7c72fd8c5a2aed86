// Every form of one image, made by the real tools, leaves the same bytes on an eMMC full of junk.
import fs from 'node:fs';
import { beforeAll, expect, it } from 'vitest';
import { LOADER, MiB } from '../job/product.js';
import { scratch } from '../support/scratch.js';
import { firstDifference, firstStrayChange, planOf, stageOf, workbench } from '../support/workbench.js';
import { FORM_NAMES, imageForms, ROOTFS, shell } from './support/image-forms.js';

let disk: Awaited<ReturnType<typeof imageForms>>;
beforeAll(async () => {
  disk = await imageForms();
});

const planFor = (write) =>
  planOf({ loader: 'u-boot.imx', write: [{ name: 'disk', offset: 0, ...write }] }, { 'u-boot.imx': LOADER });
const saved = (board, bytes) => scratch({ 'emmc.img': board.emmc.read('user', 0, bytes) });

it.each(FORM_NAMES)('%s', async (name) => {
  const { path, skips, unused } = await disk.form(name);
  const plan = await planFor({ image: path, unused });
  const whole = [{ offset: 0, bytes: disk.bytes }];
  for (const erased of [0x00, 0xff]) {
    // NXP's U-Boot tells the erase group. This disk is too small to measure it on.
    const { board, flash } = workbench({ uboot: 'nxp', storage: { erased } });
    const junk = board.emmc.read('user', 0, disk.bytes.length);
    const result = await flash(plan);
    expect(result).toMatchObject({ verdict: 'pass', verified: true });
    expect(firstStrayChange(board, whole)).toBeUndefined();
    if (!skips) {
      expect(firstDifference(board, whole)).toBeUndefined();
      expect(stageOf(result, 'write').erasedBytes > 0).toBe(erased === 0);
      continue;
    }
    // Each sector is the image's or is untouched, and the filesystem's own checker finds all that it needs.
    const found = board.emmc.read('user', 0, disk.bytes.length);
    const matches = (bytes, at) => found.compare(bytes, at, at + 512, at, at + 512) === 0;
    const sectors = Array.from({ length: found.length / 512 }, (_, index) => index * 512);
    expect(sectors.filter((at) => !matches(disk.bytes, at) && !matches(junk, at))).toEqual([]);
    expect(sectors.filter((at) => matches(junk, at)).length).toBeGreaterThan(sectors.length / 3);
    const filesystem = `'emmc.img?offset=${ROOTFS.offset}'`;
    await shell(
      saved(board, found.length),
      `e2fsck -fn ${filesystem}; mkdir out; debugfs -R 'rdump / out' ${filesystem}; diff -r -x lost+found out ${disk.dir}/files`,
    );
  }
});

it('moves the backup GPT to the end of the eMMC', async () => {
  const { board, flash } = workbench({ storage: { bytes: 40 * MiB } });
  expect((await flash(await planFor({ image: `${disk.dir}/disk.img`, gpt: 'relocate' }))).verified).toBe(true);
  const dir = saved(board, 40 * MiB);
  expect((await shell(dir, 'sgdisk --verify emmc.img')).stdout).toContain('No problems found');
  expect(
    fs
      .readFileSync(`${dir}/emmc.img`)
      .subarray(1024, 24 * MiB)
      .equals(disk.bytes.subarray(1024)),
  ).toBe(true);
});

it('builds a GPT that fills the disk and stays clear of the boot loader', async () => {
  const partitions = { table: 'gpt', entries: [{ name: 'boot', size: '8M', type: 'efi' }, { name: 'rootfs' }] };
  const write = [{ name: 'bootloader', image: 'u-boot.imx', offset: 0x400 }];
  const { board, flash } = workbench({ storage: { bytes: 40 * MiB } });
  await flash(await planOf({ loader: 'u-boot.imx', partitions, write }, { 'u-boot.imx': LOADER }));
  const { stdout } = await shell(saved(board, 40 * MiB), 'sgdisk --verify --print emmc.img');
  expect(stdout).toMatch(/No problems found.* 2048 +18431 .*EF00 +boot\n.* 18432 +81879 .*8300 +rootfs/s);
  expect(board.wouldBoot()).toBe(true);
});
