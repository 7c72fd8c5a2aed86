// Each ready recipe, unchanged, on an emulated board with junk on its eMMC. The C.H.I.P.'s is a system test.
import fs from 'node:fs';
import { expect, it } from 'vitest';
import { KiB, MiB } from '../../src/core/bytes.js';
import { emulatedCard } from '../../src/emulation/card.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { loadRecipe } from '../../src/recipe/load.js';
import { bmapText } from '../image/samples.js';
import { ROOT } from '../support/cli.js';
import { firstDifference, firstStrayChange, padded, planOf, stageOf, workbench } from '../support/workbench.js';
import { diskImage, extImage, fatImage, mxsDiskImage, zstdFile } from './made-up.js';

const BUILDROOT = 'buildroot/output/images';
const rootfs = extImage();

function planFolder(folder, files, options = {}) {
  return planOf(fs.readFileSync(`${ROOT}images/${folder}/recipe.yaml`, 'utf8'), files, options);
}

/** The status byte, type, first sector and sector count of an entry of the board's MBR. */
function mbrEntry(board, index) {
  const entry = board.emmc.read('user', 446 + 16 * index, 16);
  return [entry[0], entry[4], entry.readUInt32LE(8), entry.readUInt32LE(12)];
}

function expectOnly(board, expected, table = []) {
  expect(firstDifference(board, expected)).toBeUndefined();
  expect(firstStrayChange(board, [...expected, ...table])).toBeUndefined();
  expect(board.violations).toEqual([]);
}

const MBR = [{ offset: 0, bytes: Buffer.alloc(512) }];

it('imx6q-offset-patch writes its four parts through the patched U-Boot, unverified', async () => {
  const stored = sampleLoader('imx6q', { seed: 1 });
  const plan = await planFolder('imx6q-offset-patch', {
    'u-boot-fastboot.imx': sampleLoader('imx6q'),
    [`${BUILDROOT}/u-boot.imx`]: stored,
    [`${BUILDROOT}/rootfs.ext4`]: rootfs,
  });
  const { board, flash } = workbench({ soc: 'imx6q', uboot: 'offset-patch' });
  expect(await flash(plan)).toMatchObject({ verdict: 'pass', verified: false });
  const expected = [
    { offset: 0x400, bytes: padded(stored) },
    { offset: 768 * KiB, bytes: Buffer.alloc(8 * KiB) },
    { offset: 4 * MiB, bytes: rootfs },
  ];
  expectOnly(board, expected, MBR);
  expect(mbrEntry(board, 0)).toEqual([0x80, 0x83, 8192, 1_048_576]);
});

it('imx6ull-mainline writes the whole card, or the boot loader alone', async () => {
  const stored = sampleLoader('imx6ull', { seed: 1 });
  const disk = diskImage({ loader: stored });
  const files = {
    'u-boot-fastboot.imx': sampleLoader('imx6ull'),
    [`${BUILDROOT}/u-boot-dtb.imx`]: stored,
    [`${BUILDROOT}/sdcard.img`]: disk,
  };
  for (const [only, written] of [
    [undefined, { offset: 0, bytes: disk }],
    [['bootloader'], { offset: 0x400, bytes: padded(stored) }],
  ]) {
    const { board, flash } = workbench({ soc: 'imx6ull', storage: { mmc: 1, type: 'sd' } });
    expect(await flash(await planFolder('imx6ull-mainline', files, { only }))).toMatchObject({
      verdict: 'pass',
      verified: true,
    });
    expectOnly(board, [written]);
  }
});

const colibri = {
  'u-boot-fastboot.imx': sampleLoader('imx7d'),
  [`${BUILDROOT}/u-boot-dtb.imx`]: sampleLoader('imx7d', { seed: 1 }),
  [`${BUILDROOT}/boot.vfat`]: fatImage(),
  [`${BUILDROOT}/rootfs.ext4`]: rootfs,
};

