// Each board gets its own label and no other, whatever the operator scans or swaps.
import fs from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { Keyboard } from '../../src/station/keyboard.js';
import { ENVIRONMENT } from './product.js';
import { eventually, startLine } from './support.js';

const SCANNED = { identity: { serial: { scan: true }, mac: { first: '02:00:00:00:10:00', count: 9 } } };
const A = { name: 'A', port: '1-1' };
const B = { name: 'B', port: '1-2' };

const shows = (line, name, expected) => eventually(() => expect(line.slot(name)).toMatchObject(expected));
const asksForScan = { state: 'waiting', serial: undefined, next: "Scan the board's label." };

const refusalOf = async (line, text) => (await new Keyboard(line.station).enter(text)).refusal?.message;

function serialOn(board) {
  const environment = Buffer.from(board.emmc.read('user', ENVIRONMENT.offset, ENVIRONMENT.size));
  return /serial#=([\w-]+)/.exec(environment.toString('latin1'))?.[1];
}

/** Plugs in a board that will be pulled out in that part of its run. The function returned puts in the next one. */
function plugBoardToPull(line, during, options = {}) {
  const pulled = line.plug('1-1', { ...options, faults: [{ kind: 'unplug', during }] });
  return async () => {
    await eventually(() => expect(pulled.faults.struck).toHaveLength(1));
    // In the boot ROM, only the time that a swap takes tells it from a reset.
    if (during === 'rom') await setTimeout(1500);
    return line.plug('1-1', options);
  };
}

describe('a board that is put in while the unit of a pulled one waits', () => {
  it.each([
    ['by USB', A, {}],
    ['by USB, with no chip id', A, { chipId: '0'.repeat(16) }],
    ['by a presence command', { ...A, presence: ['true'] }, {}],
  ])('starts as a new board, found %s', async (_, slot, options) => {
    const line = await startLine({ waitMs: 20_000, file: { slots: [slot] } });
    const next = await plugBoardToPull(line, 'write', options)();
    expect(await line.unit(1)).toMatchObject({ cause: 'board-changed', serial: 'UQ7-0001' });
    expect(await line.unit(2)).toMatchObject({ verdict: 'pass', serial: 'UQ7-0002' });
    expect(serialOn(next)).toBe('UQ7-0002');
  });

  it.each(['write', 'rom'])('waits for its own label, after a pull during %s', async (during) => {
    const line = await startLine({ waitMs: 20_000, product: SCANNED, file: { slots: [A] } });
    await line.station.scan('A', 'L1');
    const next = await plugBoardToPull(line, during)();
    expect(await line.unit(1)).toMatchObject({ cause: 'board-changed', serial: 'L1' });
    await shows(line, 'A', asksForScan);
    expect(serialOn(next)).toBeUndefined();
    await line.station.scan('A', 'L2');
    expect([(await line.unit(2)).verdict, serialOn(next)]).toEqual(['pass', 'L2']);
  });

  it('is not started for ever if it is one board with no chip id that keeps restarting', async () => {
    const line = await startLine({ waitMs: 20_000, file: { slots: [{ ...A, presence: ['true'] }] } });
    line.plug('1-1', { chipId: '0'.repeat(16), faults: [{ kind: 'reset', during: 'write', times: 100 }] });
    await line.unit(3);
    await shows(line, 'A', { state: 'finished', unit: { cause: 'board-changed' } });
    expect(line.units).toHaveLength(3);
  });
});

describe('a board that fails before it is identified', () => {
  it.each(['back-to-rom', 'no-emmc'])('is found by its label, which is not given out: %s', async (kind) => {
    const line = await startLine({ product: SCANNED, file: { slots: [A] } });
    await line.station.scan('A', 'L1');
    line.plug('1-1', { faults: [{ kind, times: 100 }] });
    const failed = await line.unit(1);
    expect(failed.verdict).not.toBe('pass');
    expect(await line.records.list({ unit: 'l1' })).toMatchObject([{ id: failed.id, serial: 'L1' }]);
    const another = line.plug('1-1');
    await shows(line, 'A', asksForScan);
    await line.station.scan('A', 'L1');
    expect([(await line.unit(2)).verdict, serialOn(another)]).toEqual(['pass', 'L1']);
  });
});

