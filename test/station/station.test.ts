import fs from 'node:fs';
import Sqlite from 'libsql';
import { describe, expect, it } from 'vitest';
import { systemClock } from '../../src/core/clock.js';
import { emulateBoard } from '../../src/emulator/index.js';
import { Keyboard } from '../../src/station/keyboard.js';
import { ENVIRONMENT } from './product.js';
import { eventually, startLine } from './support.js';

const BAD = { faults: [{ kind: 'stuck-bit' }] };
const MAC = { first: '02:00:00:00:10:00', count: 9 };
const A = { name: 'A', port: '1-1' };
const B = { name: 'B', port: '1-2' };

const environmentOf = (board) =>
  Buffer.from(board.emmc.read('user', ENVIRONMENT.offset, ENVIRONMENT.size)).toString('latin1');
const shows = (line, name, expected) => eventually(() => expect(line.slot(name)).toMatchObject(expected));
const linesOf = (path) => fs.readFileSync(path, 'utf8').trim().split('\n');

/** Counts the changes to a board's storage from now on. */
function watchWrites(board) {
  const writes = { count: 0 };
  board.emmc.onChange(() => writes.count++);
  return writes;
}

describe('with no station file', () => {
  it('runs each port by itself, and stops after its count with the highest status', async () => {
    const line = await startLine({ units: 3 });
    const boards = [line.plug('1-1'), line.plug('1-10', BAD), line.plug('1-2'), line.plug('2-1')];
    expect(await line.ended).toEqual({ exitStatus: 1 });
    const { slots, counters, state } = line.station.snapshot();
    expect(slots.map(({ name, unit }) => [name, unit?.verdict])).toEqual([
      ['1-1', 'pass'],
      ['1-2', 'pass'],
      ['1-10', 'fail'],
      ['2-1', undefined],
    ]);
    expect({ state, counters }).toMatchObject({ state: 'stopped', counters: { units: 3, pass: 2, yield: 2 / 3 } });
    expect(environmentOf(boards[0])).toContain(`serial#=${slots[0].unit.serial}\0`);
    expect(boards[3].entries).toEqual([]);
    expect((await line.records.report()).verdicts).toMatchObject({ pass: 2, fail: 1, aborted: 0 });
  });

  it('leaves a board that has passed alone, in ROM or fastboot, in any slot and after a restart', async () => {
    const line = await startLine();
    const board = line.plug('1-1');
    const unit = await line.unit(1);
    const writes = watchWrites(board);
    const leftAlone = { state: 'finished', seenBefore: true, unit };
    board.powerCycle('rom');
    await shows(line, '1-1', leftAlone);
    line.bus.unplug('1-1');
    line.plug('1-2', board).powerCycle('fastboot');
    await shows(line, '1-2', leftAlone);
    line.bus.unplug('1-2');
    await line.stop();

    const later = await startLine({ dir: line.dir });
    later.plug('1-1', board).powerCycle('rom');
    await shows(later, '1-1', leftAlone);
    expect([writes.count, (await later.records.list()).length]).toEqual([0, 1]);
    later.station.act('1-1', 'reflash');
    expect(await later.unit(1)).toMatchObject({ verdict: 'pass', serial: unit.serial });
  });

  it.each([
    ['another image', {}, (dir) => fs.appendFileSync(`${dir}/rootfs.img`, 'newer')],
    ['no verification', { verify: 'off' }, () => undefined],
  ])('flashes a board again that passed with %s', async (_, first, change) => {
    const line = await startLine({ units: 1, ...first });
    const board = line.plug('1-1');
    const { serial, writtenUnverified } = await line.unit(1);
    expect(writtenUnverified).toBe('verify' in first);
    line.bus.unplug('1-1');
    await line.stop();
    change(line.dir);
    const later = await startLine({ dir: line.dir });
    later.plug('1-1', board).powerCycle('rom');
    expect(await later.unit(1)).toMatchObject({ verdict: 'pass', verified: true, serial });
  });

  it('tries a failed board again only at the button, and it keeps its identity', async () => {
    const line = await startLine();
    const board = line.plug('1-1', BAD);
    const failed = await line.unit(1);
    board.faults.clear();
    board.powerCycle('rom');
    await shows(line, '1-1', { seenBefore: true, unit: { verdict: 'fail' }, actions: ['press'] });
    line.station.act('1-1', 'press');
    expect(await line.unit(2)).toMatchObject({ verdict: 'pass', serial: failed.serial });
  });

  it('finishes a board that was pulled out half way when it comes back', async () => {
    const line = await startLine();
    const board = line.plug('1-1', { faults: [{ kind: 'unplug', during: 'write' }] });
    const lost = await line.unit(1);
    expect(lost).toMatchObject({ verdict: 'error', serial: 'UQ7-0001' });
    line.plug('1-1', board);
    expect(await line.unit(2)).toMatchObject({ verdict: 'pass', serial: lost.serial });
  });

  it('asks for the button where nothing tells a new board from the last', async () => {
    const product = { identity: undefined, write: [{ name: 'rootfs', image: 'rootfs.img', offset: 0 }] };
    const line = await startLine({ product });
    line.plug('1-1', { chipId: '0'.repeat(16) });
    await line.unit(1);
    const writes = watchWrites(line.plug('1-1', { chipId: '0'.repeat(16) }));
    await shows(line, '1-1', { state: 'waiting', next: expect.stringContaining('If this is a new board') });
    expect([writes.count, line.slot('1-1').unit]).toEqual([0, undefined]);
    await new Keyboard(line.station).enter('');
    expect((await line.unit(2)).verdict).toBe('pass');
  });

  it('warns of a low pool, and stops before writing once it is empty', async () => {
    const line = await startLine({ product: { identity: { serial: { first: 1, count: 1 }, mac: MAC } } });
    line.plug('1-1');
    await eventually(() => expect(line.warnings()).toMatchObject([{ code: 'pool-low' }]));
    const writes = watchWrites(line.plug('1-1'));
    expect(await line.ended).toMatchObject({ exitStatus: 3, error: { code: 'identity-exhausted' } });
    expect(writes.count).toBe(0);
  });

  it('stops once an image has been rebuilt under it', async () => {
    const line = await startLine();
    fs.appendFileSync(`${line.dir}/u-boot.imx`, 'rebuilt');
    const writes = watchWrites(line.plug('1-1'));
    expect(await line.ended).toMatchObject({ exitStatus: 3, error: { code: 'image-changed' } });
    expect(writes.count).toBe(0);
  });

  it('starts nothing while the records are away, and goes on when they are back', async () => {
    let nowMs = 0;
    const impatient = { ...systemClock, nowMs: () => (nowMs += 60_000) };
    const line = await startLine({ records: { clock: impatient } });
    const lock = new Sqlite(`${line.dir}/records.sqlite`);
    await eventually(() => lock.exec('begin immediate') ?? true);
    const board = line.plug('1-1');
    await shows(line, '1-1', { state: 'waiting', next: expect.stringContaining('records') });
    expect([board.entries, line.warnings()[0].code]).toEqual([[], 'records-away']);
    lock.close();
    expect([(await line.unit(1)).verdict, line.warnings()]).toEqual(['pass', []]);
  });

  it('waits for a port that another program has', async () => {
    const line = await startLine();
    const release = await line.bus.reserve('1-1');
    const board = line.plug('1-1');
    await shows(line, '1-1', { state: 'waiting', next: expect.stringContaining('Another program') });
    expect(board.entries).toEqual([]);
    release();
    expect((await line.unit(1)).verdict).toBe('pass');
  });
});

