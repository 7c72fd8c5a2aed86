// The C.H.I.P.'s ready recipe: loaded by the real sunxi-fel on an emulated board, and written to a real U-Boot's NAND.
import fs from 'node:fs';
import { crc32 } from 'node:zlib';
import { execa } from 'execa';
import { beforeAll, expect, it } from 'vitest';
import { parse } from 'yaml';
import { KiB, MiB } from '../../src/core/bytes.js';
import { emulateBoard } from '../../src/emulator/index.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { ROOT } from '../support/cli.js';
import { noise, scratch } from '../support/scratch.js';
import { firstDifference } from '../support/workbench.js';
import { serveBoards } from './support/rig.js';
import { buildUBoot, startUBoot } from './support/sandbox-uboot.js';

beforeAll(() => buildUBoot(['nand']));

const RECIPE = `${ROOT}images/chip/recipe.yaml`;

// The emulator's partitions are ranges of its eMMC, so this shows where the bytes go, and nothing about NAND or UBI.
it('loads through sunxi-fel, and writes to no partition but its own two', async () => {
  const [uboot, ubi] = [noise(32 * KiB, 1), noise(256 * KiB, 2)];
  const dir = scratch({
    'loader.bin': sampleLoader('sun5i-r8'),
    'images/u-boot-dtb.bin': uboot,
    'images/rootfs.ubi': ubi,
  });
  const mtdParts = ['spl', 'spl-backup', 'uboot', 'env', 'UBI'].map((name, index) => ({
    name,
    offset: index * 4 * MiB,
    bytes: 4 * MiB,
  }));
  const board = emulateBoard({ soc: 'sun5i-r8', features: { mtdParts } });
  board.emmc.fillWithJunk();
  const others = [0, 4 * MiB, 12 * MiB].map((offset) => ({ offset, bytes: board.emmc.read('user', offset, 4 * MiB) }));
  const rig = await serveBoards([board]);
  try {
    const variables = ['--set', `BUILDROOT=${dir}`, '--set', `LOADER=${dir}/loader.bin`];
    const { stdout, all } = await rig.flashline(['flash', RECIPE, ...variables, '--json']);
    expect(JSON.parse(stdout).units, all).toMatchObject([{ verdict: 'pass', verified: true }]);
    const written = [
      { offset: 8 * MiB, bytes: uboot },
      { offset: 16 * MiB, bytes: ubi },
    ];
    expect(firstDifference(board, [...written, ...others])).toBeUndefined();
  } finally {
    await rig.stop();
  }
});

it('writes a UBI image around a bad block, so that U-Boot attaches it and reads the volume back', async () => {
  // 2 MiB reaches past the chip's bad block 140, which is 1.5 MiB into the partition.
  const volume = noise(2 * MiB, 3);
  const dir = scratch({
    'images/u-boot-dtb.bin': noise(32 * KiB, 1),
    'volume.bin': volume,
    'ubi.ini': '[rootfs]\nmode=ubi\nimage=volume.bin\nvol_id=0\nvol_name=rootfs\nvol_type=dynamic\n',
  });
  const geometry = ['--peb-size', '128KiB', '--min-io-size', '2048'];
  await execa('/usr/sbin/ubinize', [...geometry, '-o', 'images/rootfs.ubi', 'ubi.ini'], { cwd: dir });
  const mtdparts = 'mtdparts=nand0:4m(spl),4m(spl-backup),4m(uboot),4m(env),-(UBI)';
  // A C.H.I.P. has no MMC.
  const uboot = await startUBoot({ configs: ['nand'], setup: `hide mmc; setenv mtdparts '${mtdparts}'` });

  // Only the recipe's writes are used, since flashline would rightly refuse this board as no Allwinner R8.
  const { write } = parse(fs.readFileSync(RECIPE, 'utf8'));
  const { unit } = await uboot.flash({ write }, {}, ['--set', `BUILDROOT=${dir}`]);
  expect(unit, unit.error?.message).toMatchObject({ verdict: 'pass', verified: true });

  const size = volume.length.toString(16);
  // The download buffer still holds the image, so it is cleared first.
  for (const command of [
    'ubi part UBI',
    `mw.b 12000000 0 ${size}`,
    `ubi read 12000000 rootfs ${size}`,
    `crc32 12000000 ${size}`,
  ]) {
    const run = await uboot.run('fastboot', ['oem', `run:${command}`]);
    expect(run.exitCode, uboot.console()).toBe(0);
  }
  expect(uboot.console()).toContain(`==> ${crc32(volume).toString(16).padStart(8, '0')}`);
  expect(uboot.console()).toMatch(/bad PEBs: 1\b/);
});
