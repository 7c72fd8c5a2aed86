// Real boot loaders, from Debian's U-Boot packages, on emulated boards.
import fs from 'node:fs';
import path from 'node:path';
import { gunzipSync } from 'node:zlib';
import { execa } from 'execa';
import { beforeAll, expect, it, vi } from 'vitest';
import { MiB } from '../../src/core/bytes.js';
import { systemClock } from '../../src/core/clock.js';
import { emulateBoard } from '../../src/emulator/index.js';
import { sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { defaultLoadAddress, startsFastbootByItself } from '../../src/image/boot/default-environment.js';
import { describeBootImage } from '../../src/image/boot/describe.js';
import { findBootHeader } from '../../src/image/boot/header.js';
import { loaderObstacles } from '../../src/rom/loader-advice.js';
import { prepareLoader } from '../../src/rom/prepare-loader.js';
import { bench, loaderOf } from '../rom/support.js';
import { flashline } from '../support/cli.js';
import { noise, scratch } from '../support/scratch.js';
import { debianPackages } from './support/debian.js';
import { serveBoards } from './support/rig.js';
import { plugTerminal } from './support/terminal.js';

const IMX53 = { socs: ['imx53'], entry: 0x77800000 };
const IMX6Q = { socs: ['imx6q', 'imx6dl'], entry: 0x17800000 };
const PATIENCE = { timeout: 30_000 };

let root;
beforeAll(async () => {
  root = path.join(await debianPackages(['u-boot-imx'], 'armhf'), 'usr/lib/u-boot');
});

/** A board's boot images. `SPL` sorts before `u-boot.img`. */
function filesOf(board) {
  const names = fs.readdirSync(path.join(root, board)).filter((name) => !name.endsWith('.elf'));
  return names.sort().map((name) => path.join(root, board, name));
}

it('recognises and loads every boot image', async () => {
  const boards = fs.readdirSync(root);
  expect(boards.length).toBeGreaterThanOrEqual(11);
  for (const name of boards) {
    const files = filesOf(name);
    for (const file of files) expect(describeBootImage(fs.readFileSync(file))?.facts.version, file).toMatch(/^U-Boot /);
    const { socs, entry } = ['mx53loco', 'usbarmory'].includes(name) ? IMX53 : IMX6Q;
    const loader = await prepareLoader({ files });
    expect(
      loader.socs.map(({ id }) => id),
      name,
    ).toEqual(socs);
    const { board, run } = await bench({ soc: socs[0] });
    await run(loader);
    expect([board.entries, board.violations], name).toEqual([[entry], []]);
  }
});

it('reads the default environment, and sees that no stock build starts fastboot', () => {
  expect(defaultLoadAddress(fs.readFileSync(filesOf('mx6qsabrelite')[0]))).toBe(0x12000000);
  expect(defaultLoadAddress(fs.readFileSync(filesOf('mx53loco')[0]))).toBe(0x72000000);
  const files = fs.readdirSync(root).flatMap(filesOf);
  expect(files.filter((file) => startsFastbootByItself(fs.readFileSync(file)))).toEqual([]);
});

it('reads from each what its configuration says that it can do', async () => {
  const withFastboot = [];
  for (const name of fs.readdirSync(root)) {
    const config = gunzipSync(fs.readFileSync(`${root}/../../share/doc/u-boot-imx/configs/config.${name}.gz`));
    const has = (option) => config.includes(`\nCONFIG_${option}=y`);
    const files = filesOf(name);
    const loader = await prepareLoader({ files });
    const crc = has('CRC32_VERIFY') ? 'crc32 -v' : 'crc32';
    expect(loader.abilities, name).toEqual({
      fastboot: has('USB_FUNCTION_FASTBOOT'),
      startsFastboot: false,
      commands: has('FASTBOOT_UUU_SUPPORT'),
      checks: [has('CMD_CRC32') && crc, has('CMD_HASH') && 'hash', has('CMD_MEMORY') && 'cmp'].filter(Boolean),
      inflate: has('CMD_UNZIP'),
      ums: has('CMD_USB_MASS_STORAGE'),
    });
    expect(describeBootImage(fs.readFileSync(files.at(-1))).abilities, name).toEqual(loader.abilities);
    expect(/SDP_SUPPORT/.test(loaderObstacles(loader)), name).toBe(has('SPL') && !has('SPL_USB_SDP_SUPPORT'));
    if (loader.abilities.fastboot) withFastboot.push(name);
  }
  expect(withFastboot).toEqual(['mx6qsabrelite', 'nitrogen6q']);
});

it('starts the fastboot of a stock loader on --console, with no recipe', async () => {
  const image = noise(4096);
  const cwd = scratch({ 'disk.img': image });
  const port = await plugTerminal(`${cwd}/tty`);
  const board = emulateBoard({ soc: 'imx6q', features: { autostart: false } });
  const rig = await serveBoards([board]);
  try {
    board.console.onData((bytes) => port.stdin.writable && port.stdin.write(bytes));
    port.stdout.on('data', (bytes) => board.console.write(bytes));
    const args = ['flash', '--loader', ...filesOf('mx6qsabrelite'), `${cwd}/disk.img`, '--json', '--console'];
    const missing = await rig.flashline([...args, `${cwd}/no-such-tty`]);
    expect([missing.exitCode, board.entries], missing.all).toEqual([3, []]);
    const { exitCode, stdout, all } = await rig.flashline([...args, `${cwd}/tty`]);
    expect(exitCode, all).toBe(0);
    expect(JSON.parse(stdout).units[0].stages.map(({ name }) => name)).toEqual(['load', 'write', 'verify']);
    expect(image.equals(board.emmc.read('user', 0, image.length))).toBe(true);
  } finally {
    await rig.stop();
    await port.unplug();
  }
});

it('refuses each of them when a download stopped half way', async () => {
  for (const name of fs.readdirSync(root)) {
    const parts = filesOf(name).map((file) => fs.readFileSync(file));
    const last = parts.pop();
    const files = { ...[...parts, last.subarray(0, last.length / 2)] };
    await expect(loaderOf(files), name).rejects.toMatchObject({ code: 'loader-damaged' });
  }
});

it('does not take a filesystem that holds a loader for one', async () => {
  const cwd = scratch({ 'files/u-boot.imx': fs.readFileSync(filesOf('mx6qsabrelite')[0]) });
  // With these sizes the first file starts at 0x2000, where a ROM looks.
  await execa('mkfs.fat', ['-C', '-R', '2', '-f', '1', '-s', '4', '-r', '192', '-a', 'fat.img', '1024'], { cwd });
  await execa('mcopy', ['-i', 'fat.img', 'files/u-boot.imx', '::'], { cwd });
  await execa('mke2fs', ['-t', 'ext4', '-d', 'files', 'ext4.img', '2M'], { cwd });
  const fat = fs.readFileSync(`${cwd}/fat.img`);
  expect(fat.indexOf('d1002040', 0, 'hex')).toBe(0x2000);
  expect([findBootHeader(fat), findBootHeader(fs.readFileSync(`${cwd}/ext4.img`))]).toEqual([undefined, undefined]);
});

it.each([
  ['imx6q', 'spl-fit', 0x17800000],
  ['imx8mm', 'flash-bin', 0x40200000],
])('gives the SPL of an %s a FIT of 40 MiB', async (soc, form, address) => {
  const { board, run } = await bench({ soc });
  await run(await loaderOf(sampleLoaderFiles(soc, { form, bytes: 40 * MiB })));
  expect([board.state, board.violations]).toEqual(['fastboot', []]);
  expect(board.bootLog.loads).toContainEqual({ address, bytes: 40 * MiB });
});

it('says that a serial port has gone, and does not blame the ROM', async () => {
  const tty = path.join(scratch(), 'tty');
  const port = await plugTerminal(tty);
  try {
    port.stdout.once('data', port.unplug);
    const { stdout, exitCode } = await flashline([
      'boot',
      ...filesOf('mx6qsabrelite'),
      '--uart',
      tty,
      '--soc',
      'i.MX6Q',
      '--json',
    ]);
    expect([exitCode, JSON.parse(stdout).error.code]).toEqual([3, 'uart-unavailable']);
  } finally {
    await port.unplug();
  }
});

it('loads one through a serial port', async () => {
  const tty = path.join(scratch(), 'tty');
  const port = await plugTerminal(tty);
  const board = emulateBoard({ soc: 'imx6q', clock: systemClock });
  try {
    board.console.onData((bytes) => port.stdin.writable && port.stdin.write(bytes));
    port.stdout.on('data', (bytes) => board.console.write(bytes));
    const [file] = filesOf('mx6qsabrelite');
    const { stdout, all, exitCode } = await flashline(['boot', file, '--uart', tty, '--soc', 'i.MX6Q', '--json']);
    expect(exitCode, all).toBe(0);
    expect(JSON.parse(stdout)).toMatchObject({ port: tty, soc: 'imx6q', hab: 'open' });
    await vi.waitUntil(() => board.entries.length > 0, PATIENCE);
    const image = fs.readFileSync(file).fill(0, 0x0c, 0x10);
    expect(board.ram.read(0x177ff400, image.length).equals(image)).toBe(true);
    expect([board.entries, board.bootLog.dcdRuns, board.violations]).toEqual([[0x17800000], 1, []]);
  } finally {
    board.close();
    await port.unplug();
  }
});

it('flashes a C.H.I.P. through sunxi-fel, and leaves the one beside it alone', async () => {
  const sunxi = await debianPackages(['u-boot-sunxi'], 'armhf');
  const image = noise(4096);
  const cwd = scratch({
    'u-boot.bin': fs.readFileSync(path.join(sunxi, 'usr/lib/u-boot/CHIP/u-boot-sunxi-with-spl.bin')),
    'data.img': image,
    'recipe.yaml': JSON.stringify({
      version: 1,
      name: 'chip',
      soc: 'sun5i-r8',
      loader: { command: ['sunxi-fel', '--dev', '{bus}:{address}', 'uboot', 'u-boot.bin'] },
      storage: { mmc: 0 },
      write: [{ name: 'data', image: 'data.img', offset: '4MiB' }],
    }),
  });
  const boards = [emulateBoard({ soc: 'sun5i-r8' }), emulateBoard({ soc: 'sun5i-r8' })];
  const rig = await serveBoards(boards);
  try {
    const { exitCode, all } = await rig.flashline(['flash', `${cwd}/recipe.yaml`, '--port', rig.ports[1]]);
    expect(exitCode, all).toBe(0);
    expect(boards.map(({ entries }) => entries)).toEqual([[], [0x4a000000]]);
    expect(image.equals(boards[1].emmc.read('user', 4 * MiB, image.length))).toBe(true);
  } finally {
    await rig.stop();
  }
});
