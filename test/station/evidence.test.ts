// A record is a claim about a board. The board in the slot is the evidence.
import { describe, expect, it } from 'vitest';
import { buildEnvironment, parseEnvironment } from '../../src/image/environment.js';
import { planRecipe } from '../../src/job/planner.js';
import { runUnit } from '../../src/job/run.js';
import { loadRecipe } from '../../src/recipe/load.js';
import { noise } from '../support/scratch.js';
import { ENVIRONMENT } from './product.js';
import { eventually, startLine } from './support.js';

const MiB = 1024 * 1024;
const ROOTFS = noise(256 * 1024, 'rootfs');
const WITH_TABLE = {
  product: { partitions: { table: 'mbr', entries: [{ name: 'root', start: '1MiB', size: '8MiB' }] } },
  files: { 'rootfs.img': ROOTFS },
};
const NO_CHIP_ID = { chipId: '0'.repeat(16) };

const shows = (line, expected) => eventually(() => expect(line.slot('1-1')).toMatchObject(expected));
const variablesOf = (board) =>
  parseEnvironment(board.emmc.read('user', ENVIRONMENT.offset, ENVIRONMENT.size)).variables;

function storeEnvironment(board, text) {
  board.emmc.write(
    'user',
    ENVIRONMENT.offset,
    buildEnvironment({ from: { text, path: 'env' }, sizeBytes: ENVIRONMENT.size }),
  );
}

/** As `flashline flash` at a desk that shares the line's records. */
async function flashAtDesk(line, board, selection) {
  const recipe = await loadRecipe(`${line.dir}/recipe.yaml`);
  const plan = await planRecipe(recipe, { cacheDir: `${line.dir}/cache`, ...selection });
  const desk = new line.bus.constructor();
  line.bus.unplug('1-1');
  desk.plug('9-1', board).powerCycle('rom');
  const { result } = await runUnit(plan, { place: { kind: 'usb', bus: desk, port: '9-1' }, records: line.records });
  desk.unplug('9-1');
  await plan.close();
  return result;
}

describe('a board that has passed', () => {
  it.each([
    ['its boot header', (board) => board.emmc.write('user', 0, Buffer.alloc(2 * MiB))],
    ['its boot header', (board) => board.emmc.write('user', 0x400, Buffer.alloc(512))],
    ['its partition table', (board) => board.emmc.write('user', 0, Buffer.alloc(512))],
    ['"bootloader"', (board) => board.emmc.write('user', 0x1000, noise(512))],
    ['"rootfs"', (board) => board.emmc.write('user', MiB, noise(ROOTFS.length, 'other'))],
    ['its identity', (board) => storeEnvironment(board, 'bootcmd=boot\nserial#=UQ7-0999\n')],
  ])('is flashed again, and keeps its serial number, when %s has changed', async (what, change) => {
    const line = await startLine(WITH_TABLE);
    const board = line.plug('1-1');
    const { serial } = await line.unit(1);
    const good = board.emmc.read('user', 0, 2 * MiB);
    change(board);
    board.powerCycle('rom');
    const again = await line.unit(2);
    expect(again).toMatchObject({ verdict: 'pass', serial });
    expect(board.emmc.read('user', 0, 2 * MiB).equals(good)).toBe(true);
    const [record] = await line.records.list({ unit: again.id });
    expect(record.details.warnings).toEqual([expect.stringContaining(`${what} has changed`)]);
  });

  it('is left alone after it has booted, saved its environment and mounted its filesystem', async () => {
    const line = await startLine(WITH_TABLE);
    const board = line.plug('1-1');
    const unit = await line.unit(1);
    storeEnvironment(board, `bootcount=1\nethaddr=${unit.mac}\nserial#=${unit.serial}\n`);
    board.emmc.write('user', MiB, noise(40_960, 'journal'));
    board.powerCycle('rom');
    await shows(line, { state: 'finished', seenBefore: true, unit });
    expect(variablesOf(board).get('bootcount')).toBe('1');
  });

  it('waits for the button once it has come back changed three times', async () => {
    const line = await startLine(WITH_TABLE);
    const board = line.plug('1-1');
    for (const number of [1, 2, 3]) {
      await line.unit(number);
      board.emmc.write('user', 0, Buffer.alloc(512));
      board.powerCycle('rom');
    }
    await shows(line, { state: 'waiting', next: expect.stringContaining('cannot be confirmed') });
    line.station.act('1-1', 'press');
    expect((await line.unit(4)).verdict).toBe('pass');
  });

  it('is not shown as passed by a U-Boot that cannot read it', async () => {
    const line = await startLine({ verify: 'auto' });
    const board = line.plug('1-1', { features: { crc32: false, crc32Verify: false, cmp: false } });
    await line.unit(1);
    board.powerCycle('rom');
    await shows(line, { state: 'waiting', next: expect.stringContaining('cannot be confirmed') });
  });
});

