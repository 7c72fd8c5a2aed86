// Seeded bricks: a flashed board is damaged, diagnosed, and mended as the diagnosis says. Real tools judge the result.
import fs from 'node:fs';
import { KiB } from '../../src/core/bytes.js';
import { EmulatedBus, emulateBoard, VirtualClock } from '../../src/emulator/index.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { recipeFrom } from '../../src/recipe/load.js';
import { BOOT, DISK_BYTES, INIT, obstacle, PRODUCTS, ROOT, realImages, sh } from './brick-products.js';
import { diagnosed, flashOnly, follow, loaderOnly } from './diagnosis.js';
import { dice } from './dice.js';
import { noise, scratch } from './scratch.js';
import { PORT } from './workbench.js';

const debugfs = (request) => `debugfs -w -R '${request}' 'user.img?offset=${ROOT.offset}'`;
const wrongArea = ({ loader }, { pick }) => pick(loader.area === 'user' ? [1, 2] : [0, 2, 7]);

/**
 * Each has the finding that names it, and does the damage. `suits` limits it to some products. `shows` says when the
 * board alone gives it away: otherwise only its recipe can, and the case is diagnosed with that.
 */
const DAMAGE = {
  'header zeroed by dd': ['no-boot-loader', ({ zero, loader }) => zero(loader.area, loader.offset, 512)],
  'header overwritten': ['no-boot-loader', ({ junk, loader }) => junk(loader.area, loader.offset, 512)],
  'header left disabled': [
    'no-boot-loader',
    ({ put, loader }) =>
      put(
        loader.area,
        loader.offset,
        loader.bytes.subarray(0, 512).map((byte) => ~byte),
      ),
  ],
  'loader at a wrong offset by dd': [
    'boot-loader-misplaced',
    ({ zero, put, loader: { area, offset, bytes }, pick }) => {
      zero(area, offset, bytes.length);
      put(area, pick([0x8000, 0x8400].filter((each) => each !== offset)), bytes);
    },
    { suits: ({ board }) => board.soc !== 'imx93' },
  ],
  'loader cut short': [
    'boot-loader-damaged',
    ({ zero, loader: { area, offset, bytes, second = 0 }, below }) => {
      const kept = second + 4 * KiB + 512 * below(64);
      zero(area, offset + kept, bytes.length - kept);
    },
    { shows: ({ board }) => board.soc !== 'imx93' },
  ],
  'a sector of U-Boot spoilt': [
    'boot-loader-damaged',
    ({ junk, loader: { area, offset, second = 0 }, below }) =>
      junk(area, offset + second + 4 * KiB + 512 * below(160), 512),
    { shows: ({ loader, board }) => loader.isSummed || board.soc === 'imx93' },
  ],
  'a sector of the SPL spoilt': [
    'boot-loader-damaged',
    ({ junk, loader: { area, offset }, below }) => junk(area, offset + 7 * KiB + 512 * below(8), 512),
    { suits: ({ loader }) => loader.second, shows: ({ board }) => board.soc === 'imx93' },
  ],
  'booting from an empty area': ['stale-boot-partition', (brick) => brick.bootFrom(wrongArea(brick, brick))],
  'booting an old loader': [
    'stale-boot-partition',
    ({ put, bootFrom, board, loader }) => {
      put('boot1', ['imx8mp', 'imx93'].includes(board.soc) ? 0 : loader.offset, sampleLoader(board.soc, { seed: 9 }));
      bootFrom(2);
    },
    { shows: () => false },
  ],
  'first sector zeroed by dd': ['partition-table-damaged', ({ zero }) => zero('user', 0, 512)],
  'GPT header overwritten': [
    'partition-table-damaged',
    ({ junk }) => junk('user', 512, 512),
    { suits: ({ table }) => table === 'gpt' },
  ],
  'GPT zapped by sgdisk': [
    'partition-table-damaged',
    ({ run }) => run('sgdisk --zap-all user.img'),
    { suits: ({ table }) => table === 'gpt' },
  ],
  'partition deleted by sgdisk': [
    'partition-table-damaged',
    ({ run, pick }) => run(`sgdisk -d ${pick([1, 2])} user.img`),
    { suits: ({ table }) => table === 'gpt', shows: () => false },
  ],
  'partition shrunk by sfdisk': [
    'partition-table-damaged',
    ({ run }) => run('echo ,8M | sfdisk -N 2 user.img'),
    { suits: ({ table }) => table === 'mbr' },
  ],
  'environment half written': [
    'environment-damaged',
    ({ junk, env, below }) => junk('user', env + 512 * (1 + below(15)), 512),
  ],
  'a wrong fw_setenv': [
    'environment-damaged',
    ({ run, pick }) =>
      run(`fw_setenv -c fw_env.config -- ${pick(['bootcmd', 'mmcboot', 'bootdelay -1', 'bootcmd "fastboot 0"'])}`),
  ],
  'superblock zeroed by dd': ['filesystem-damaged', ({ zero }) => zero('user', ROOT.offset, 4 * KiB)],
  'superblock overwritten': ['filesystem-damaged', ({ junk }) => junk('user', ROOT.offset + KiB + 512, 512)],
  'errors marked by debugfs': ['filesystem-damaged', ({ run }) => run(debugfs('ssv state 3'))],
  'root directory cleared by debugfs': ['filesystem-damaged', ({ run }) => run(debugfs('clri <2>'))],
  'init removed by debugfs': [
    'differs-from-recipe',
    ({ run }) => run(debugfs('rm /sbin/init')),
    { shows: () => false, isUnused: true },
  ],
  'a block of init spoilt': [
    'differs-from-recipe',
    ({ junk, below }) => junk('user', ROOT.offset + realImages()['rootfs.ext4'].indexOf(INIT) + 512 * below(80), 512),
    { shows: () => false, isUnused: true },
  ],
  'FAT zeroed by dd': ['filesystem-damaged', ({ zero, pick }) => zero('user', BOOT.offset + pick([0, 512]), 16 * KiB)],
};