it('colibri-imx7 boots from boot0, passes the audio test and keeps the config block', async () => {
  const plan = await planFolder('colibri-imx7', colibri);
  const bootBytes = 2 * MiB;
  const { board, flash } = workbench({ soc: 'imx7d', storage: { bootBytes }, sound: emulatedCard(plan.recipe.audio) });
  const configBlock = { area: 'boot0', offset: bootBytes - 512, bytes: board.emmc.read('boot0', bootBytes - 512, 512) };
  const result = await flash(plan, { link: board.link() });
  expect(result.error).toBeUndefined();
  expect(result).toMatchObject({ verdict: 'pass', verified: true, audio: { verdict: 'pass' } });
  expect(stageOf(result, 'boot').storedLoaderRan).toBe(true);
  const expected = [
    { area: 'boot0', offset: 0x400, bytes: padded(colibri[`${BUILDROOT}/u-boot-dtb.imx`]) },
    { offset: 4 * MiB, bytes: fatImage() },
    { offset: 64 * MiB, bytes: rootfs },
  ];
  expectOnly(board, expected, MBR);
  expect(firstDifference(board, [configBlock])).toBeUndefined();
  expect(plan.recipe.audio).toEqual((await loadRecipe(`${ROOT}images/colibri-imx7/audio.yaml`)).audio);
});

it('colibri-imx7 refuses a boot loader that could reach the config block', async () => {
  const files = { ...colibri, [`${BUILDROOT}/u-boot-dtb.imx`]: sampleLoader('imx7d', { bytes: MiB }) };
  await expect(planFolder('colibri-imx7', files)).rejects.toMatchObject({ code: 'keep-overlap' });
});

it("imx8mp-yocto writes what the bmap lists, and boots NXP's U-Boot from boot0", async () => {
  const deploy = 'tmp/deploy/images/imx8mpevk';
  const wic = `${deploy}/core-image-base-imx8mpevk.rootfs.wic`;
  const [loader, disk] = [sampleLoader('imx8mp'), diskImage()];
  const plan = await planFolder('imx8mp-yocto', {
    [`${deploy}/imx-boot`]: loader,
    [`${wic}.zst`]: zstdFile(disk),
    [`${wic}.bmap`]: bmapText(disk, [
      [0, 0],
      [512, 527],
    ]),
  });
  const { board, flash } = workbench({ soc: 'imx8mp', uboot: 'nxp', storage: { mmc: 2 } });
  expect(await flash(plan)).toMatchObject({ verdict: 'pass', verified: true });
  const expected = [
    { area: 'boot0', offset: 0, bytes: padded(loader) },
    { offset: 0, bytes: disk.subarray(0, 4 * KiB) },
    { offset: 2 * MiB, bytes: disk.subarray(2 * MiB) },
  ];
  expectOnly(board, expected);
  expect(board.emmc.bootConfig).toMatchObject({ partition: 1, ack: 0 });
});

it('cfa10036 loads an .sb file and writes the card', async () => {
  const disk = mxsDiskImage();
  const plan = await planFolder('cfa10036', {
    'u-boot-fastboot.sb': sampleLoader('imx28'),
    'tmp/deploy/images/cfa10036/core-image-minimal-cfa10036.sdcard': disk,
  });
  const { board, flash } = workbench({ soc: 'imx28', storage: { type: 'sd' } });
  expect(await flash(plan)).toMatchObject({ verdict: 'pass', verified: true });
  expectOnly(board, [{ offset: 0, bytes: disk }]);
});

it('lists every recipe in the README', () => {
  const readme = fs.readFileSync(`${ROOT}images/README.md`, 'utf8');
  const files = fs
    .readdirSync(`${ROOT}images`, { recursive: true })
    .filter((name) => /(recipe|audio)\.yaml$/.test(name));
  expect(files.filter((name) => !readme.includes(`(${name})`))).toEqual([]);
});
