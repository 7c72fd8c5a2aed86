import fs from 'node:fs';
import { describe, expect, it } from 'vitest';
import { GiB, MiB } from '../../src/core/bytes.js';
import { sleep } from '../../src/core/clock.js';
import { emulateBoard, VirtualClock } from '../../src/emulator/index.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { noise, scratch } from '../support/scratch.js';
import { fastbootBoard, mbr, sparse } from './host.js';

const LOADER = sampleLoader('imx6q');

describe('after a reset', () => {
  it.each([
    ['a loader at 1 KiB', {}, ['user', 0x400, LOADER], 'reset', 'linux'],
    ['a loader at 0', {}, ['user', 0, LOADER], 'reset', 'rom'],
    ['half a loader', {}, ['user', 0x400, LOADER.subarray(0, 8192)], 'reset', 'hung'],
    ['a boot partition that is off', {}, ['boot0', 0x400, LOADER], 'reset', 'rom'],
    ['a boot partition that is on', {}, ['boot0', 0x400, LOADER], 'mmc partconf 0 0 1 0; reset', 'linux'],
    ['an empty boot partition that is on', {}, ['user', 0x400, LOADER], 'mmc partconf 0 0 2 0; reset', 'rom'],
    ['serial straps', { straps: 'serial' }, ['user', 0x400, LOADER], 'reset', 'rom'],
    ['serial straps and bmode', { straps: 'serial' }, ['user', 0x400, LOADER], 'bmode emmc', 'linux'],
    ['a loaded kernel', {}, ['user', 0, mbr([0x83, 2048, 8])], 'load mmc 0:1 $loadaddr zImage; bootz', 'linux'],
    ['no kernel', {}, ['user', 0, mbr()], 'load mmc 0:1 $loadaddr zImage; bootz', 'fastboot'],
  ])('%s', async (_, options, stored, command, state) => {
    const { ask, board } = await fastbootBoard(options);
    board.emmc.write(...stored);
    expect(await ask(`ACmd:${command}`)).toBe('OKAY');
    expect(board.state).toBe(state);
  });
});

describe('the link', () => {
  it('gives a shell only while Linux runs', async () => {
    const board = emulateBoard({ clock: new VirtualClock() });
    const link = board.link({ timeoutMs: 1000 });
    await expect(link.connect()).rejects.toMatchObject({ code: 'shell-no-answer' });
    board.emmc.write('user', 0x400, LOADER);
    board.powerCycle();
    const shell = await link.connect();
    expect(link.log()).toMatch(/U-Boot 2025\.01.*Starting kernel/s);
    board.powerOff();
    await expect(shell.run(['true'])).rejects.toMatchObject({ code: 'shell-lost' });
  });

  it('has a console on which autoboot can be stopped and fastboot started', async () => {
    const clock = new VirtualClock();
    const board = emulateBoard({ clock, timing: true });
    const link = board.link();
    board.emmc.write('user', 0x400, LOADER);
    board.powerCycle();
    await link.console.write(Buffer.from(' typo\x15echo hello\r'));
    await sleep(clock, 5000);
    expect(link.log()).toMatch(/Hit any key.*\nhello\n=> $/s);
    await link.console.write(Buffer.from('fastboot usb 0\r'));
    expect(board.state).toBe('fastboot');
  });
});

describe('image files', () => {
  it('are kept, give the size, and show each write at once', async () => {
    const dir = scratch({ 'user.img': noise(MiB) });
    const board = emulateBoard({ storage: { dir, bytes: GiB } });
    expect([board.emmc.size(), board.emmc.size('boot1')]).toEqual([MiB, 4 * MiB]);
    board.emmc.fill('user', 512, 1024, 0);
    expect(fs.readFileSync(`${dir}/user.img`).equals(noise(MiB).fill(0, 512, 1536))).toBe(true);
    board.close();
  });

  it('stay sparse under zeros', async () => {
    const dir = scratch();
    const board = emulateBoard({ storage: { dir, bytes: 256 * MiB } });
    board.emmc.write('user', 100 * MiB, noise(512));
    board.emmc.write('user', 0, Buffer.alloc(8 * MiB));
    board.emmc.fill('user', MiB, 255 * MiB, 0);
    expect(board.emmc.read('user', 100 * MiB, 512)).toEqual(Buffer.alloc(512));
    board.close();
    expect(fs.statSync(`${dir}/user.img`).blocks * 512).toBeLessThan(MiB);
  });
});

it('erases to the value of its chip, past 4 GiB too', async () => {
  const { flash, read, run } = await fastbootBoard({ storage: { bytes: 8 * GiB, erased: 0xff } });
  await flash('mmc0', sparse([{ skip: 0xa00000 }, { fill: 0, blocks: 0x800 }]));
  await run('mmc erase a00400 400');
  expect(read(5 * GiB + MiB / 2 - 1, 2)).toEqual(Buffer.of(0, 0xff));
});

it.each([{ soc: 'imx9000' }, { uboot: 'toString' }, { chipId: '12' }, { storage: { bytes: 1000 } }])(
  'refuses %o',
  (options) => {
    expect(() => emulateBoard(options)).toThrow(expect.objectContaining({ code: 'emulator-option' }));
  },
);
