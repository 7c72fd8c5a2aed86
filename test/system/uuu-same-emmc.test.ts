// The same command lines through Debian's uuu and through flashline must leave the same eMMC.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import { describe, expect, it } from 'vitest';
import { systemClock } from '../../src/core/clock.js';
import { emulateBoard, serveUdp } from '../../src/emulator/index.js';
import { sampleLoader, sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { flashline } from '../support/cli.js';
import { noise, scratch } from '../support/scratch.js';
import { firstDifference } from '../support/workbench.js';
import { disk, MiB, mbr, script } from '../uuu/support.js';
import { serveBoards } from './support/rig.js';

function usedBoard(options) {
  const board = emulateBoard({ uboot: 'nxp', ...options, storage: { bytes: 32 * MiB, ...options.storage } });
  board.emmc.fillWithJunk();
  return board;
}

async function withRig(boards, use) {
  const rig = await serveBoards(boards);
  return use(rig).finally(rig.stop);
}

async function expectSame(options, cwd, args, ownArgs = args) {
  const [theirs, ours] = [usedBoard(options), usedBoard(options)];
  const peer = await withRig([theirs], (rig) => rig.run('uuu', ['-v', ...args], { cwd, timeout: 60_000 }));
  expect(peer.exitCode, peer.all).toBe(0);
  const own = await withRig([ours], (rig) => rig.flashline(['uuu', ...ownArgs], { cwd }));
  expect(own.exitCode, own.all).toBe(0);
  expect(own.stdout).toContain('not read back');
  const areas = theirs.emmc.type === 'sd' ? ['user'] : ['user', 'boot0', 'boot1'];
  const expected = areas.map((area) => ({ area, offset: 0, bytes: theirs.emmc.read(area, 0, theirs.emmc.size(area)) }));
  expect(theirs.emmc.journal).not.toEqual([]);
  expect(firstDifference(ours, expected)).toBeUndefined();
  expect([ours.emmc.bootConfig, ours.entries, ours.violations]).toEqual([theirs.emmc.bootConfig, theirs.entries, []]);
}

/** Whole sectors: behind a shorter file, U-Boot stores whatever its RAM held. */
const loaderFor = (soc) => Buffer.concat([sampleLoader(soc)], Math.ceil(sampleLoader(soc).length / 512) * 512);

describe("Debian's uuu and flashline uuu", () => {
  it.each([
    ['emmc_all', 'imx6ull', 'emmc'],
    ['emmc_all', 'imx8mp', 'emmc'],
    ['emmc', 'imx8mm', 'emmc'],
    ['sd_all', 'imx8mm', 'sd'],
    ['sd', 'imx6q', 'sd'],
  ])('agree on -b %s for an %s', async (name, soc, type) => {
    const cwd = scratch({ 'flash.bin': loaderFor(soc), 'a.wic': disk(5 * MiB) });
    await execa('bzip2', ['-1', '--keep', 'a.wic'], { cwd });
    const argsFor = (image) => ['-b', name, 'flash.bin', ...(name.endsWith('all') ? [image] : [])];
    // Given this bzip2 file, uuu 1.4.193 says "Okay" without having written it, and often crashes afterwards.
    await expectSame({ soc, storage: { type } }, cwd, argsFor('a.wic'), argsFor('a.wic.bz2'));
  });

  const STORE = [
    'FB: ucmd setenv fastboot_dev mmc',
    'FB: ucmd setenv mmcdev 0',
    'FB: ucmd mmc dev 0',
    'FB[-t 20000]: flash -raw2sparse all images/a.wic',
    'FB: ucmd setenv fastboot_buffer $loadaddr',
    'FB: download -f images/env.bin',
    'FB: ucmd mmc write $loadaddr 0x600 0x10',
    'FB: getvar version',
    'FB: if @VERSION@ == 0.4 then ucmd mmc write $loadaddr 0x700 0x10',
    'FB: if @VERSION@ != 0.4 then ucmd mmc write $loadaddr 0x780 0x10',
    'FB: ucmd mmc partconf 0 1 7 0',
    'FB: done',
  ];
  const IMAGES = { 'images/a.wic': disk(), 'images/env.bin': noise(8192) };

  it('agree on a zipped bundle that loads an SPL and its U-Boot', async () => {
    const load = ['SDP: boot -f SPL', 'SDPV: write -f u-boot.img -addr 0x177fffc0', 'SDPV: jump -addr 0x177fffc0'];
    const files = {
      ...sampleLoaderFiles('imx6q', { form: 'spl-legacy' }),
      ...IMAGES,
      'uuu.auto': script(...load, ...STORE),
    };
    const cwd = scratch();
    await execa('zip', ['-r', path.join(cwd, 'release.zip'), '.'], { cwd: scratch(files) });
    await expectSame({ soc: 'imx6q' }, cwd, ['release.zip']);
  });

  it('agree on a script for a streaming ROM, with a sparse file', async () => {
    const lines = ['SDPS: boot -f flash.bin', ...STORE.toSpliced(4, 0, 'FB: flash all b.simg')];
    const cwd = scratch({
      ...IMAGES,
      'flash.bin': loaderFor('imx8mp'),
      'b.img': disk(3 * MiB),
      'a.uuu': script(...lines),
    });
    await execa('img2simg', ['b.img', 'b.simg'], { cwd });
    await expectSame({ soc: 'imx8mp' }, cwd, ['a.uuu']);
  });
});

describe('with two boards attached', () => {
  it('uuu and fastboot write only to the one that is named', () => {
    const options = (serial) => ({
      uboot: 'mainline',
      start: 'fastboot',
      features: { environment: { 'serial#': serial } },
    });
    const boards = [usedBoard(options('A1')), usedBoard(options('B2'))];
    const cwd = scratch({ 'u-boot.imx': loaderFor('imx6q') });
    return withRig(boards, async ({ flashline, ports }) => {
      const json = async (...args) => JSON.parse((await flashline([...args, '--json'], { cwd })).stdout);
      expect((await json('uuu', 'FB:', 'ucmd', 'mmc', 'erase', '0', '400')).error.code).toBe('several-boards');
      expect((await json('fastboot', 'devices')).devices.map(({ serial }) => serial).sort()).toEqual(['A1', 'B2']);
      const { units } = await json('uuu', '-m', ports[0].replace('-', ':'), 'FB:', 'getvar', 'serialno');
      expect(units).toMatchObject([{ port: ports[0], verdict: 'pass', verified: false }]);
      expect(units[0].stages[0].commands[0].output).toEqual(['serialno: A1']);
      const flashed = await json('fastboot', '-s', 'B2', 'flash', '0x400', 'u-boot.imx');
      expect(flashed).toMatchObject({ port: ports[1], commands: [{ verified: true }] });
      expect([boards[0].emmc.journal, boards[1].wouldBoot()]).toEqual([[], true]);
    });
  });
});

describe('flashline fastboot', () => {
  it('works over UDP', async () => {
    const board = usedBoard({ uboot: 'mainline', start: 'fastboot', clock: systemClock });
    const server = await serveUdp(board);
    const cwd = scratch({ 'mbr.bin': mbr() });
    const args = ['fastboot', '-s', `udp:127.0.0.1:${server.port}`, 'flash', '0x0', 'mbr.bin'];
    const { stdout, all } = await flashline(args, { cwd }).finally(() => server.close());
    expect(stdout, all).toMatch(/^Writing '0x0' \(1 KB\) +OKAY \[.*\] verified\nFinished/);
    expect(board.emmc.read('user', 0, 512)).toEqual(fs.readFileSync(path.join(cwd, 'mbr.bin')));
  });
});
