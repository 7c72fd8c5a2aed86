// The two ways of timing a backup. The board holds the benchmark's disk, and the host is given no image of it.
import fs from 'node:fs';
import { execa } from 'execa';
import { EmulatedBus, emulateBoard } from '../src/emulator/index.js';
import { VirtualClock } from '../src/emulator/virtual-clock.js';
import { backUpVisited } from '../src/job/backup/run.js';
import { planVisit } from '../src/job/planner.js';
import { visitBoard } from '../src/job/visit.js';
import { recipeFrom } from '../src/recipe/load.js';
import { MAIN } from '../test/support/cli.js';
import { scratch } from '../test/support/scratch.js';
import { startRig } from '../test/system/support/rig.js';

/** Our configuration on a mainline U-Boot, which can leave mass storage without a console. */
const BOARD = { soc: 'imx6ull', uboot: 'mainline', features: { hash: true }, timing: true };
const FLAGS = ['--soc', BOARD.soc, '--uboot', BOARD.uboot, '--feature', 'hash=on', '--timing'];

async function boardsHolding(disk) {
  const boards = scratch();
  fs.mkdirSync(`${boards}/board0`);
  await execa('cp', ['--sparse=always', disk.image, `${boards}/board0/user.img`]);
  return boards;
}

async function checkAndRemove(disk, boards, output) {
  await execa('cmp', [disk.image, `${output}/user.img`]);
  for (const dir of [boards, output]) fs.rmSync(dir, { recursive: true });
}

export async function timeBackupOverLibusb(disk) {
  const [cwd, boards] = [scratch(), await boardsHolding(disk)];
  const rig = await startRig(['--dir', boards, ...FLAGS]);
  // Let the boot ROM enumerate first.
  await new Promise((resolve) => setTimeout(resolve, 1000));
  const command = [process.execPath, MAIN, 'backup', '--loader', disk.loader, '--output', 'saved'];
  const run = await rig.run('/usr/bin/time', ['-f', '%e %M', '-o', 'time.txt', ...command], { cwd, timeout: 900_000 });
  await rig.stop();
  if (run.exitCode !== 0) throw new Error(run.all.slice(-2000));
  await checkAndRemove(disk, boards, `${cwd}/saved`);
  const [seconds, peakKiB] = fs.readFileSync(`${cwd}/time.txt`, 'utf8').split(' ').map(Number);
  return { seconds, cost: `${Math.round(peakKiB / 1024)} MiB` };
}

export async function timeBackupVirtually(disk, _row, cacheHome) {
  const [dir, boards] = [scratch(), await boardsHolding(disk)];
  const recipe = recipeFrom({ version: 1, name: 'bench', loader: disk.loader }, 'the benchmark', dir);
  const plan = await planVisit(recipe, { cacheDir: `${cacheHome}/flashline` });
  const bus = new EmulatedBus({ clock: new VirtualClock() });
  const board = emulateBoard({ ...BOARD, storage: { dir: `${boards}/board0` } });
  bus.plug('1-1', board);
  const place = { kind: 'usb', bus, port: '1-1' };
  const { fetchedBytes } = await visitBoard(plan, { place }, (visit) => backUpVisited(plan, visit, { dir }));
  const seconds = bus.clock.nowMs() / 1000;
  board.close();
  await checkAndRemove(disk, boards, dir);
  return { seconds, cost: `${(fetchedBytes.ums / 1e6).toFixed(0)} MB by mass storage` };
}