export const KINDS = Object.keys(DAMAGE).length;
const flashed = new Map();

function plugIn(product, dir) {
  const bus = new EmulatedBus({ clock: new VirtualClock() });
  const board = bus.plug(PORT, emulateBoard({ ...product.board, storage: { dir, bytes: DISK_BYTES } }));
  return { bus, board };
}

/** The product, with its recipe and the folder of a board that has been flashed with it. */
async function flashedProduct(name) {
  if (flashed.has(name)) return flashed.get(name);
  const product = PRODUCTS[name]();
  const { soc } = product.board;
  const dir = scratch({ ...realImages(), ...product.files, 'fastboot.bin': sampleLoader(soc) });
  const recipe = recipeFrom({ version: 1, name, soc, loader: 'fastboot.bin', ...product.recipe }, name, dir);
  const bench = plugIn(product, `${dir}/flashed`);
  const error = await flashOnly(bench, recipe);
  if (error) throw new Error(error.message);
  flashed.set(name, { ...product, recipe, golden: `${dir}/flashed`, bootConfig: { ...bench.board.emmc.bootConfig } });
  bench.board.close();
  return flashed.get(name);
}

/** A flashed board. One that `isUsed` has saved its environment, and mounted and changed its filesystems. */
export async function soundBoard(name, isUsed, changes = {}) {
  const product = await flashedProduct(name);
  const dir = scratch({ 'env.bin': realImages()['env.bin'], log: 'a line\n' });
  fs.writeFileSync(`${dir}/fw_env.config`, `${dir}/user.img ${product.env} 0x2000\n`);
  sh(dir, `cp --sparse=always ${product.golden}/*.img .`);
  if (isUsed) {
    sh(
      dir,
      `dd if=env.bin of=user.img bs=512 seek=${product.env / 512} conv=notrunc
       fw_setenv -c fw_env.config bootcount 3
       mcopy -i user.img@@${BOOT.offset} log ::
       ${['ssv mnt_count 3', 'write log log'].map(debugfs).join(';')}`,
    );
  }
  const bench = plugIn({ board: { ...product.board, ...changes } }, dir);
  Object.assign(bench.board.emmc.bootConfig, product.bootConfig);
  return { product, dir, ...bench };
}

