// `flashline diagnose` on a real U-Boot, on images that real tools have made, and on bricks that they have damaged.
import fs from 'node:fs';
import { beforeAll, describe, expect, it } from 'vitest';
import { KiB, MiB } from '../../src/core/bytes.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { loadRecipe, recipeFrom } from '../../src/recipe/load.js';
import { bmapText } from '../image/samples.js';
import { diskImage, mxsDiskImage, zstdFile } from '../images/made-up.js';
import {
  BOOT,
  genimageImage,
  PRODUCTS,
  ROOT as ROOTFS,
  realImages,
  sgdiskImage,
  sh,
} from '../support/brick-products.js';
import { KINDS, runBrick, soundBoard } from '../support/bricks.js';
import { MAIN, ROOT } from '../support/cli.js';
import { diagnosed, flashOnly, loaderOnly } from '../support/diagnosis.js';
import { fuseFileOf } from '../support/key-hash.js';
import { noise, scratch } from '../support/scratch.js';
import { workbench } from '../support/workbench.js';
import { debianPackages } from './support/debian.js';
import { buildUBoot, recipeFolder, startUBoot } from './support/sandbox-uboot.js';

const troubles = ({ findings }) => findings.filter(({ severity }) => severity !== 'note');

it.each(Array.from({ length: KINDS }, (_, seed) => seed))(
  'brick %i is named, and boots after the advice',
  async (seed) => {
    const outcome = await runBrick(seed);
    expect(outcome.breaches, JSON.stringify(outcome)).toEqual([]);
  },
);

it.each(Object.keys(PRODUCTS))('a used %s board has no fault, with its recipe or without', async (name) => {
  const bench = await soundBoard(name, true);
  for (const recipe of [bench.product.recipe, loaderOnly(bench.product.recipe)]) {
    const diagnosis = await diagnosed(bench, recipe);
    expect(troubles(diagnosis)).toEqual([]);
    expect(diagnosis.board).toMatchObject({
      partitions: [
        { offset: BOOT.offset, filesystem: 'fat12', state: 'sound' },
        { offset: ROOTFS.offset, filesystem: 'ext4', state: 'sound' },
      ],
      environment: [{ offset: bench.product.env, length: 8 * KiB, bootCommand: 'run mmcboot' }],
    });
  }
  bench.board.close();
});

