// Loaders that Debian's mkimage packs, around the SPLs and U-Boots of Debian's package.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import { beforeAll, describe, expect, it } from 'vitest';
import { describeBootImage } from '../../src/image/boot/describe.js';
import { findSoc } from '../../src/soc/chips.js';
import { bench, loaderOf } from '../rom/support.js';
import { noise, scratch } from '../support/scratch.js';
import { debianPackages } from './support/debian.js';

const LEGACY_HEADER_BYTES = 64;

let root;
beforeAll(async () => {
  root = path.join(await debianPackages(['u-boot-imx'], 'armhf'), 'usr/lib/u-boot');
});
const debian = (name) => fs.readFileSync(path.join(root, name));

async function mkimage(args, files) {
  const cwd = scratch(files);
  await execa('mkimage', [...args.split(' '), 'out'], { cwd });
  return fs.readFileSync(`${cwd}/out`);
}

/** Loads `files`, and gives the board. */
async function boot(soc, files) {
  const { board, run } = await bench({ soc });
  await run(await loaderOf(files));
  expect([board.state, board.violations]).toEqual(['fastboot', []]);
  return board;
}

describe('behind the SPL of an i.MX6', () => {
  const code = () => debian('colibri_imx6/u-boot.img').subarray(LEGACY_HEADER_BYTES);
  const pack = (how, bytes) => mkimage(`-A arm -O u-boot ${how} -a 0x17800000 -e 0x17800000 -d code`, { code: bytes });
  const withSpl = (second) => ({ SPL: debian('colibri_imx6/SPL'), second });

  it.each([
    ['unsigned', 0],
    ['signed', 3900],
    ['padded', 0x2000],
    ['padded past its size', 0x3000],
  ])('u-boot-ivt.img is sent whole when it is %s', async (_, extraBytes) => {
    const image = Buffer.concat([await pack('-T firmware_ivt -C none', code()), noise(extraBytes)]);
    expect(describeBootImage(image)).toMatchObject({ format: 'u-boot-legacy', abilities: { ums: true } });
    const board = await boot('imx6q', withSpl(image));
    expect(board.entries.at(-1)).toBe(0x17800000);
    expect(board.ram.read(0x17800000 - LEGACY_HEADER_BYTES, image.length).equals(image)).toBe(true);
  });

  it('u-boot-ivt.img is refused with a wrong byte, or without its IVT', async () => {
    const image = await pack('-T firmware_ivt -C none', code());
    for (const bad of [Buffer.from(image).fill(~image[5000] & 0xff, 5000, 5001), image.subarray(0, -32)]) {
      await expect(loaderOf(withSpl(bad))).rejects.toMatchObject({ code: 'loader-damaged' });
    }
  });

  it("u-boot.imx is started without its DCD, and another chip's is refused", async () => {
    const board = await boot('imx6q', withSpl(debian('mx6qsabrelite/u-boot-dtb.imx')));
    expect([board.bootLog.entries, board.bootLog.dcdRuns]).toEqual([[0x00908000, 0x17800000], 0]);
    const foreign = loaderOf(withSpl(debian('mx53loco/u-boot-dtb.imx')), { soc: findSoc('imx6q') });
    await expect(foreign).rejects.toMatchObject({ code: 'loader-wrong-chip' });
  });

  it.each(['lz4', 'gzip'])('a U-Boot packed by %s is unknown, and not refused', async (packer) => {
    const { stdout } = await execa(packer, ['-c'], { input: code(), encoding: 'buffer', stripFinalNewline: false });
    const loader = await loaderOf(withSpl(await pack(`-T firmware -C ${packer}`, stdout)));
    expect(new Set(Object.values(loader.abilities))).toEqual(new Set([null]));
  });
});

describe('on an i.MX8', () => {
  const spl = Buffer.concat([noise(9000, 'spl'), Buffer.from('\0U-Boot SPL 2023.01\0')]);
  const uboot = noise(20_000, 'u-boot');
  const container = (lines, files) =>
    mkimage('-T imx8image -n config -d code', {
      config: `BOOT_FROM sd\nSOC_TYPE IMX8QM\n${lines.join('\n')}\n`,
      ...files,
    });

  /** NXP's security firmware cannot be had here, so a container for the Cortex-M4 stands in its place. */
  async function flashBin(code, core, address) {
    const seco = await container(['CONTAINER', 'IMAGE M40 code 0x34fe0000'], { code: noise(1024, 'seco') });
    const lines = ['APPEND seco', 'CONTAINER', 'IMAGE SCU scfw', `IMAGE ${core} code ${address}`];
    return container(lines, { seco, scfw: noise(4096, 'scfw'), code });
  }
  const fit = () =>
    mkimage('-f auto -E -A arm64 -O u-boot -T firmware -C none -a 0x80020000 -e 0x80020000 -d code', { code: uboot });
  const ownContainer = () => container(['CONTAINER', 'IMAGE A53 code 0x80020000'], { code: uboot });

  it.each([
    ['a FIT', fit],
    ['a container', ownContainer],
  ])('an SPL takes %s from a second file, or from behind it', async (_, make) => {
    const [first, second] = [await flashBin(spl, 'A53', '0x00100000'), await make()];
    for (const files of [{ first, second }, { both: Buffer.concat([first, second]) }]) {
      const board = await boot('imx8qm', files);
      expect(board.bootLog.entries).toEqual([0x00100000, 0x80020000]);
      expect(board.ram.read(0x80020000, uboot.length).equals(uboot)).toBe(true);
    }
    await expect(loaderOf({ first })).rejects.toMatchObject({ code: 'loader-incomplete' });
  });

  it('a U-Boot without an SPL does not pass for an i.MX9, whose emulated ROM rejects it too', async () => {
    const files = { 'flash.bin': await flashBin(uboot, 'A35', '0x80000000') };
    const loader = await loaderOf(files);
    expect(loader.socs.map(({ id }) => id)).toEqual(['imx8qxp', 'imx8qm', 'imx8dxl']);
    await boot('imx8qxp', files);

    const { board, run } = await bench({ soc: 'imx93' });
    await expect(run(loader)).rejects.toMatchObject({ code: 'loader-wrong-chip' });
    await run({ ...loader, socs: [findSoc('imx93')] }).catch(() => undefined);
    expect([board.entries, board.violations]).toEqual([[], [expect.stringContaining('nothing for this chip')]]);
  });
});
