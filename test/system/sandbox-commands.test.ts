// `flashline uuu` and `flashline fastboot` on a real U-Boot, beside the programs that they stand in for.
import { execa } from 'execa';
import { beforeAll, describe, expect, it } from 'vitest';
import { LOADER, MiB } from '../job/product.js';
import { noise, scratch } from '../support/scratch.js';
import { padded } from '../support/workbench.js';
import { disk, mbr, script } from '../uuu/support.js';
import { cardWith, differences } from './support/cards.js';
import { buildUBoot, startUBoot } from './support/sandbox-uboot.js';

beforeAll(() => buildUBoot());

const JUNK = noise(16 * MiB, 'used card');
const DISK = disk(3 * MiB);
const DATA = noise(8192, 'data');

async function succeeds(running) {
  const { exitCode, all } = await running;
  expect(exitCode, all).toBe(0);
  return all;
}

/** Runs one command line through Debian's program and through flashline, each on a board of its own. */
async function expectSameCard(program, args, cwd, expected) {
  const [theirs, ours] = [await startUBoot({ card: JUNK }), await startUBoot({ card: JUNK })];
  await succeeds(theirs.run(program, args, { cwd }));
  await succeeds(ours.flashline([program, ...args], { cwd }));
  expect(differences(theirs.card(), cardWith(JUNK, expected))).toEqual([]);
  expect(differences(ours.card(), theirs.card())).toEqual([]);
}

describe('flashline uuu', () => {
  it("leaves the same card as Debian's uuu", async () => {
    const lines = [
      'FB: ucmd mmc dev 0',
      'FB: flash -raw2sparse 0:0 a.wic',
      'FB: download -f data.bin',
      'FB: ucmd mmc write $loadaddr 0x3000 0x10',
      'FB: getvar version',
      'FB: if @VERSION@ != 0.4 then ucmd mmc write $loadaddr 0x4000 0x10',
      'FB: done',
    ];
    const cwd = scratch({ 'a.uuu': script(...lines), 'a.wic': DISK, 'data.bin': DATA });
    await expectSameCard('uuu', ['-v', 'a.uuu'], cwd, [
      { offset: 0, bytes: DISK },
      { offset: 6 * MiB, bytes: DATA },
    ]);
  });

  it('runs sd_all from the boot ROM on, and stops at a line that fails', async () => {
    const uboot = await startUBoot({ card: JUNK, rom: 'imx6q' });
    const cwd = scratch({ 'u-boot.imx': LOADER, 'a.wic': DISK });
    await execa('zstd', ['a.wic'], { cwd });
    await succeeds(uboot.flashline(['uuu', '-b', 'sd_all', 'u-boot.imx', 'a.wic.zst'], { cwd }));
    const expected = cardWith(JUNK, [
      { offset: 0, bytes: DISK },
      { offset: 0x400, bytes: padded(LOADER) },
    ]);
    expect(differences(uboot.card(), expected)).toEqual([]);

    const failing = script('FB: ucmd mmc dev 1', 'FB: ucmd mmc write $loadaddr 0 1', 'FB: done');
    const failed = await uboot.flashline(['uuu', 'a.uuu'], { cwd: scratch({ 'a.uuu': failing }) });
    expect(failed).toMatchObject({ failed: true, all: expect.stringContaining('mmc dev 1') });
    expect(differences(uboot.card(), expected)).toEqual([]);
  });
});

describe('flashline fastboot', () => {
  it("leaves the same card as Debian's fastboot", async () => {
    const table = mbr(2 * MiB);
    const root = Buffer.concat([DATA, Buffer.alloc(MiB / 2, 7), DATA]);
    const cwd = scratch({ 'mbr.bin': table, 'root.img': root });
    await execa('img2simg', ['root.img', 'root.simg'], { cwd });
    const args = ['flash', 'mbr', 'mbr.bin', 'erase', 'mmcsda1', 'flash', 'mmcsda1', 'root.simg'];
    await expectSameCard('fastboot', args, cwd, [
      { offset: 0, bytes: table },
      { offset: MiB, bytes: Buffer.concat([root], 2 * MiB) },
    ]);
  });

  it('writes at an offset, which this U-Boot has no name for, and reads it back', async () => {
    const uboot = await startUBoot({ card: JUNK, setup: 'setenv card_stuck 3001' });
    const cwd = scratch({ 'u-boot.imx': LOADER, 'data.bin': DATA });
    const args = [
      'fastboot',
      'flash',
      'bootloader',
      'u-boot.imx',
      'flash',
      '0x500200',
      'data.bin',
      'getvar',
      'version',
    ];
    expect(await succeeds(uboot.flashline(args, { cwd }))).toMatch(/verified[\s\S]*verified[\s\S]*version: 0\.4/);
    const expected = cardWith(JUNK, [
      { offset: 0x400, bytes: padded(LOADER) },
      { offset: 0x500200, bytes: DATA },
    ]);
    expect(differences(uboot.card(), expected)).toEqual([]);

    const stuck = await uboot.flashline(['fastboot', 'flash', '0x600000', 'data.bin', '--json'], { cwd });
    expect(JSON.parse(stuck.stdout).error).toMatchObject({ code: 'verify-mismatch', details: { offset: 0x600200 } });
  });
});