describe('with a station file', () => {
  it("follows a board to its slot's twin, and touches no other port", async () => {
    const line = await startLine({ file: { name: 'line-1', slots: [{ ...A, twin: '4-7' }] } });
    const stranger = line.plug('1-2');
    line.bus.plug('1-1', emulateBoard({ faults: [{ kind: 'usb3-twin' }] }), { twin: '4-7' });
    await line.unit(1);
    expect(await line.records.list()).toMatchObject([{ verdict: 'pass', station: 'line-1', slot: 'A' }]);
    expect(stranger.entries).toEqual([]);
  });

  it('gives hooks the record, and warns of a hook and of a slot that keep failing', async () => {
    const hooks = {
      pass: ['sh', '-c', 'cat > "$FLASHLINE_SERIAL.json"; echo "$1" > argument', 'sh', '$(reboot); x'],
      fail: ['sh', '-c', 'echo out of labels >&2; exit 4'],
    };
    const line = await startLine({ file: { slots: [A], hooks, warnAfterFailures: 2 } });
    const codes = () => line.warnings().map(({ code }) => code);
    line.plug('1-1', BAD);
    await eventually(() =>
      expect(line.warnings()).toMatchObject([{ message: expect.stringMatching(/4: out of labels$/) }]),
    );
    line.plug('1-1', BAD);
    await eventually(() => expect(codes()).toContain('fixture-failing'));
    line.plug('1-1');
    await line.unit(3);
    const [record] = await line.records.list();
    await line.stop();
    expect(codes()).toEqual(['hook-failed']);
    expect(JSON.parse(fs.readFileSync(`${line.dir}/UQ7-0003.json`, 'utf8'))).toEqual(record);
    expect(linesOf(`${line.dir}/argument`)).toEqual(['$(reboot); x']);
  });

  it('starts at the presence command, with its power and boot mode in order', async () => {
    const log = (word) => ['sh', '-c', `echo $FLASHLINE_SLOT ${word} >> log`];
    const power = { on: log('on'), off: log('off'), offMs: 0 };
    const slot = {
      ...A,
      presence: ['test', '-e', 'seated'],
      power,
      bootMode: { download: log('download'), normal: log('normal') },
    };
    const product = { shell: { ssh: 'board.invalid' }, boot: { via: 'fixture' } };
    const board = emulateBoard();
    const line = await startLine({ product, file: { slots: [slot] }, surroundings: () => ({ link: board.link() }) });
    line.plug('1-1', board);
    await eventually(() => expect(linesOf(`${line.dir}/log`)).toEqual(['A off', 'A download']));
    expect([line.slot('A').state, board.entries]).toEqual(['empty', []]);

    fs.writeFileSync(`${line.dir}/seated`, '');
    await eventually(() => expect(linesOf(`${line.dir}/log`).slice(-2)).toEqual(['A normal', 'A on']));
    board.powerCycle();
    expect((await line.unit(1)).verdict).toBe('pass');
    fs.rmSync(`${line.dir}/seated`);
    await shows(line, 'A', { state: 'empty', unit: { verdict: 'pass' } });
    await line.stop();
    const words = linesOf(`${line.dir}/log`).map((text) => text.slice(2));
    expect(words.join(' ')).toBe('off download off download on off normal on off download');
  });

  it('starts at a scan, and never gives it to the board that has just finished', async () => {
    const identity = { serial: { scan: true, pattern: 'L\\d' }, mac: MAC };
    const line = await startLine({ product: { identity }, file: { slots: [A, B] } });
    const keyboard = new Keyboard(line.station);
    const [first, second] = [line.plug('1-1'), line.plug('1-2')];
    await shows(line, 'B', { state: 'waiting', actions: ['scan', 'press'] });
    expect((await keyboard.enter('L1')).refusal.message).toContain('slots A, B are all waiting for a scan');
    expect((await keyboard.enter('b X1')).refusal.message).toContain('does not match');
    await keyboard.enter('L1', (await keyboard.enter('b')).chosen);
    expect((await keyboard.enter('L1')).refusal.message).toContain('in slot B already');
    expect(await line.unit(1)).toMatchObject({ slot: 'B', serial: 'L1', verdict: 'pass' });

    await line.station.scan('B', 'L2');
    expect(line.slot('B')).toMatchObject({ state: 'waiting', serial: 'L2', next: expect.stringContaining('Plug in') });
    const third = line.plug('1-2');
    await line.unit(2);
    expect([second, third].map((board) => /serial#=(\w+)/.exec(environmentOf(board))[1])).toEqual(['L1', 'L2']);
    expect(first.entries).toEqual([]);
  });

  it('waits for the button and for the prompt, and records what a stop cuts short', async () => {
    const boards = { '1-1': emulateBoard(), '1-2': emulateBoard() };
    const line = await startLine({
      product: { shell: { ssh: 'board.invalid' }, boot: { via: 'operator' } },
      file: { start: 'button', slots: [A, B] },
      surroundings: (port) => ({ link: boards[port].link() }),
    });
    for (const [port, board] of Object.entries(boards)) line.plug(port, board);
    await shows(line, 'B', { state: 'waiting', next: expect.stringContaining('button') });
    expect(() => line.station.act('A', 'confirm')).toThrow('does not take "confirm"');
    expect(() => line.station.act('C', 'press')).toThrow('no slot "C"');
    for (const name of ['A', 'B']) line.station.act(name, 'press');
    for (const name of ['A', 'B']) await shows(line, name, { state: 'running', stage: 'boot', actions: ['confirm'] });
    expect(line.slot('A').progress).toBeGreaterThan(0.5);
    boards['1-1'].powerCycle();
    line.station.act('A', 'confirm');
    await line.unit(1);
    expect(line.slot('B').timeLeftMs).toBeGreaterThanOrEqual(0);
    await line.stop();
    expect(line.units).toMatchObject([
      { slot: 'A', verdict: 'pass' },
      { slot: 'B', verdict: 'aborted' },
    ]);
  });
});
