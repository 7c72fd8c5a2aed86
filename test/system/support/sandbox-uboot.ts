// Starts the real U-Boot of test/real-uboot as a USB device, for one test.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { execa } from 'execa';
import { expect, onTestFinished, vi } from 'vitest';
import { ROOT } from '../../support/cli.js';
import { scratch } from '../../support/scratch.js';
import { randomBus, runners } from './rig.js';

const RIG = `${ROOT}test/real-uboot`;
/** The tests' own XDG_CACHE_HOME is empty for each file, and builds must outlast it. */
const CACHE = { XDG_CACHE_HOME: process.env.FLASHLINE_TEST_CACHE ?? path.join(os.homedir(), '.cache') };

/** Builds U-Boot with the named fragments, unless that is cached. Call it in `beforeAll`, which has the time. */
export async function buildUBoot(configs = []) {
  await execa(`${RIG}/build`, configs, { env: CACHE });
}

/**
 * `card` is what the SD card holds, or its size: whole MiB. `setup` is run before `start` at every boot, as in
 * `hide unzip; setenv card_stuck 800`. `configs` names fragments in test/real-uboot.
 */
export async function startUBoot({ card = 2 ** 24, setup = 'true', start = 'fastboot usb 0', configs = [] } = {}) {
  const dir = scratch({ 'mmc.img': typeof card === 'number' ? '' : card, 'card.log': '' });
  if (typeof card === 'number') fs.truncateSync(`${dir}/mmc.img`, card);
  const port = `${randomBus()}-9`;
  const args = ['--dir', dir, '--bootcmd', `${setup}; ${start}`, ...configs.flatMap((name) => ['--config', name])];
  const board = execa(`${RIG}/run`, args, { env: { ...CACHE, USB_PORT: port }, reject: false, stdin: 'ignore' });
  onTestFinished(async () => {
    board.kill('SIGKILL');
    await board;
    fs.rmSync(dir, { recursive: true });
  });

  const text = (name) => fs.readFileSync(`${dir}/${name}`, 'utf8');
  const serverPort = await Promise.race([
    vi.waitFor(() => Number(text('usbip.port')) || expect.fail('U-Boot did not start'), { timeout: 60_000 }),
    board.then(({ stderr }) => expect.fail(`U-Boot ended: ${stderr}`)),
  ]);
  const { run, flashline } = runners(serverPort);
  const records = `${dir}/records.db`;

  return {
    /** Holds `mmc.img`, `spi.img` and the pipe `console.in`. */
    dir,
    port,
    run,
    flashline,
    console: () => text('console.log'),
    card: () => fs.readFileSync(`${dir}/mmc.img`),
    /** Each write and erase of the card so far, as `{ offset, length }` in bytes. */
    changes: () =>
      [...text('card.log').matchAll(/(\d+) (\d+)\n/g)].map(([, first, count]) => ({
        offset: first * 512,
        length: count * 512,
      })),
    /** Runs `flashline flash` on a recipe that needs no version or name. Gives the exit status and the unit. */
    async flash(recipe, files = {}, flags = []) {
      const cwd = recipeFolder(recipe, files);
      const { exitCode, stdout, all } = await flashline(
        ['flash', 'recipe.yaml', '--json', '--records', records, ...flags],
        { cwd },
      );
      const [unit] = JSON.parse(stdout || '{}').units ?? expect.fail(all);
      return { exitCode, unit, write: unit.stages.find(({ name }) => name === 'write') };
    },
  };
}

/** A folder with `files` and `recipe.yaml`. */
export function recipeFolder(recipe, files) {
  return scratch({ ...files, 'recipe.yaml': JSON.stringify({ version: 1, name: 'test', ...recipe }) });
}
