// The images of the flashing benchmark, and the two ways of timing a flash.
import fs from 'node:fs';
import { execa } from 'execa';
import { EmulatedBus, emulateBoard } from '../src/emulator/index.js';
import { PROFILES } from '../src/emulator/profiles.js';
import { sampleLoader } from '../src/emulator/sample-loaders.js';
import { VirtualClock } from '../src/emulator/virtual-clock.js';
import { planRecipe } from '../src/job/planner.js';
import { runUnit } from '../src/job/run.js';
import { loadRecipe } from '../src/recipe/load.js';
import { MAIN } from '../test/support/cli.js';
import { noise, scratch } from '../test/support/scratch.js';
import { shell } from '../test/system/support/image-forms.js';
import { startRig } from '../test/system/support/rig.js';
import { gatherPrograms } from './programs.js';

const MiB = 2 ** 20;
export const DISK_BYTES = 2048 * MiB;
const ROOTFS_AT = 8 * MiB;
const LOADER_AT_KIB = { imx6ull: 1, imx8mp: 32 };
const CHANGED = { offset: 300 * MiB + 12_345, share: 0.05 };

export const bytesIn = (ranges) => ranges.reduce((sum, [, length]) => sum + length, 0);

/** All that is not a free block of the filesystem, as e2fsprogs sees it. */
async function rangesInUse(image, bytes) {
  const { stdout } = await execa('dumpe2fs', [`${image}?offset=${ROOTFS_AT}`]);
  const free = [...stdout.matchAll(/^ +Free blocks: (.+)/gm)].flatMap(([, list]) => list.split(', '));
  const ranges = [];
  let at = 0;
  for (const [first, last = first] of free.map((range) => range.split('-').map(Number))) {
    ranges.push([at, ROOTFS_AT + first * 4096 - at]);
    at = ROOTFS_AT + (last + 1) * 4096;
  }
  return [...ranges, [at, bytes - at]].filter(([, length]) => length > 0);
}

/** A disk image for `soc` and its loader, made in `dir` unless they are there. */
export async function diskFor(dir, soc, bytes = DISK_BYTES) {
  const [image, loader] = [`${dir}/${soc}-${bytes / MiB}.img`, `${dir}/${soc}.bin`];
  if (!fs.existsSync(`${dir}/files`)) await gatherPrograms(`${dir}/files`, 480e6);
  if (!fs.existsSync(`${image}.map`)) {
    fs.writeFileSync(loader, sampleLoader(soc, { bytes: 600 * 1024 }));
    await shell(
      dir,
      `truncate -s ${bytes} ${image}
       echo 'start=${ROOTFS_AT / 512}, type=83' | sfdisk -q ${image}
       dd if=${loader} of=${image} bs=1k seek=${LOADER_AT_KIB[soc]} conv=notrunc
       mke2fs -q -t ext4 -d files -E offset=${ROOTFS_AT},nodiscard ${image} ${(bytes - ROOTFS_AT) / 1024}k
       bmaptool -q create ${image} -o ${image}.map`,
    );
  }
  const listed = [...fs.readFileSync(`${image}.map`, 'utf8').matchAll(/> *(\d+)(?:-(\d+))? *<\/Range>/g)];
  const bmap = listed.map(([, first, last = first]) => [first * 4096, (last - first + 1) * 4096]);
  const ranges = { whole: [[0, bytes]], bmap, 'free-blocks': await rangesInUse(image, bytes) };
  return { image, loader, bytes, ranges };
}

function writeRecipe(disk, { map, verify, storage }) {
  const skipping = { whole: {}, bmap: { bmap: `${disk.image}.map` }, 'free-blocks': { unused: 'free-blocks' } }[map];
  const write = [{ name: 'disk', image: disk.image, offset: 0, ...skipping }];
  const recipe = { version: 1, name: 'bench', loader: disk.loader, verify, storage, write };
  return `${scratch({ 'recipe.json': JSON.stringify(recipe) })}/recipe.json`;
}

/** Gives a used board its contents: the image, with 5% of its data changed in one stretch. */
function storeOlderBuild(disk, write) {
  const file = fs.openSync(disk.image);
  const buffer = Buffer.alloc(16 * MiB);
  for (const [offset, length] of disk.ranges.bmap) {
    for (let at = offset; at < offset + length; at += buffer.length) {
      write(at, buffer.subarray(0, fs.readSync(file, buffer, 0, Math.min(buffer.length, offset + length - at), at)));
    }
  }
  fs.closeSync(file);
  write(CHANGED.offset, noise(Math.round(bytesIn(disk.ranges.bmap) * CHANGED.share), 'older'));
}

