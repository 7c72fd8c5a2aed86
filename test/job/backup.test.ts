// Backups of emulated boards: what lands in the folder, by which way, and that the board is never written.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { crc32 } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { EmulatedBus, emulateBoard, VirtualClock } from '../../src/emulator/index.js';
import { backUpVisited } from '../../src/job/backup/run.js';
import { planRecipe, planVisit } from '../../src/job/planner.js';
import { runUnit } from '../../src/job/run.js';
import { visitBoard } from '../../src/job/visit.js';
import { loadRecipe, recipeFrom } from '../../src/recipe/load.js';
import { closeWithScratch, noise, scratch } from '../support/scratch.js';
import { PORT, planOf } from '../support/workbench.js';
import { LOADER } from './product.js';

const [KiB, MiB] = [2 ** 10, 2 ** 20];
const AREAS = ['user', 'boot0', 'boot1'];
const DATA = noise(3 * KiB, 'calibration');
/** Chunks of 256 KiB, so that a small card has several. */
const SMALL = { bufferBytes: MiB };
const CHUNK = 256 * KiB;

function bench({ features, ...options } = {}, seed = 1) {
  const bus = new EmulatedBus({ clock: new VirtualClock() });
  const storage = { bytes: 2 * MiB, bootBytes: 128 * KiB };
  const board = emulateBoard({
    storage,
    chipId: `0123456789ABCDE${seed}`,
    straps: 'serial',
    features: { ...SMALL, ...features },
    ...options,
  });
  board.emmc.write('user', 4 * KiB, DATA);
  board.emmc.write('user', CHUNK, Buffer.alloc(CHUNK, 0xff));
  board.emmc.write('user', MiB + 512, noise(KiB, `log ${seed}`));
  board.emmc.write('boot1', 127 * KiB, DATA.subarray(0, KiB));
  bus.plug(PORT, board);
  const place = { kind: 'usb', bus, port: PORT };
  const home = scratch({ 'u-${b} "x".imx': LOADER, 'known.img': board.emmc.read('user', 0, CHUNK) });
  const dir = path.join(home, 'saved');
  const warnings = [];

  async function backUp({ write = [], link, onEvent, signal, ...scope } = {}) {
    const recipe = recipeFrom({ version: 1, name: 'test', loader: 'u-${b} "x".imx', write }, 'test', home);
    const plan = await planVisit(recipe, { cacheDir: `${home}/cache`, only: write.map(({ name }) => name) });
    closeWithScratch(plan);
    const hear = (event) => (event.kind === 'warning' ? warnings.push(event.text) : onEvent?.(event));
    return visitBoard(plan, { place, link, signal, onEvent: hear }, (visit) =>
      backUpVisited(plan, visit, { dir, signal, ...scope }),
    );
  }
  async function restore() {
    const plan = await planRecipe(await loadRecipe(`${dir}/recipe.yaml`), { cacheDir: `${home}/cache` });
    closeWithScratch(plan);
    return (await runUnit(plan, { place })).result;
  }
  const hash = (bytes) => createHash('sha256').update(bytes).digest('hex');
  const contents = () => AREAS.map((area) => hash(board.emmc.read(area, 0, board.emmc.size(area))));
  const saved = () => AREAS.map((area) => hash(fs.readFileSync(`${dir}/${area}.img`)));
  return { board, place, dir, warnings, backUp, restore, contents, saved };
}

const firstFetched = (action) => {
  let isFetching = false;
  return (event) => {
    if (event.kind === 'step') isFetching = event.text.startsWith('fetching user');
    else if (event.kind === 'progress' && isFetching) action();
  };
};

it('saves every area, and flashing its recipe puts them back', async () => {
  const { board, dir, backUp, restore, contents, saved } = bench();
  const before = contents();
  const result = await backUp();
  expect(result).toMatchObject({ verified: true, fetchedBytes: { ums: 2 * CHUNK + 128 * KiB, fastboot: 0 } });
  expect(result.files.map(({ sha256 }) => sha256)).toEqual(before);
  expect(saved()).toEqual(before);
  expect(fs.statSync(`${dir}/user.img`).blocks * 512).toBeLessThan(2 * CHUNK);
  expect([board.emmc.journal, board.violations, board.state]).toEqual([[], [], 'fastboot']);

  board.emmc.fillWithJunk();
  expect(await restore()).toMatchObject({ verdict: 'pass', verified: true });
  expect(contents()).toEqual(before);
});

