// Times flashline and Debian's uuu against the same emulated boards, over libusb: npm run bench -- [CASE...]
// Needs uuu, e2fsprogs, sfdisk, bmaptool, GNU time and a C compiler, and 10 GB of disk.
import fs from 'node:fs';
import { execa } from 'execa';
import { sampleLoader } from '../src/emulator/sample-loaders.js';
import { MAIN } from '../test/support/cli.js';
import { noise, removeScratch, scratch } from '../test/support/scratch.js';
import { shell } from '../test/system/support/image-forms.js';
import { startRig } from '../test/system/support/rig.js';
import { gatherPrograms } from './programs.js';

const MiB = 2 ** 20;
const DISK_BYTES = 2048 * MiB;
const ROOTFS_AT = 8 * MiB;
const CHANGED = { offset: 300 * MiB, share: 0.05 };
/** Start-up and the boot ROM, which ratios to the floor leave out. */
const START_SECONDS = 1.5;
const dir = scratch({ 'u-boot.imx': sampleLoader('imx6ull', { bytes: 600 * 1024 }) });

async function makeDisk(name, bytes) {
  await shell(
    dir,
    `truncate -s ${bytes} ${name}
     echo 'start=${ROOTFS_AT / 512}, type=83' | sfdisk -q ${name}
     dd if=u-boot.imx of=${name} bs=1k seek=1 conv=notrunc
     mke2fs -q -t ext4 -d files -E offset=${ROOTFS_AT},nodiscard ${name} ${(bytes - ROOTFS_AT) / 1024}k
     bmaptool -q create ${name} -o ${name}.map`,
  );
  const ranges = [...fs.readFileSync(`${dir}/${name}.map`, 'utf8').matchAll(/> *(\d+)(?:-(\d+))? *<\/Range>/g)];
  return ranges.map(([, first, last = first]) => [first * 4096, (last - first + 1) * 4096]);
}

/** All that is not a free block of the filesystem, as e2fsprogs sees it. */
async function rangesInUse(name, bytes) {
  const { stdout } = await execa('dumpe2fs', [`${name}?offset=${ROOTFS_AT}`], { cwd: dir });
  const free = [...stdout.matchAll(/^ +Free blocks: (.+)/gm)].flatMap(([, list]) => list.split(', '));
  const ranges = [];
  let at = 0;
  for (const [first, last = first] of free.map((range) => range.split('-').map(Number))) {
    ranges.push([at, ROOTFS_AT + first * 4096 - at]);
    at = ROOTFS_AT + (last + 1) * 4096;
  }
  return [...ranges, [at, bytes - at]].filter(([, length]) => length > 0);
}

/** Starts boards whose eMMC is full of junk. The junk repeats, so that it costs little to make. */
async function boardsOf(count, bytes) {
  const boards = scratch();
  const junk = noise(16 * MiB);
  for (let index = 0; index < count; index++) {
    fs.mkdirSync(`${boards}/board${index}`);
    const file = fs.openSync(`${boards}/board${index}/user.img`, 'w');
    for (let at = 0; at < Math.min(bytes, count === 1 ? DISK_BYTES : 768 * MiB); at += junk.length)
      fs.writeSync(file, junk);
    fs.ftruncateSync(file, bytes + 64 * MiB);
    fs.closeSync(file);
  }
  await execa('sync');
  return boards;
}

async function assertHolds(boards, image, ranges) {
  for (const board of fs.readdirSync(boards)) {
    for (const [offset, length] of ranges) {
      await execa('cmp', [
        '-i',
        String(offset),
        '-n',
        String(length),
        `${dir}/${image}`,
        `${boards}/${board}/user.img`,
      ]);
    }
  }
}

/** Runs a program from boot ROM to its exit, and checks the eMMC. */
async function time(command, { image = 'disk.img', ranges, count = 1, keep, boards, timing = true }) {
  const used = boards ?? (await boardsOf(count, fs.statSync(`${dir}/${image}`).size));
  const rig = await startRig([
    '--dir',
    used,
    '--boards',
    String(count),
    '--soc',
    'imx6ull',
    '--uboot',
    'nxp',
    ...(timing ? ['--timing'] : []),
  ]);
  // Let the boot ROMs enumerate first.
  await new Promise((resolve) => setTimeout(resolve, 1000));
  const run = await rig.run('/usr/bin/time', ['-f', '%e %M', '-o', 'time.txt', ...command], {
    cwd: dir,
    timeout: 900_000,
  });
  await rig.stop();
  if (run.exitCode !== 0) throw new Error(run.all.slice(-2000));
  await assertHolds(used, image, ranges);
  if (!keep) fs.rmSync(used, { recursive: true });
  const [seconds, peakKiB] = fs.readFileSync(`${dir}/time.txt`, 'utf8').split(' ').map(Number);
  return { seconds, peakMiB: Math.round(peakKiB / 1024), boards: used };
}

