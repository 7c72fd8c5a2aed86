// Lets two programs load the same files into two emulated boards, and compares what they leave in RAM.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import { expect } from 'vitest';
import { poll, systemClock } from '../../../src/core/clock.js';
import { EmulatedBoard } from '../../../src/emulator/board.js';
import { MAIN } from '../../support/cli.js';
import { noise, scratch } from '../../support/scratch.js';
import { debianPackages } from './debian.js';
import { serveBoards } from './rig.js';
import { plugTerminal } from './terminal.js';

const PATIENCE = { timeoutMs: 10_000, intervalMs: 10 };

/** Files of a board from one of Debian's U-Boot packages, by name. */
export async function debianLoader(board, names, pack = 'u-boot-imx') {
  const dir = path.join(await debianPackages([pack], 'armhf'), 'usr/lib/u-boot', board);
  return Object.fromEntries(names.map((name) => [name, fs.readFileSync(path.join(dir, name))]));
}

/** What U-Boot's mkimage makes of `config`, which may name `spl.bin`, `u-boot.bin` and any of `files`. */
export async function mkimage(config, args, files = {}) {
  const cwd = scratch({ config, 'spl.bin': noise(10_000, 1), 'u-boot.bin': noise(20_000, 2), ...files });
  await execa('mkimage', ['-n', 'config', ...args, 'out'], { cwd });
  return fs.readFileSync(path.join(cwd, 'out'));
}

/** In a command, the path of a terminal that is wired to the board's UART. */
export const TTY = './tty';

/** Resolves with the function that unwires it. */
async function wireUart(board, link) {
  const port = await plugTerminal(link);
  const stopListening = board.console.onData((bytes) => port.stdin.write(bytes));
  port.stdout.on('data', (bytes) => board.console.write(bytes));
  return () => {
    stopListening();
    return port.unplug();
  };
}

/** Runs `commands` in turn under usbrig, in a folder with `files`. Resolves once the board runs U-Boot. */
export async function drive(board, files, commands) {
  const rig = await serveBoards([board]);
  const cwd = scratch(files);
  const unwire = commands.flat().includes(TTY) ? await wireUart(board, path.join(cwd, TTY)) : undefined;
  try {
    let output = '';
    for (const [program, ...args] of commands) {
      const { all, exitCode } = await rig.run(program, args, { cwd, timeout: 60_000 });
      output += all;
      expect(exitCode, `${output}\n${board.violations}`).toBe(0);
    }
    const entry = await poll(systemClock, PATIENCE, () => board.entries[0]);
    expect(board.violations, output).toEqual([]);
    expect(entry, output).toBeDefined();
    return { output, ...startedStages(board) };
  } finally {
    await unwire?.();
    await rig.stop();
  }
}

/** Each stage that ran, with the bytes of the first download or copy that covers its entry. */
function startedStages({ bootLog, ram }) {
  const stages = bootLog.entries.map((entry) => {
    const load = bootLog.loads.find(({ address, bytes }) => address <= entry && entry < address + bytes);
    return { entry, address: load.address, data: ram.read(load.address, load.bytes) };
  });
  return { stages, registerWrites: bootLog.registerWrites };
}

/** The stage from `start` on, without the header fields that a loader may clear: the DCD's and the plugin flag. */
function comparable({ address, data }, start) {
  const bytes = Buffer.from(data.subarray(start - address));
  if (bytes.readUIntBE(0, 3) === 0xd10020) bytes.fill(0, 0x0c, 0x10).fill(0, 0x28, 0x2c);
  if (bytes.readUInt32LE(4) === 0xb1) bytes.fill(0, 0x14, 0x18).fill(0, 0x20, 0x24);
  return bytes;
}

/** Loads `files` with a peer's `commands` and with `flashline boot`, and expects the chip to end up the same. */
export async function expectSameAsPeer(options, files, commands) {
  const theirs = await drive(new EmulatedBoard(options), files, commands);
  const link = commands.flat().includes(TTY) ? ['--uart', TTY] : [];
  const ours = await drive(new EmulatedBoard(options), files, [
    [process.execPath, MAIN, 'boot', ...link, ...Object.keys(files)],
  ]);
  expect(ours.stages.map(({ entry }) => entry)).toEqual(theirs.stages.map(({ entry }) => entry));
  expect(ours.registerWrites).toEqual(theirs.registerWrites);
  for (const [index, stage] of ours.stages.entries()) {
    const other = theirs.stages[index];
    // imx_usb also sends the padding that a barebox image has before its IVT.
    const start = Math.max(stage.address, other.address);
    expect(stage.address, `start of stage ${index}`).toBe(start);
    const [mine, peers] = [comparable(stage, start), comparable(other, start)];
    expect(mine.length, `length of stage ${index}`).toBe(peers.length);
    expect(mine.equals(peers), `bytes of stage ${index}`).toBe(true);
  }
}