describe('the way that is taken', () => {
  const stock = { afterFastboot: false };
  it.each([
    ["the console of NXP's build", { uboot: 'nxp' }, true, 'ums', undefined],
    ['"oem console"', { features: { ...stock, oemConsole: true } }, false, 'ums', undefined],
    ['mass storage without a CRC to read', { features: { setexpr: false } }, false, 'ums', undefined],
    ['fastboot, with no way to mass storage', { features: stock }, false, 'fastboot', /takes up to .*--console/],
    ['fastboot, without "ums"', { features: { ums: false } }, false, 'fastboot', /CONFIG_CMD_USB_MASS_STORAGE/],
    ['mass storage for good, on 2023.01', { features: { version: '2023.01' } }, false, 'ums', /switch the board off/],
  ])('%s', async (_, options, hasConsole, way, warning) => {
    const { board, warnings, backUp, contents, saved } = bench({ ...options, timing: { commandMs: 1 } });
    const result = await backUp({ link: hasConsole ? board.link() : undefined });
    expect(saved()).toEqual(contents());
    expect(result.verified).toBe(true);
    if (options.features?.setexpr !== false) expect(result.fetchedBytes[way]).toBeGreaterThanOrEqual(2 * CHUNK);
    if (warning) expect(warnings.at(-1)).toMatch(warning);
    else expect(warnings).toEqual([]);
    expect([board.emmc.journal, board.violations]).toEqual([[], []]);
  });

  it('does not end a fastboot that the boot command would follow with a boot', async () => {
    const environment = { bootcmd: 'fastboot usb 0; reset' };
    const { board, backUp } = bench({ features: { ...stock, environment } });
    expect(await backUp({ link: board.link() })).toMatchObject({ verified: true, fetchedBytes: { ums: 0 } });
    expect(board.entries).toHaveLength(1);
  });

  it('claims nothing where U-Boot can check nothing', async () => {
    const { dir, backUp } = bench({ features: { crc32: false, cmp: false } });
    expect(await backUp({ range: { offset: 4 * KiB, length: 3 * KiB } })).toMatchObject({ verified: false });
    expect(fs.readFileSync(`${dir}/range.img`)).toEqual(DATA);
  });
});

it('takes from a known image what the board holds of it', async () => {
  const { backUp, contents, saved } = bench();
  const result = await backUp({ write: [{ name: 'disk', image: 'known.img', offset: 0, raw: true }] });
  expect(result.fetchedBytes.ums).toBe(CHUNK + 128 * KiB);
  expect(saved()).toEqual(contents());
});

it('saves a record that has the CRC-32 of zeros', async () => {
  const { board, backUp, contents, saved } = bench();
  const record = Buffer.concat([DATA.subarray(0, 508)], 512);
  record.writeUInt32LE((crc32(record.subarray(0, 508)) ^ crc32(Buffer.alloc(508))) >>> 0, 508);
  expect(crc32(record)).toBe(crc32(Buffer.alloc(512)));
  board.emmc.write('boot0', 0, record);
  await backUp();
  expect(saved()).toEqual(contents());
});

it('saves a partition or a range, and refuses one that the board lacks', async () => {
  const { board, dir, backUp } = bench();
  const mbr = Buffer.alloc(512);
  mbr.write('00000000830000000800000006000000', 446, 'hex');
  board.emmc.write('user', 0, mbr.fill('55aa', 510, 512, 'hex'));
  await expect(backUp({ partition: 'keys' })).rejects.toMatchObject({ code: 'partition-unknown' });
  const beyond = { area: 'boot1', range: { offset: 128 * KiB, length: 512 } };
  await expect(backUp(beyond)).rejects.toMatchObject({ code: 'storage-too-small' });
  const { files } = await backUp({ partition: '1' });
  expect(files).toMatchObject([{ name: '1.img', area: 'user', offset: 4 * KiB, length: 3 * KiB }]);
  expect(fs.readFileSync(`${dir}/1.img`)).toEqual(DATA);
});

it('goes on past unreadable sectors, and lists them', async () => {
  const { board, dir, backUp } = bench({ faults: [{ kind: 'read-error', offset: 5 * KiB, times: 'always' }] });
  const result = await backUp();
  expect(result).toMatchObject({ verified: false, unreadable: [{ area: 'user', offset: 5 * KiB, length: 512 }] });
  const expected = board.emmc.read('user', 0, 2 * MiB).fill(0, 5 * KiB, 5 * KiB + 512);
  expect(fs.readFileSync(`${dir}/user.img`).equals(expected)).toBe(true);
  expect(fs.readFileSync(`${dir}/recipe.yaml`, 'utf8')).toContain('512 B from byte 0x1400 could not be read');
});

it('does not take the zeros with which mass storage pads a failed read', async () => {
  const { board, backUp, contents, saved } = bench();
  const fault = { kind: 'read-error', offset: MiB + 512, times: 3 };
  const onEvent = (event) => event.text === 'fetching user by mass storage' && board.faults.add(fault);
  expect(await backUp({ onEvent })).toMatchObject({ verified: true, fetchedBytes: { fastboot: CHUNK } });
  expect(saved()).toEqual(contents());
});