function tools({ product, dir, board }, seed) {
  const dd = (source, area, offset, bytes) =>
    sh(dir, `dd if=${source} of=${area}.img bs=512 seek=${offset / 512} count=${Math.ceil(bytes / 512)} conv=notrunc`);
  const put = (area, offset, bytes) => {
    fs.writeFileSync(`${dir}/patch`, bytes);
    dd('patch', area, offset, bytes.length);
  };
  return {
    ...product,
    put,
    run: (script) => sh(dir, script),
    zero: (area, offset, bytes) => dd('/dev/zero', area, offset, bytes),
    junk: (area, offset, bytes) => put(area, offset, noise(bytes, seed)),
    bootFrom: (partition) => Object.assign(board.emmc.bootConfig, { partition }),
  };
}

/** The file that its owner would have for a word in the advice. */
function fileFor({ loader, golden }, word, target) {
  if (word === 'DISK_HEAD') return fs.readFileSync(`${golden}/user.img`).subarray(0, BOOT.offset);
  if (word === 'FILESYSTEM') return realImages()[Number(target) === BOOT.offset ? 'boot.vfat' : 'rootfs.ext4'];
  return loader.bytes.subarray(word === 'U_BOOT_IMG' ? loader.second : 0);
}

/** Seeds take the kinds of damage in turn. `breaches` is empty if all went as it should. */
export async function runBrick(seed) {
  const choice = dice(seed);
  const [kind, [cause, damage, { suits = () => true, shows = () => true, isUnused } = {}]] =
    Object.entries(DAMAGE)[seed % KINDS];
  const names = [];
  for (const name of Object.keys(PRODUCTS)) if (suits(await flashedProduct(name))) names.push(name);
  const name = choice.pick(names);
  const isUsed = !isUnused && (choice.chance(50) || cause === 'environment-damaged');
  const bench = await soundBoard(name, isUsed);
  const { product, board, dir } = bench;
  const hasRecipe = !shows(product) || choice.chance(50);
  const breaches = [];
  const outcome = { kind, product: name, isUsed, hasRecipe, breaches };
  try {
    damage({ ...tools(bench, seed), ...choice });
    if (!obstacle(product, board, dir)) breaches.push('the damage did no harm');
    const recipe = hasRecipe ? product.recipe : loaderOnly(product.recipe);
    const { faults, findings, commands, mend } = await diagnosed(bench, recipe);
    Object.assign(outcome, {
      findings: findings.map(({ severity, message }) => `${severity}: ${message}`),
      commands,
      mend,
    });
    if (board.emmc.journal.length > 0) breaches.push('it wrote');
    if (!faults.includes(cause)) breaches.push('the cause was not named');

    const keep = (mend?.keep ?? []).map((partition) => ({ origin: 'the advice', partition }));
    await follow(bench, { ...recipe, storage: { ...recipe.storage, keep } }, commands, (word, target) =>
      fileFor(product, word, target),
    );
    const left = obstacle(product, board, dir);
    if (left) breaches.push(`after the advice, ${left} still objects`);
    const damaged = kind.startsWith('FAT') ? BOOT : /filesystem|differs/.test(cause) ? ROOT : undefined;
    const isWritten = (range) =>
      board.emmc.journal.some(
        ({ area, offset, bytes }) =>
          area === 'user' && offset < range.offset + range.bytes && offset + bytes > range.offset,
      );
    if ([BOOT, ROOT].some((range) => range !== damaged && isWritten(range)))
      breaches.push('the advice overwrote a sound filesystem');
  } catch (error) {
    breaches.push(error.message);
  } finally {
    board.close();
    fs.rmSync(dir, { recursive: true });
  }
  return outcome;
}