describe('a partial run', () => {
  it('does not finish a board', async () => {
    const line = await startLine({
      product: {
        write: [
          { name: 'rootfs', image: 'rootfs.img', offset: '1MiB' },
          { name: 'data', fill: 0, offset: '2MiB', size: '4KiB' },
        ],
      },
    });
    const board = line.plug('9-9');
    line.bus.unplug('9-9');
    board.emmc.fillWithJunk();
    expect(await flashAtDesk(line, board, { only: ['rootfs'] })).toMatchObject({ verdict: 'pass', partial: true });
    line.plug('1-1', board).powerCycle('rom');
    await eventually(() =>
      expect(line.units).toContainEqual(expect.objectContaining({ slot: '1-1', verdict: 'pass' })),
    );
    expect(board.emmc.read('user', 2 * MiB, 4096).equals(Buffer.alloc(4096))).toBe(true);
  });

  it('does not turn a failure into a pass', async () => {
    const line = await startLine();
    const board = line.plug('1-1', { faults: [{ kind: 'stuck-bit' }] });
    const failed = await line.unit(1);
    const { chipId, ...loaded } = await flashAtDesk(line, board, { only: ['load'] });
    expect(loaded).toMatchObject({ verdict: 'pass', partial: true });
    expect(await line.records.lastAttempt({ chipId })).toMatchObject({ id: failed.id, verdict: 'fail' });
  });

  it('is done once by a station that runs just that part, and gives no serial number that it does not store', async () => {
    const line = await startLine({ skip: ['environment'] });
    const board = line.plug('1-1');
    const unit = await line.unit(1);
    expect([unit.verdict, unit.partial, unit.serial, unit.mac]).toEqual(['pass', true, undefined, undefined]);
    board.powerCycle('rom');
    await shows(line, { state: 'finished', seenBefore: true, unit });
  });
});

describe('a board without a chip id', () => {
  const BUILT_IN = { ethaddr: '02:00:00:00:10:00', 'serial#': 'UQ7-0001' };

  it.each([
    ['mainline', {}],
    ['mainline', { setexpr: false }],
    ['nxp', { envImport: false }],
  ])('is known by what it stores, never by what a %s loader with %j has built in', async (uboot, features) => {
    const line = await startLine();
    const options = { ...NO_CHIP_ID, uboot, features: { ...features, environment: BUILT_IN } };
    const first = line.plug('1-1', options);
    const unit = await line.unit(1);
    const second = line.plug('1-2', options);
    expect(await line.unit(2)).toMatchObject({ verdict: 'pass', serial: 'UQ7-0002' });
    expect([first, second].map((board) => variablesOf(board).get('serial#'))).toEqual(['UQ7-0001', 'UQ7-0002']);
    first.powerCycle('rom');
    await shows(line, { state: 'finished', seenBefore: true, unit });
  });

  it('says so where U-Boot cannot show what it stores', async () => {
    const line = await startLine();
    line.plug('1-1', { ...NO_CHIP_ID, features: { setexpr: false, envImport: false } }).emmc.fillWithJunk();
    const [record] = await line.records.list({ unit: (await line.unit(1)).id });
    expect(record.details.warnings).toEqual([expect.stringContaining('gets a new one')]);
  });

  it('is known by a serial number under any name, and inside other text', async () => {
    const environment = { from: 'env.txt', set: { bootargs: 'quiet sn=${unit.serial} ro' } };
    const line = await startLine({ product: { write: [{ name: 'environment', environment, ...ENVIRONMENT }] } });
    const board = line.plug('1-1', NO_CHIP_ID);
    const unit = await line.unit(1);
    board.powerCycle('rom');
    await shows(line, { state: 'finished', seenBefore: true, unit });
  });
});

it('keeps the address in its fuses, on a board that the records do not know', async () => {
  const line = await startLine();
  const board = line.plug('1-1', { soc: 'imx6q' });
  // OCOTP_MAC0 and OCOTP_MAC1.
  board.fuses.burn(4, 2, 0x00001007);
  board.fuses.burn(4, 3, 0x0200);
  board.powerCycle('rom');
  expect(await line.unit(1)).toMatchObject({ verdict: 'pass', mac: '02:00:00:00:10:07' });
});