it('gets mass storage back in step after a broken transfer', async () => {
  const { board, backUp, contents, saved } = bench();
  const fault = { kind: 'transfer-error', nth: 2 };
  const onEvent = (event) => event.text === 'fetching user by mass storage' && board.faults.add(fault);
  expect(await backUp({ onEvent })).toMatchObject({ verified: true, fetchedBytes: { fastboot: 0 } });
  expect([saved(), board.faults.struck.length]).toEqual([contents(), 1]);
});

it('does not take an area for whole whose last sector hides its size', async () => {
  const faults = [{ kind: 'read-error', offset: 2 * MiB - 512, times: 'always' }];
  const { board, backUp } = bench({ uboot: 'nxp', faults });
  const unreadable = [{ area: 'user', offset: 2 * MiB - 512, length: 512 }];
  expect(await backUp({ area: 'user', link: board.link() })).toMatchObject({ verified: false, unreadable });
});

describe('a folder that is in use', () => {
  async function cutOff() {
    const first = bench({ timing: true });
    first.board.emmc.write('user', 6 * CHUNK, DATA);
    first.board.emmc.write('user', 7 * CHUNK, Buffer.concat([DATA], CHUNK));
    const stop = new AbortController();
    const cut = first.backUp({ area: 'user', signal: stop.signal, onEvent: firstFetched(() => stop.abort()) });
    await expect(cut).rejects.toMatchObject({ code: 'interrupted' });
    return first;
  }

  it('has nothing that looks whole after a cut, and then needs only the rest', async () => {
    const { board, dir, backUp } = await cutOff();
    expect(fs.readdirSync(dir)).toEqual(['backup.json', 'user.img.partial']);
    const { fetchedBytes } = await backUp({ area: 'user' });
    expect(fetchedBytes.ums).toBeLessThan(4 * CHUNK);
    expect(fs.readFileSync(`${dir}/user.img`).equals(board.emmc.read('user', 0, 2 * MiB))).toBe(true);
  });

  it('is refused to another board', async () => {
    const { dir } = await cutOff();
    await expect(bench({}, 2).backUp({ area: 'user', dir })).rejects.toThrow(/whose chip id is 0123456789ABCDE1/);
    await expect(bench({ start: 'fastboot' }, 2).backUp({ area: 'user', dir })).rejects.toThrow(/may be of another/);
  });

  it('is never changed once it is finished', async () => {
    const { board, backUp, contents, saved } = bench();
    const before = contents();
    await backUp();
    expect(await backUp()).toMatchObject({ verified: true, fetchedBytes: { ums: 0, fastboot: 0 } });
    board.emmc.write('user', 0, DATA);
    board.powerCycle();
    await expect(backUp()).rejects.toThrow(/which has changed since/);
    expect(saved()).toEqual(before);
  });

  it.each(['recipe.yaml', 'boot0.img'])('keeps a %s that is not ours', async (name) => {
    const dir = scratch({ [name]: 'mine' });
    await expect(bench().backUp({ dir })).rejects.toMatchObject({ code: 'file-exists' });
    expect(fs.readdirSync(dir)).toEqual([name]);
  });
});

describe('flashing with a backup', () => {
  const write = [{ name: 'data', image: 'new.bin', offset: 2 * KiB }];
  const files = { 'u-boot.imx': LOADER, 'new.bin': noise(100 * KiB, 'new') };

  it('first saves what it overwrites, and keeps that from a second run', async () => {
    const { board, place, dir, restore, contents } = bench();
    const before = contents();
    const plan = await planOf({ loader: 'u-boot.imx', write }, files);
    const flash = async () => (await runUnit(plan, { place, backup: dir })).result;
    expect(await flash()).toMatchObject({
      verdict: 'pass',
      backup: { verified: true, files: [{ name: 'user-0x800.img', length: 100 * KiB }] },
    });
    expect(board.emmc.read('user', 2 * KiB, 100 * KiB)).toEqual(files['new.bin']);
    expect(await flash()).toMatchObject({ error: { code: 'file-exists' } });
    await restore();
    expect(contents()).toEqual(before);
  });

  it('writes nothing if U-Boot cannot save it', async () => {
    const { board, place, dir } = bench({ features: { ucmd: false } });
    const { result } = await runUnit(await planOf({ loader: 'u-boot.imx', write }, files), { place, backup: dir });
    expect([result.error?.code, board.emmc.journal]).toEqual(['uboot-unsuitable', []]);
  });
});