describe('a scan', () => {
  it('never replaces another, until that is cleared', async () => {
    const line = await startLine({ product: SCANNED, file: { start: 'button', slots: [A, B] } });
    const keyboard = new Keyboard(line.station);
    const board = line.plug('1-1');
    await line.station.scan('A', 'L1');
    await line.station.scan('A', 'L1');
    await expect(line.station.scan('A', 'L2')).rejects.toThrow('slot A has the label L1 already');
    expect(await refusalOf(line, 'A L2')).toContain('slot A has the label L1 already');
    expect(line.slot('A')).toMatchObject({ serial: 'L1', actions: ['clear', 'press'] });
    for (const text of ['a clear', 'A L3', 'A press']) await keyboard.enter(text);
    expect([(await line.unit(1)).verdict, serialOn(board)]).toEqual(['pass', 'L3']);
  });

  it('of a label that has passed is refused, and the button tells a double from the board itself', async () => {
    const line = await startLine({ product: SCANNED, file: { slots: [A, B] } });
    await line.station.scan('A', 'L1');
    const passed = line.plug('1-1');
    await line.unit(1);
    const another = line.plug('1-2');
    await shows(line, 'B', asksForScan);
    expect(await refusalOf(line, 'l1')).toContain('l1 has passed already, in slot A');
    expect([line.slot('B').passedLabel, another.entries]).toEqual(['l1', []]);
    line.station.act('B', 'press');
    await shows(line, 'B', { state: 'waiting', next: expect.stringContaining("another board's") });
    await line.station.scan('B', 'L2');
    expect([(await line.unit(2)).verdict, serialOn(another)]).toEqual(['pass', 'L2']);

    passed.powerCycle('rom');
    await shows(line, 'A', asksForScan);
    expect(await refusalOf(line, 'L1')).toContain('has passed already');
    line.station.act('A', 'press');
    await shows(line, 'A', { state: 'finished', seenBefore: true, unit: { serial: 'L1' } });
    expect((await line.records.list()).map(({ verdict }) => verdict)).toEqual(['pass', 'pass']);
  });

  it('for the next board leaves a failure on show, and is not given to the failed board', async () => {
    const line = await startLine({ product: SCANNED, file: { slots: [A] } });
    await line.station.scan('A', 'L1');
    line.plug('1-1', { faults: [{ kind: 'stuck-bit' }] });
    await line.unit(1);
    await line.station.scan('A', 'L2');
    const failure = { state: 'finished', unit: { verdict: 'fail', serial: 'L1' }, reason: 'Bad storage' };
    expect(line.slot('A')).toMatchObject({ ...failure, serial: 'L2', actions: ['clear'] });
    const next = line.plug('1-1');
    expect([(await line.unit(2)).verdict, serialOn(next)]).toEqual(['pass', 'L2']);
  });

  it('goes to no other slot after the barcode of one that is busy', async () => {
    const line = await startLine({ product: SCANNED, file: { slots: [A, B] } });
    const keyboard = new Keyboard(line.station);
    await line.station.scan('A', 'L1');
    line.plug('1-1', { faults: [{ kind: 'slow-fastboot' }] });
    line.plug('1-2');
    await shows(line, 'A', { state: 'running' });
    const { chosen } = await keyboard.enter('A');
    expect((await keyboard.enter('L2', chosen)).refusal.code).toBe('slot-not-ready');
    expect(line.slot('B')).toMatchObject(asksForScan);
  });

  it.each(['claim-fails', 'linger', 'announce-twice', 'transfer-error'])('outlasts a mere %s', async (kind) => {
    const line = await startLine({ waitMs: 20_000, product: SCANNED, file: { slots: [A] } });
    await line.station.scan('A', 'L1');
    line.plug('1-1', { faults: [{ kind }] });
    expect(await line.unit(1)).toMatchObject({ verdict: 'pass', serial: 'L1' });
  });

  it('leaves with the board that waited with it', async () => {
    const slots = [{ ...A, presence: ['test', '!', '-e', 'pulled'] }];
    const line = await startLine({ product: SCANNED, file: { start: 'button', slots } });
    await shows(line, 'A', asksForScan);
    await line.station.scan('A', 'L1');
    fs.writeFileSync(`${line.dir}/pulled`, '');
    await shows(line, 'A', { state: 'empty', serial: undefined });
  });

  it("is refused if it is a slot's barcode", async () => {
    const line = await startLine({ product: SCANNED, file: { slots: [A, B] } });
    for (const text of ['A', 'b', ' B\r'])
      await expect(line.station.scan('A', text)).rejects.toThrow("is a slot's name");
    expect(await refusalOf(line, 'A B')).toContain("is a slot's name");
    expect(line.slot('A').serial).toBeUndefined();
  });

  it('is refused if it names a port that has not become a slot yet', async () => {
    const line = await startLine({ product: SCANNED });
    line.plug('1-1');
    await shows(line, '1-1', asksForScan);
    expect(await refusalOf(line, '1-2.3')).toContain("is a slot's name");
    await new Keyboard(line.station).enter('2026-1001');
    expect((await line.unit(1)).serial).toBe('2026-1001');
  });
});