describe('a board that a ready recipe has flashed has no fault', () => {
  const BUILDROOT = 'buildroot/output/images';
  const WIC = 'tmp/deploy/images/imx8mpevk/core-image-base-imx8mpevk.rootfs.wic';
  const buildroot = (soc, more = {}) => ({
    'u-boot-fastboot.imx': sampleLoader(soc),
    ...Object.fromEntries(
      Object.entries({ ...realImages(), ...more }).map(([name, bytes]) => [`${BUILDROOT}/${name}`, bytes]),
    ),
  });
  const stored = (soc) => sampleLoader(soc, { seed: 1 });
  const mtdParts = ['uboot', 'UBI'].map((name, index) => ({ name, offset: index * 4 * MiB, bytes: 4 * MiB }));
  const READY = {
    cfa10036: () => [
      { soc: 'imx28', storage: { type: 'sd' } },
      {
        'u-boot-fastboot.sb': sampleLoader('imx28'),
        'tmp/deploy/images/cfa10036/core-image-minimal-cfa10036.sdcard': mxsDiskImage(),
      },
    ],
    chip: () => [
      { soc: 'sun5i-r8', start: 'fastboot', uboot: 'mainline-minimal', features: { mtdParts } },
      { [`${BUILDROOT}/u-boot-dtb.bin`]: noise(32 * KiB, 1), [`${BUILDROOT}/rootfs.ubi`]: noise(64 * KiB, 2) },
    ],
    'colibri-imx7': () => [{ soc: 'imx7d' }, buildroot('imx7d', { 'u-boot-dtb.imx': stored('imx7d') })],
    demo: () => [{}, { 'u-boot.imx': sampleLoader('imx6q'), 'rootfs.img': noise(MiB) }],
    'imx6q-offset-patch': () => [{ uboot: 'offset-patch' }, buildroot('imx6q', { 'u-boot.imx': stored('imx6q') })],
    'imx6q-secure': () => {
      const signed = sampleLoader('imx6q', { signed: 'storage' });
      const files = {
        'u-boot-fastboot.imx': sampleLoader('imx6q', { signed: 'usb' }),
        'deploy/u-boot-signed.imx': signed,
        'deploy/SRK_fuse.bin': fuseFileOf(signed),
        'deploy/product.wic': genimageImage(signed, KiB, 768 * KiB),
      };
      return [{ closed: true, storage: { mmc: 2 } }, files, ['disk', 'bootloader']];
    },
    'imx6ull-mainline': () => [
      { soc: 'imx6ull', storage: { mmc: 1, type: 'sd' } },
      buildroot('imx6ull', {
        'u-boot-dtb.imx': stored('imx6ull'),
        'sdcard.img': genimageImage(stored('imx6ull'), KiB, 768 * KiB),
      }),
    ],
    'imx8mp-yocto': () => {
      const disk = diskImage();
      const ranges = [
        [0, 0],
        [512, 527],
      ];
      return [
        { soc: 'imx8mp', uboot: 'nxp', storage: { mmc: 2 } },
        {
          'tmp/deploy/images/imx8mpevk/imx-boot': sampleLoader('imx8mp'),
          [`${WIC}.zst`]: zstdFile(disk),
          [`${WIC}.bmap`]: bmapText(disk, ranges),
        },
      ];
    },
  };

  it.each(fs.readdirSync(`${ROOT}images`, { recursive: true }).filter((name) => name.endsWith('/recipe.yaml')))(
    '%s',
    async (file) => {
      const folder = file.split('/')[0];
      const [options, files, only = ['write']] = READY[folder]();
      const dir = scratch({ ...files, 'recipe.yaml': fs.readFileSync(`${ROOT}images/${file}`) });
      const loaded = await loadRecipe(`${dir}/recipe.yaml`, { IMAGES: dir });
      // Another vendor's program cannot reach this bus, and the recipe's serial port is not this board's.
      const recipe = { ...loaded, shell: undefined, ...(loaded.loader.command && { loader: undefined }) };
      const bench = workbench(options);
      expect(await flashOnly(bench, recipe, only)).toBeUndefined();
      // Their U-Boots run no commands, which the diagnosis must say.
      const isBlind = ['chip', 'imx6q-offset-patch'].includes(folder);
      for (const each of folder === 'chip' ? [recipe] : [recipe, loaderOnly(recipe)]) {
        expect(troubles(await diagnosed(bench, each))).toMatchObject(
          isBlind ? [{ code: 'unreadable', severity: 'warning' }] : [],
        );
      }
    },
  );
});

it('checks the hashes that mkimage has put into a FIT, and the CRC of its legacy image', async () => {
  const its = `/dts-v1/; / { description = "x"; images { uboot { description = "x"; data = /incbin/("u-boot.bin"); type = "firmware";
    arch = "arm"; os = "u-boot"; compression = "none"; load = <0x17800000>; hash { algo = "sha1"; }; }; }; };`;
  const dir = scratch({ 'u-boot.bin': noise(50_001), 'fit.its': its, loader: sampleLoader('imx6q') });
  sh(dir, 'mkimage -E -f fit.its fit; mkimage -A arm -O u-boot -T firmware -C none -d u-boot.bin legacy');
  const recipe = recipeFrom({ version: 1, name: 'test', loader: 'loader' }, 'test', dir);
  const spl = sampleLoader('imx6q', { form: 'with-spl' }).subarray(0, 68 * KiB);
  for (const [file, sum] of [
    ['fit', 'sha1'],
    ['legacy', 'crc32'],
  ]) {
    const bench = workbench({ features: { hash: true } });
    bench.board.emmc.write('user', KiB, Buffer.concat([spl, fs.readFileSync(`${dir}/${file}`)]));
    expect((await diagnosed(bench, recipe)).board.loaders.at(-1)).toMatchObject({
      state: 'sound',
      detail: `its ${sum} is right`,
    });
    bench.board.emmc.write('user', 100 * KiB, Buffer.from('damage'));
    expect((await diagnosed(bench, recipe)).faults).toContain('boot-loader-damaged');
  }
});

