// Starts the real U-Boot of test/real-uboot as a USB device, for one test.
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { pipeline } from 'node:stream';
import { execa } from 'execa';
import { expect, onTestFinished, vi } from 'vitest';
import { EmulatedBus, emulateBoard, serveUsbip } from '../../../src/emulator/index.js';
import { MAIN, ROOT } from '../../support/cli.js';
import { scratch } from '../../support/scratch.js';
import { randomBus, runners } from './rig.js';

const RIG = `${ROOT}test/real-uboot`;
/** The tests' own XDG_CACHE_HOME is empty for each file, and builds must outlast it. */
const CACHE = { XDG_CACHE_HOME: process.env.FLASHLINE_TEST_CACHE ?? path.join(os.homedir(), '.cache') };

const [, FLASHING_BOOTCMD] = /^CONFIG_BOOTCOMMAND="(.*)"/m.exec(
  fs.readFileSync(`${ROOT}docs/flashing-u-boot.config`, 'utf8'),
);
/** A `start` that boots as a loader does which was built with docs/flashing-u-boot.config. */
export const FLASHING_START = `setenv bootcmd '${FLASHING_BOOTCMD}'; run bootcmd`;

/** Builds U-Boot with the named fragments, unless that is cached. Call it in `beforeAll`, which has the time. */
export async function buildUBoot(configs = []) {
  await execa(`${RIG}/build`, configs, { env: CACHE });
}

/** Serves an emulated boot ROM on `port`, and once that has left the bus, what the USB/IP server at `next` has there. */
async function behindRom(soc, port, next) {
  const bus = new EmulatedBus();
  const board = bus.plug(port, emulateBoard({ soc, straps: 'serial' }));
  const { address } = await vi.waitFor(() => bus.list()[0] ?? expect.fail('the ROM did not start'), 10_000);
  const rom = await serveUsbip(bus);
  const relay = net.createServer({ noDelay: true }, (client) => {
    const isInRom = bus.list()[0]?.address === address;
    const server = net.connect({ host: '127.0.0.1', port: isInRom ? rom.port : next, noDelay: true });
    pipeline(client, server, client, () => {});
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(async () => {
    relay.close();
    await rom.close();
    board.close();
  });
  return relay.address().port;
}

/**
 * `card` is what the SD card holds, or its size: whole MiB. `setup` is run before `start` at every boot, as in
 * `hide unzip; setenv card_stuck 800`. `configs` names fragments in test/real-uboot. With `rom`, a chip's id, the
 * board starts in that chip's emulated boot ROM, and this U-Boot or SPL stands in for whatever the ROM is given.
 */
export async function startUBoot({ card = 2 ** 24, setup = 'true', start = 'fastboot usb 0', configs = [], rom } = {}) {
  const dir = scratch({ 'mmc.img': typeof card === 'number' ? '' : card, 'card.log': '' });
  if (typeof card === 'number') fs.truncateSync(`${dir}/mmc.img`, card);
  const port = `${randomBus()}-9`;
  const args = ['--dir', dir, '--bootcmd', `${setup}; ${start}`, ...configs.flatMap((name) => ['--config', name])];
  const text = (name) => fs.readFileSync(`${dir}/${name}`, 'utf8');
  const consoleTail = () => text('console.log').split('\n').slice(-25).join('\n');
  const errors = [];
  const board = execa(`${RIG}/run`, args, { env: { ...CACHE, USB_PORT: port }, reject: false, stdin: 'ignore' });
  onTestFinished(async ({ task }) => {
    board.kill('SIGKILL');
    await board;
    if (task.result?.state === 'fail') console.error([...errors, "U-Boot's console:", consoleTail()].join('\n'));
    fs.rmSync(dir, { recursive: true });
  });

  const serverPort = await Promise.race([
    vi.waitFor(() => Number(text('usbip.port')) || expect.fail('U-Boot did not start'), { timeout: 60_000 }),
    board.then(({ stderr }) => expect.fail(`U-Boot ended: ${stderr}`)),
  ]);
  const { run, flashline } = runners(rom ? await behindRom(rom, port, serverPort) : serverPort);

  /**
   * Runs `flashline flash` on a recipe that needs no version or name. Gives the exit status and the unit. Each `run` finds
   * the board freshly plugged in, which clears fastboot's state; the shell line `first` leaves its state to the flash.
   */
  async function flash(recipe, files = {}, flags = [], first = '') {
    const command = [
      process.execPath,
      MAIN,
      'flash',
      'recipe.yaml',
      '--json',
      '--records',
      `${dir}/records.db`,
      ...flags,
    ];
    const cwd = recipeFolder(recipe, files);
    const { exitCode, stdout, all } = await run('sh', ['-c', `{ :; ${first}\n} >&2; exec "$@"`, 'sh', ...command], {
      cwd,
    });
    const [unit] = JSON.parse(stdout || '{}').units ?? expect.fail(all);
    if (unit.error) errors.push(`${unit.error.code}: ${unit.error.message}`);
    return { exitCode, unit, write: unit.stages.find(({ name }) => name === 'write'), all };
  }

  return {
    /** Holds `mmc.img`, `spi.img` and the pipe `console.in`. */
    dir,
    port,
    run,
    flashline,
    console: () => text('console.log'),
    card: () => fs.readFileSync(`${dir}/mmc.img`),
    /** Changes the card behind U-Boot's back. */
    overwrite(offset, bytes) {
      const file = fs.openSync(`${dir}/mmc.img`, 'r+');
      fs.writeSync(file, bytes, 0, bytes.length, offset);
      fs.closeSync(file);
    },
    /** Runs a U-Boot command line of up to 56 bytes through Debian's fastboot, and fails the test if it fails. */
    async command(line) {
      const { exitCode, all } = await run('fastboot', ['oem', `run:${line}`]);
      expect(exitCode, `${line}\n${all}`).toBe(0);
    },
    /** Each write and erase of the card so far, as `{ offset, length }` in bytes. */
    changes: () =>
      [...text('card.log').matchAll(/(\d+) (\d+)\n/g)].map(([, first, count]) => ({
        offset: first * 512,
        length: count * 512,
      })),
    flash,
    /** Kills a flash with SIGKILL once the card has had `count` changes, and flashes again. `cut` is the card in between. */
    async flashAfterKill(count, recipe, files, flags = []) {
      const first = `
        "$@" &
        while kill -0 $! && [ $(wc -l <${dir}/card.log) -lt ${count} ]; do sleep 0.02; done
        kill -9 $!; wait; cp ${dir}/mmc.img ${dir}/cut.img`;
      return { ...(await flash(recipe, files, flags, first)), cut: fs.readFileSync(`${dir}/cut.img`) };
    },
  };
}

/** A folder with `files` and `recipe.yaml`. */
export function recipeFolder(recipe, files) {
  return scratch({ ...files, 'recipe.yaml': JSON.stringify({ version: 1, name: 'test', ...recipe }) });
}
