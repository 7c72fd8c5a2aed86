// Debian's fastboot and uuu drive the emulated U-Boot, which shows that it is not a mirror of flashline's own client.
import fs from 'node:fs';
import { execa } from 'execa';
import { describe, expect, it, onTestFinished } from 'vitest';
import { MiB } from '../../src/core/bytes.js';
import { emulateBoard } from '../../src/emulator/index.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { noise, scratch } from '../support/scratch.js';
import { serveBoards, startRig } from './support/rig.js';

const DISK = Buffer.concat([noise(3 * MiB, 1), Buffer.alloc(2 * MiB), Buffer.alloc(MiB, 0xa5), noise(MiB, 2)]);

async function rigWith(args) {
  const rig = await startRig(args);
  onTestFinished(rig.stop);
  return rig;
}

async function succeeds(running) {
  const { exitCode, all } = await running;
  expect(exitCode, all).toBe(0);
  return all;
}

describe("Debian's fastboot", () => {
  it('writes a GPT, then a partition by name, splitting an image that exceeds the buffer', async () => {
    const junk = noise(32 * MiB, 3);
    const dir = scratch({ 'board0/user.img': junk, 'disk.img': DISK, 'table.img': Buffer.alloc(32 * MiB) });
    await execa('sgdisk', ['-n', '1:1M:+1M', '-n', '2:4M:+16M', '-c', '2:rootfs', 'table.img'], { cwd: dir });
    const table = fs.readFileSync(`${dir}/table.img`);
    fs.writeFileSync(`${dir}/gpt.bin`, table.subarray(0, 34 * 512));
    const rig = await rigWith(['--dir', dir, '--start', 'fastboot', '--feature', 'bufferBytes=2MiB']);

    const script = 'fastboot flash gpt gpt.bin && fastboot flash rootfs disk.img && fastboot getvar all';
    const output = await succeeds(rig.run('sh', ['-c', script], { cwd: dir }));

    expect(output).toMatch(/Sending sparse 'rootfs' 3\/3/);
    expect(output).toContain('max-download-size: 0x00200000');
    table.copy(junk, 0, 0, 34 * 512);
    table.copy(junk, junk.length - 33 * 512, junk.length - 33 * 512);
    DISK.copy(junk, 4 * MiB);
    expect(fs.readFileSync(`${dir}/board0/user.img`).equals(junk)).toBe(true);
    expect(await rig.stop()).toBe('');
  });

  it('finds a board on its USB 3 twin, and only the board that a fault is aimed at has it', async () => {
    const dir = scratch({ 'disk.img': DISK });
    const faults = ['--fault', 'usb3-twin', '--fault', 'damage-write:board=1,offset=9'];
    const rig = await rigWith(['--dir', dir, '--start', 'fastboot', '--boards', '2', '--emmc-size', '7MiB', ...faults]);
    const twins = rig.boards.map(({ port }) => port.replace(/\d+/, (bus) => Number(bus) + 1));

    const script = twins.map((port) => `fastboot -s usb:${port} flash 0:0 disk.img`).join(' && ');
    await succeeds(rig.run('sh', ['-c', script], { cwd: dir }));

    const [good, bad] = rig.boards.map((board) => fs.readFileSync(`${board.dir}/user.img`));
    expect(good.equals(DISK)).toBe(true);
    expect(bad[9]).toBe(DISK[9] ^ 1);
  });

  it("flashes img2simg's output over UDP", async () => {
    const dir = scratch({ 'disk.img': DISK });
    await execa('img2simg', ['disk.img', 'disk.simg'], { cwd: dir });
    const rig = await rigWith(['--dir', dir, '--start', 'fastboot', '--udp', '0', '--emmc-size', '7MiB']);
    const target = `udp:127.0.0.1:${rig.boards[0].udpPort}`;

    await execa('fastboot', ['-s', target, 'flash', 'mmc0', 'disk.simg'], { cwd: dir, timeout: 120_000 });

    expect(fs.readFileSync(`${dir}/board0/user.img`).equals(DISK)).toBe(true);
  });
});

describe("Debian's uuu", () => {
  it.each([
    ['imx6ull', 0x400],
    ['imx8mp', 0],
  ])("runs emmc_all on %s with NXP's U-Boot, and the board then boots", async (soc, offset) => {
    const loader = sampleLoader(soc);
    const dir = scratch({ 'flash.bin': loader, 'disk.img': DISK });
    const board = emulateBoard({ soc, uboot: 'nxp', storage: { mmc: 2 } });
    board.emmc.fillWithJunk();
    const rig = await serveBoards([board]);
    onTestFinished(rig.stop);

    await succeeds(rig.run('uuu', ['-b', 'emmc_all', 'flash.bin', 'disk.img'], { cwd: dir }));

    expect(board.emmc.read('user', 0, DISK.length).equals(DISK)).toBe(true);
    expect(board.emmc.read('boot0', offset, loader.length).equals(loader)).toBe(true);
    expect(board.violations).toEqual([]);
    board.powerCycle();
    expect(board.state).toBe('linux');
  });
});
