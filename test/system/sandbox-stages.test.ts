// A real SPL, and the real U-Boot's fuses and NAND. The boot ROM before them is the emulator's.
import fs from 'node:fs';
import { crc32 } from 'node:zlib';
import { execa } from 'execa';
import { beforeAll, describe, expect, it } from 'vitest';
import { sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { EXPECTED, FILES, KiB, LOADER, MiB, RECIPE } from '../job/product.js';
import { noise, scratch } from '../support/scratch.js';
import { cardWith, differences } from './support/cards.js';
import { buildUBoot, startUBoot } from './support/sandbox-uboot.js';

beforeAll(async () => {
  await buildUBoot(['spl', 'spl-fit']);
  await buildUBoot(['nand']);
});

const JUNK = noise(16 * MiB, 'used card');
const PASSED = { exitCode: 0, unit: { verified: true } };
const crcOf = (bytes) => crc32(bytes).toString(16).padStart(8, '0');

describe('a real SPL', () => {
  const CODE = noise(300 * KiB + 4, 'u-boot');
  const FORMS = {
    'spl-legacy': { configs: ['spl'], flags: [] },
    'spl-fit': { configs: ['spl', 'spl-fit'], flags: ['-f', 'auto', '-E', '-b', 'board.dtb'] },
  };

  /** An SPL for the emulated ROM, and a U-Boot that mkimage has packed as U-Boot's Makefile does. */
  async function loaderFiles(form) {
    const cwd = scratch({ 'u-boot.bin': CODE });
    await execa('dtc', ['-o', 'board.dtb', '-'], { cwd, input: '/dts-v1/; / { model = "board"; };' });
    const kind = ['-A', 'arm', '-T', 'firmware', '-C', 'none', '-O', 'u-boot', '-a', '0x17800000', '-e', '0x17800000'];
    await execa('mkimage', [...FORMS[form].flags, ...kind, '-n', 'U-Boot', '-d', 'u-boot.bin', 'u-boot.img'], { cwd });
    return { ...sampleLoaderFiles('imx6q', { form }), 'u-boot.img': fs.readFileSync(`${cwd}/u-boot.img`) };
  }

  /** A legacy image stays whole, with its header before the entry point. Of a FIT, the code alone is copied there. */
  function expectJump(uboot, loaded) {
    const [, ...jump] = /SPL: jump to (\w+); loaded (\w+) bytes at (\w+), crc32 (\w+)/.exec(uboot.console()) ?? [];
    const address = 0x17800000 + CODE.length - loaded.length;
    expect(jump).toEqual(['17800000', loaded.length.toString(16), address.toString(16), crcOf(loaded)]);
  }

  it.each(Object.keys(FORMS))('takes a U-Boot of the form %s, which then flashes the card', async (form) => {
    const uboot = await startUBoot({ card: JUNK, configs: FORMS[form].configs, rom: 'imx6q' });
    const files = { ...FILES, ...(await loaderFiles(form)) };
    const flashed = await uboot.flash({ ...RECIPE, loader: ['SPL', 'u-boot.img'] }, files);
    expect(flashed).toMatchObject({ exitCode: 0, unit: { verified: true, retries: [] } });
    expectJump(uboot, form === 'spl-legacy' ? files['u-boot.img'] : CODE);
    expect(differences(uboot.card(), cardWith(JUNK, EXPECTED))).toEqual([]);
  });

  it('is driven by a uuu script', async () => {
    const uboot = await startUBoot({ configs: FORMS['spl-fit'].configs });
    const lines = ['uuu_version 1.2.39', 'SDPV: write -f u-boot.img', 'SDPV: jump', 'FB: ucmd version', 'FB: done'];
    const cwd = scratch({ ...(await loaderFiles('spl-fit')), 'a.uuu': lines.join('\n') });
    const { exitCode, all } = await uboot.flashline(['uuu', 'a.uuu'], { cwd });
    expect(exitCode, all).toBe(0);
    expectJump(uboot, CODE);
  });
});

describe('fuses', () => {
  const burn = [{ mac: '${unit.mac}' }, { bank: 4, word: 6, value: 0x80001234 }];
  const identity = { mac: { first: '02:11:22:33:44:55', count: 9 } };
  const flash = (uboot) =>
    uboot.flash({ ...RECIPE, identity, fuses: { permanent: true, burn } }, FILES, ['--allow-fuses']);

  it('are burnt after the writes', async () => {
    const uboot = await startUBoot({ card: JUNK, rom: 'imx6q' });
    expect(await flash(uboot)).toMatchObject(PASSED);
    await uboot.command('setenv stdout serial; fuse sense 4 0 8');
    // The i.MX6's MAC address is in words 2 and 3 of bank 4 (U-Boot's doc/README.imx6).
    expect(uboot.console()).toMatch(/: 0{8} 0{8} 22334455 00000211\s+Word 0x0+4: 0{8} 0{8} 80001234 0{8}/);
  });

  it('with a mask are burnt beside the bits that are there', async () => {
    const uboot = await startUBoot({ rom: 'imx6q', setup: 'fuse prog -y 4 6 80000001' });
    const fuses = { permanent: true, burn: [{ bank: 4, word: 6, value: 0x50, mask: 0xf0 }] };
    expect(await uboot.flash({ ...RECIPE, fuses }, FILES, ['--allow-fuses'])).toMatchObject(PASSED);
    await uboot.command('fuse cmp 4 6 0x80000051');
  });

  it('that hold another value fail the unit, before anything is written or burnt', async () => {
    const uboot = await startUBoot({ rom: 'imx6q', setup: 'fuse prog -y 4 6 1' });
    expect(await flash(uboot)).toMatchObject({ exitCode: 1, unit: { error: { code: 'fuse-conflict' } } });
    expect(uboot.changes()).toEqual([]);
    await uboot.command('fuse cmp 4 2 0 && fuse cmp 4 3 0 && fuse cmp 4 6 1');
  });
});

describe('a NAND partition', () => {
  it('is written past a bad block, and written again; a boot loader and an unknown name are refused', async () => {
    const uboot = await startUBoot({ configs: ['nand'] });
    const flash = (partition, image) =>
      uboot.flash(
        { soc: 'imx6q', write: [{ name: 'it', image: 'image.bin', partition, erase: true }] },
        { 'image.bin': image },
      );
    for (const seed of [1, 2]) {
      const image = noise(600 * KiB, seed);
      expect(await flash('kernel', image)).toMatchObject(PASSED);
      // The partition starts at 4 MiB, and its third block of 128 KiB is bad.
      await uboot.command('nand read 20000000 400000 40000');
      await uboot.command('nand read 20040000 460000 56000');
      await uboot.command(`crc32 -v 20000000 96000 ${crcOf(image)}`);
    }
    expect((await flash('nosuch', noise(512))).unit.error.code).toBe('partition-unknown');
    expect((await flash('boot', LOADER)).unit.error).toMatchObject({ message: expect.stringContaining('FCB') });
    expect(uboot.changes()).toEqual([]);
  });
});