/** A folder of boards whose eMMCs are full of junk. The junk repeats, so that it costs little to make. */
async function boardFiles(disk, { count, isUsed }) {
  const boards = scratch();
  const junk = noise(16 * MiB);
  for (let index = 0; index < count; index++) {
    fs.mkdirSync(`${boards}/board${index}`);
    const file = fs.openSync(`${boards}/board${index}/user.img`, 'w');
    for (let at = 0; at < (count === 1 ? DISK_BYTES : 768 * MiB); at += junk.length) fs.writeSync(file, junk);
    fs.ftruncateSync(file, disk.bytes + 64 * MiB);
    if (isUsed) storeOlderBuild(disk, (offset, bytes) => fs.writeSync(file, bytes, 0, bytes.length, offset));
    fs.fsyncSync(file);
    fs.closeSync(file);
  }
  return boards;
}

async function commandFor(disk, row, env) {
  if (row.isUuu) return ['uuu', '-b', 'emmc_all', disk.loader, disk.image];
  const recipe = writeRecipe(disk, row);
  if (!row.isCold) await execa(process.execPath, [MAIN, 'plan', recipe], { env });
  return [process.execPath, MAIN, 'flash', recipe, '--boards', String(row.count)];
}

/** Runs a program over libusb from the boot ROM to its exit, and checks the eMMCs. */
export async function timeOverLibusb(disk, row, cacheHome) {
  const cwd = scratch();
  const env = { XDG_CACHE_HOME: row.isCold ? cwd : cacheHome, XDG_DATA_HOME: cwd };
  const command = await commandFor(disk, row, env);
  const boards = await boardFiles(disk, row);
  const { soc, uboot } = PROFILES[row.profile];
  const rates = Object.entries(row.rates).flatMap(([name, rate]) => ['--rate', `${name}=${rate}`]);
  const model = row.isUntimed ? ['--soc', soc, '--uboot', uboot] : ['--profile', row.profile, ...rates];
  const rig = await startRig(['--dir', boards, '--boards', String(row.count), ...model]);
  // Let the boot ROMs enumerate first.
  await new Promise((resolve) => setTimeout(resolve, 1000));
  const timed = ['-f', '%e %M', '-o', 'time.txt', ...command];
  const run = await rig.run('/usr/bin/time', timed, { cwd, env, timeout: 900_000 });
  await rig.stop();
  if (run.exitCode !== 0) throw new Error(run.all.slice(-2000));
  // What one board did and what took its time, for whoever tunes.
  console.error([/\bwrite .*written.*/, /time: .*/].flatMap((line) => line.exec(run.all)?.[0] ?? []).join('\n'));
  for (const board of fs.readdirSync(boards)) {
    for (const [offset, length] of disk.ranges[row.isUntimed ? 'bmap' : row.map]) {
      await execa('cmp', ['-i', String(offset), '-n', String(length), disk.image, `${boards}/${board}/user.img`]);
    }
  }
  fs.rmSync(boards, { recursive: true });
  const [seconds, peakKiB] = fs.readFileSync(`${cwd}/time.txt`, 'utf8').split(' ').map(Number);
  return { seconds, cost: `${Math.round(peakKiB / 1024)} MiB` };
}

/** Flashes in this process on a virtual clock, which leaves out the host's own time. It counts commands, for tuning. */
export async function timeVirtually(disk, row, cacheHome) {
  const plan = await planRecipe(await loadRecipe(writeRecipe(disk, row)), { cacheDir: `${cacheHome}/flashline` });
  const bus = new EmulatedBus({ clock: new VirtualClock() });
  const profile = PROFILES[row.profile];
  const sent = [];
  const units = Array.from({ length: row.count }, (_, index) => {
    const board = emulateBoard({ ...profile, timing: { ...profile.timing, ...row.rates } });
    const port = `1-${index + 1}`;
    board.emmc.fillWithJunk();
    if (row.isUsed) storeOlderBuild(disk, (offset, bytes) => board.emmc.write('user', offset, bytes));
    bus.plug(port, board);
    const onEvent = () => index === 0 && sent.push(...board.commands.splice(0));
    return runUnit(plan, { place: { kind: 'usb', bus, port }, onEvent }).finally(() => board.close());
  });
  const results = (await Promise.all(units)).map(({ result }) => result);
  await plan.close();
  const failed = results.find(({ verdict }) => verdict !== 'pass');
  if (failed) throw new Error(failed.error.message);
  const restarts = sent.filter((command) => command.includes('mmc dev 0')).length;
  const { rates, busWaitMs } = results[0].stages.find(({ name }) => name === 'write');
  const times = [...rates, { work: 'bus wait', durationMs: busWaitMs }].map(
    ({ work, durationMs }) => `${work} ${(durationMs / 1000).toFixed(1)} s`,
  );
  return {
    seconds: Math.max(...results.map(({ durationMs }) => durationMs)) / 1000,
    cost: [`${sent.length} commands`, `${restarts} card restarts`, ...times].join(', '),
  };
}