it("finds each of Debian's i.MX boot loaders whole, and sees when its end is missing", async () => {
  const root = `${await debianPackages(['u-boot-imx'], 'armhf')}/usr/lib/u-boot`;
  for (const name of fs.readdirSync(root)) {
    const soc = ['mx53loco', 'usbarmory'].includes(name) ? 'imx53' : 'imx6q';
    const files = fs.readdirSync(`${root}/${name}`).filter((file) => !file.endsWith('.elf'));
    const bench = workbench({ soc, start: 'fastboot', features: { hash: true } });
    bench.board.emmc.write('user', 0, diskImage());
    let end = 0;
    for (const [index, file] of files.sort().entries()) {
      const [offset, bytes] = [[KiB, 69 * KiB][index], fs.readFileSync(`${root}/${name}/${file}`)];
      bench.board.emmc.write('user', offset, bytes);
      end = offset + bytes.length;
    }
    const recipe = recipeFrom({ version: 1, name, soc }, name, scratch());
    expect((await diagnosed(bench, recipe)).findings, name).toEqual([]);
    bench.board.emmc.fill('user', 200 * KiB, end - 200 * KiB, 0);
    expect((await diagnosed(bench, recipe)).faults, name).toContain('boot-loader-damaged');
  }
});

describe('on a real U-Boot', () => {
  beforeAll(() => buildUBoot());

  it('finds no fault on a sound card, names a damaged one, and changes neither; its advice mends it', async () => {
    const loader = sampleLoader('imx6q', { seed: 1, form: 'with-spl' });
    const card = genimageImage(loader, KiB, 768 * KiB);
    const uboot = await startUBoot({ card: Buffer.concat([card], 32 * MiB) });
    const write = [
      { name: 'disk', image: 'disk.img', offset: 0 },
      { name: 'bootloader', image: 'loader', offset: KiB, overlay: true },
    ];
    const cwd = recipeFolder({ soc: 'imx6q', storage: { mmc: 0 }, write }, { 'disk.img': card, loader });
    const flashline = (words) => uboot.run(process.execPath, [MAIN, ...words], { cwd });
    const sound = uboot.card();

    const first = await flashline(['diagnose', 'recipe.yaml', '--json']);
    expect(first.exitCode, first.all).toBe(0);
    expect(JSON.parse(first.stdout)).toMatchObject({
      findings: [],
      board: {
        storage: { areas: { user: 32 * MiB }, bootArea: 'user' },
        loaders: [{ name: 'SPL', state: 'sound' }, { detail: 'its crc32 is right' }],
        partitions: [{ filesystem: 'fat12' }, { filesystem: 'ext4' }],
        environment: [{ bootCommand: 'run mmcboot' }],
      },
    });

    uboot.overwrite(75 * KiB, noise(512));
    const damaged = uboot.card();
    const second = await flashline(['diagnose', 'recipe.yaml']);
    expect(second.exitCode, second.all).toBe(1);
    expect(second.stdout).toContain(
      'fault: U-Boot at byte 0x11400 is damaged: its crc32 is wrong [boot-loader-damaged]',
    );
    expect(uboot.changes()).toEqual([]);
    expect(uboot.card().equals(damaged)).toBe(true);

    const advice =
      /^ {2}flashline (flash .*--only bootloader)$/m.exec(second.stdout)?.[1] ?? expect.fail(second.stdout);
    const mending = await flashline(advice.split(' '));
    expect(mending.exitCode, mending.all).toBe(0);
    expect(uboot.card().equals(sound)).toBe(true);
  });

  it("reads both of sgdisk's tables, and a FIT's hashes", async () => {
    const card = sgdiskImage([{ offset: 33 * KiB, bytes: sampleLoader('imx8mm') }]);
    const uboot = await startUBoot({ card });
    const { stdout, all } = await uboot.run(process.execPath, [MAIN, 'diagnose', 'recipe.yaml', '--json'], {
      cwd: recipeFolder({}, {}),
    });
    const { findings, board } = JSON.parse(stdout);
    expect(findings, all).toEqual([]);
    expect(board.tables.map(({ state }) => state)).toEqual(['sound', 'sound', 'sound']);
    expect(board.loaders.at(-1).detail).toBe('its sha256 is right');
    expect(uboot.changes()).toEqual([]);
  });
});