async function ours(write, verify, options) {
  const { image = 'disk.img', count = 1, cold, storage } = options;
  const recipe = {
    version: 1,
    name: 'bench',
    loader: 'u-boot.imx',
    verify,
    storage,
    write: [{ name: 'disk', image, offset: 0, ...write }],
  };
  fs.writeFileSync(`${dir}/recipe.json`, JSON.stringify(recipe));
  if (cold) fs.rmSync(`${dir}/cache`, { recursive: true, force: true });
  else await execa(process.execPath, [MAIN, 'plan', 'recipe.json'], { cwd: dir });
  return time([process.execPath, MAIN, 'flash', 'recipe.json', '--boards', String(count)], options);
}

process.env.XDG_CACHE_HOME = `${dir}/cache`;
process.env.XDG_DATA_HOME = `${dir}/data`;
await gatherPrograms(`${dir}/files`, 480e6);
const mapped = await makeDisk('disk.img', DISK_BYTES);
const inUse = await rangesInUse('disk.img', DISK_BYTES);
const whole = [[0, DISK_BYTES]];
const dataBytes = mapped.reduce((sum, [, length]) => sum + length, 0);
const floor = dataBytes / 40e6 + dataBytes / 40e6;
const bmap = { bmap: 'disk.img.map' };
console.log(
  `${(dataBytes / 1e6).toFixed(0)} MB mapped in ${mapped.length} ranges; the floor is ${floor.toFixed(1)} s (modelled)`,
);

const results = {};
const faster = (name, than) =>
  `${(results[than]?.seconds / results[name].seconds).toFixed(2)} times faster than ${than}`;
const overFloor = (name) => `${((results[name].seconds - START_SECONDS) / floor).toFixed(3)} of the floor`;
const uuu = (...flags) => ['uuu', ...flags, '-b', 'emmc_all', 'u-boot.imx', 'disk.img'];

async function reflash() {
  const { boards } = await ours(bmap, 'required', { ranges: mapped, keep: true, timing: false });
  const file = fs.openSync(`${boards}/board0/user.img`, 'r+');
  fs.writeSync(file, noise(Math.round(dataBytes * CHANGED.share), 'older'), 0, undefined, CHANGED.offset + 12_345);
  fs.closeSync(file);
  return ours(bmap, 'required', { ranges: mapped, boards });
}

async function tenTimes() {
  const ranges = await makeDisk('large.img', 10 * DISK_BYTES);
  return ours({}, 'required', { image: 'large.img', ranges, timing: false });
}

const CASES = {
  uuu: [() => time(uuu(), { ranges: whole }), () => ''],
  raw: [() => ours({}, 'off', { ranges: whole }), (name) => faster(name, 'uuu')],
  'raw-verified': [() => ours({}, 'required', { ranges: whole }), (name) => faster(name, 'uuu')],
  bmap: [() => ours(bmap, 'off', { ranges: mapped }), overFloor],
  'bmap-verified': [() => ours(bmap, 'required', { ranges: mapped }), overFloor],
  'free-blocks': [() => ours({ unused: 'free-blocks' }, 'off', { ranges: inUse }), overFloor],
  'free-blocks-verified': [() => ours({ unused: 'free-blocks' }, 'required', { ranges: inUse }), overFloor],
  'eight-boards': [
    () => ours(bmap, 'required', { ranges: mapped, count: 8 }),
    (name) => `${(results[name].seconds / results['bmap-verified']?.seconds).toFixed(2)} of one board's time`,
  ],
  'no-compare': [
    () => ours(bmap, 'required', { ranges: mapped, storage: { compare: false } }),
    (name) => `comparing costs ${(100 * (results['bmap-verified']?.seconds / results[name].seconds - 1)).toFixed(1)}%`,
  ],
  reflash: [reflash, (name) => faster(name, 'bmap-verified')],
  cold: [
    () => ours(bmap, 'required', { ranges: mapped, cold: true }),
    (name) => `${(results[name].seconds - results['bmap-verified']?.seconds).toFixed(1)} s more than warm`,
  ],
  'ten-times': [tenTimes, () => 'without the timing model: for memory only'],
};

try {
  for (const [name, [run, ratio]] of Object.entries(CASES)) {
    if (process.argv.length > 2 && !process.argv.includes(name)) continue;
    results[name] = await run();
    console.log(`| ${name} | ${results[name].seconds.toFixed(1)} s | ${results[name].peakMiB} MiB | ${ratio(name)} |`);
  }
} finally {
  await removeScratch();
}
