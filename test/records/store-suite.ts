// What must hold on every database. The unit tests run it on SQLite, and the system tests on PostgreSQL.
import fs from 'node:fs';
import { afterEach, describe, expect, it } from 'vitest';
import { finishedRecord } from '../../src/records/attempts.js';
import { parseLocation } from '../../src/records/location.js';
import { Spool } from '../../src/records/spool.js';
import { openRecords } from '../../src/records/store.js';
import { noise, scratch } from '../support/scratch.js';
import { attempt, outcome, pools, recordUnit } from './support.js';

const RANGES = {
  serial: { prefix: 'UQ7-', first: 1, count: 500, digits: 5 },
  mac: { first: '02:00:00:00:10:fe', count: 500 },
};

/** `newLocation` gives an empty database; `runSql(location, text)` runs statements on it from outside. */
export function storeSuite({ newLocation, runSql, blobType, blob }) {
  const opened = [];
  afterEach(() => Promise.all(opened.splice(0).map((store) => store.close())));
  async function open(location = undefined, spoolDir = scratch()) {
    const store = await openRecords(location ?? (await newLocation()), { spoolDir });
    opened.push(store);
    return store;
  }

  /** A spool folder in which one result waits for `location`. */
  async function spooled(location, begun, verdict) {
    const spoolDir = scratch();
    await new Spool(spoolDir, parseLocation(location)).put(await finishedRecord(begun, outcome(begun, verdict)));
    return spoolDir;
  }

  describe('attempts', () => {
    it('shows an attempt as running, then with its outcome', async () => {
      const store = await open();
      const begun = attempt({ serial: 'Uq7-1', mac: '02:00:00:00:10:0a', chipId: '00AB' });
      await store.begin(begun);
      expect(await store.list()).toMatchObject([{ ...begun, verdict: 'running', verified: false }]);
      expect(await store.list({ verdict: 'aborted' })).toEqual([]);
      expect((await store.report()).verdicts).toMatchObject({ running: 1, aborted: 0 });
      expect((await store.lastAttempt({ chipId: '00ab' })).verdict).toBe('running');

      const audio = { faults: [], channels: [{ channel: 1, levelDbfs: -6.25 }] };
      const { record, spooled } = await store.finish(begun, outcome(begun, 'pass', { audio }));
      expect({ spooled, record }).toMatchObject({
        spooled: false,
        record: { verdict: 'pass', durationMs: 30_000, audio },
      });
      for (const unit of ['uq7-1', '02-00-00-00-10-0A', '00ab', begun.id]) {
        expect(await store.list({ unit })).toEqual([record]);
      }
      expect(await store.lastAttempt({ chipId: '00AB' })).toEqual(record);
      expect(await store.list({ verdict: 'running' })).toEqual([]);
    });

    it('records an attempt that never began, with any text in it', async () => {
      const store = await open();
      const begun = attempt({ slot: "'; drop table attempts; --\0 ü" });
      const { record } = await store.finish(begun, outcome(begun, 'error', { details: { console: 'a\0b' } }));
      expect(await store.list({ slot: begun.slot })).toEqual([record]);
      expect(await store.list({ unit: '%\0' })).toEqual([]);
    });

    it('keeps attachments, within bounds', async () => {
      const store = await open();
      const long = Buffer.concat([Buffer.alloc(8 << 20, 'a'), Buffer.from('the end')]);
      const attachments = [
        { name: 'small.wav', mediaType: 'audio/wav', content: noise(1000) },
        { name: 'large.wav', mediaType: 'audio/wav', content: long },
        { name: 'console.log', mediaType: 'text/plain', content: long },
      ];
      const record = await recordUnit(store, {}, 'fail', { attachments });
      expect(record.attachments.map((entry) => entry.kept)).toEqual(['whole', 'nothing', 'end']);
      expect((await store.attachment(record.id, 'small.wav')).content).toEqual(noise(1000));
      expect(await store.attachment(record.id, 'large.wav')).toBeUndefined();
      expect((await store.attachment(record.id, 'console.log')).content.equals(long.subarray(7))).toBe(true);
    });

    it('reports first-pass yield by board, cycle time, causes and slots', async () => {
      const store = await open();
      await recordUnit(store, { chipId: '01' }, 'pass', { seconds: 10 });
      await recordUnit(store, { chipId: '02', slot: 'B' }, 'fail');
      await recordUnit(store, { chipId: '02' }, 'pass', { seconds: 20 });
      await recordUnit(store, { serial: 'S3' }, 'aborted');
      const measurements = [{ name: 'supply', unit: 'mV', value: 3300, max: 3400 }];
      const fifth = await recordUnit(store, { serial: 's3' }, 'pass', { seconds: 40, measurements });
      await recordUnit(store, { slot: 'B' }, 'fail', { audio: { faults: [{ code: 'silent', message: '' }] } });
      await recordUnit(store, { slot: 'B' }, 'fail');
      await recordUnit(store, { slot: 'B' }, 'error', { code: 'usb-io' });
      expect(await store.report()).toEqual({
        attempts: 8,
        verdicts: { pass: 3, fail: 3, error: 1, aborted: 1, running: 0 },
        firstPass: { boards: 6, passed: 2, yield: 2 / 6 },
        passedBoards: 3,
        // Three boards in seven minutes and 30 s.
        unitsPerHour: 24,
        cycleTimeMs: { median: 20_000, p95: 40_000 },
        stageTimesMs: [{ stage: 'write', median: 1500, p95: 1500 }],
        causes: [
          { cause: 'verify-mismatch', verdict: 'fail', count: 2 },
          { cause: 'audio-silent', verdict: 'fail', count: 1 },
          { cause: 'usb-io', verdict: 'error', count: 1 },
        ],
        slots: [
          { station: 'line-1', slot: 'B', attempts: 4, fail: 3, error: 1 },
          { station: 'line-1', slot: 'A', attempts: 4, fail: 0, error: 0 },
        ],
        measurements: [expect.objectContaining({ name: 'supply', max: 3400, count: 1, mean: 3300 })],
      });
      expect((await store.report({ since: new Date(fifth.startedAt) })).attempts).toBe(4);
      expect((await store.report({ until: new Date(fifth.startedAt) })).attempts).toBe(4);
      expect(await store.report({ slot: 'B' })).toMatchObject({ cycleTimeMs: null, firstPass: { yield: 0 } });
    });

    it('counts a board once however often it passes, and gives the yield over time and older pages', async () => {
      const store = await open();
      const runs = [
        ['01', 'pass'],
        ['01', 'pass'],
        ['02', 'fail'],
        ['02', 'pass'],
        ['02', 'pass'],
        ['03', 'pass'],
      ];
      const made = [];
      for (const [chipId, verdict] of runs) made.push(await recordUnit(store, { chipId }, verdict, { seconds: 60 }));
      const totals = await store.totals({});
      expect(totals).toMatchObject({ verdicts: { pass: 5 }, passedBoards: 3, unitsPerHour: 30 });
      expect(await store.report()).toMatchObject(totals);
      const since = new Date(made[1].startedAt);
      expect(await store.totals({ since })).toMatchObject({ passedBoards: 3, firstPass: { boards: 2, passed: 1 } });
      expect(await store.yieldOverTime({ since })).toEqual({
        stepMs: 60_000,
        steps: [
          { from: made[2].startedAt, boards: 1, passed: 0, yield: 0 },
          { from: made[5].startedAt, boards: 1, passed: 1, yield: 1 },
        ],
      });
      expect((await store.yieldOverTime({ slot: 'none' })).steps).toEqual([]);
      expect((await store.list({ verdict: 'pass' }, 2, made[4])).map(({ id }) => id)).toEqual([made[3].id, made[1].id]);
    });
  });

  describe('partial runs', () => {
    const loaded = { partial: true, stages: [{ name: 'load', status: 'pass' }] };
    const written = { partial: true, stages: [{ name: 'write', status: 'pass' }] };
    const board = { chipId: '01' };

    it('keeps the mark, and leaves the run out of the passes, the yield and the cycle time', async () => {
      const store = await open();
      await recordUnit(store, board, 'pass', { ...written, seconds: 1 });
      await recordUnit(store, { chipId: '02' }, 'fail', written);
      const whole = await recordUnit(store, board, 'pass', { partial: false });
      expect((await store.list()).map((record) => record.partial)).toEqual([undefined, true, true]);
      expect(await store.list({ verdict: 'pass' })).toEqual([whole]);
      expect(await store.report()).toMatchObject({
        attempts: 3,
        verdicts: { pass: 1, fail: 1, partial: 1 },
        firstPass: { boards: 1, passed: 1 },
        cycleTimeMs: { median: 30_000 },
      });
    });

    it('hides no failure, and ends a pass only by writing or failing', async () => {
      const store = await open();
      const failed = await recordUnit(store, board, 'fail');
      await recordUnit(store, board, 'pass', loaded);
      await recordUnit(store, board, 'pass', written);
      expect(await store.lastAttempt(board)).toEqual(failed);
      const passed = await recordUnit(store, board, 'pass');
      await recordUnit(store, board, 'pass', loaded);
      expect(await store.lastAttempt(board)).toEqual(passed);
      const changed = await recordUnit(store, board, 'pass', written);
      await recordUnit(store, board, 'pass', loaded);
      expect(await store.lastAttempt(board)).toEqual(changed);
      await recordUnit(store, board, 'pass');
      const silent = await recordUnit(store, board, 'fail', loaded);
      expect(await store.lastAttempt(board)).toEqual(silent);
    });
  });

  describe('the order of attempts', () => {
    const board = { chipId: '01' };
    const behind = { ...board, startedAt: '2026-03-01T05:00:00.000Z' };

    it("is the database's, whatever a station's clock says", async () => {
      const store = await open();
      const passed = await recordUnit(store, board, 'pass');
      const failed = await recordUnit(store, behind, 'fail');
      expect(await store.lastAttempt(board)).toEqual(failed);
      expect(await store.list({ unit: '01' })).toEqual([failed, passed]);
      expect((await store.export().next()).value).toEqual([passed, failed]);
    });

    it('leaves a late result the place where it began, in the yield too', async () => {
      const store = await open();
      const early = attempt(board);
      await store.begin(early);
      const passed = await recordUnit(store, behind, 'pass');
      await store.finish(early, outcome(early, 'fail'));
      expect(await store.lastAttempt(board)).toEqual(passed);
      expect((await store.report()).firstPass).toEqual({ boards: 1, passed: 0, yield: 0 });
    });

    it('holds for a spooled failure, and for the rows that release 0.1 adds', async () => {
      const location = await newLocation();
      await recordUnit(await open(location), board, 'pass');
      const failing = attempt(behind);
      const spoolDir = await spooled(location, failing, 'fail');
      const store = await open(location, spoolDir);
      expect(await store.lastAttempt(board)).toMatchObject({ id: failing.id });
      await runSql(
        location,
        `insert into attempts (id, started_ms, station, slot, recipe, verdict, first_try, chip_id)
           values ('old', 1, 's', 'A', 'product', 'error', 0, '01');
         insert into documents values ('old', '{"id":"old","verdict":"error"}')`,
      );
      expect(await store.lastAttempt(board)).toMatchObject({ id: 'old' });
    });

    it('is kept from one page of an export to the next', async () => {
      const location = await newLocation();
      const store = await open(location);
      await runSql(
        location,
        `with recursive numbers(n) as (select 1 union all select n + 1 from numbers where n < 2100)
         insert into attempts (id, started_ms, station, slot, recipe, verdict, first_try)
           select 'a' || n, 5000 - n, 's', 'A', 'product', 'error', 0 from numbers order by n;
         insert into documents select id, '{"id":"' || id || '"}' from attempts`,
      );
      const ids = [];
      for await (const records of store.export()) ids.push(...records.map((record) => record.id));
      expect(ids).toEqual(Array.from({ length: 2100 }, (_, n) => `a${n + 1}`));
    });
  });

  describe('a backup', () => {
    it('holds the records in their order, their files and the identities', async () => {
      const store = await open();
      const ranges = await pools(RANGES);
      const { serial } = await store.drawIdentity(ranges, { chipId: '01' });
      const attachments = [{ name: 'small.wav', mediaType: 'audio/wav', content: noise(1000) }];
      const { id } = await recordUnit(store, { serial }, 'pass', { attachments });
      await recordUnit(store, { serial, id: '0', startedAt: '2026-01-01T00:00:00.000Z' }, 'fail');
      const file = `${scratch()}/it's a copy.sqlite`;
      await store.backUp(file);
      const copy = await open(file);
      expect([await copy.list(), await copy.report()]).toEqual([await store.list(), await store.report()]);
      expect((await copy.attachment(id, 'small.wav')).content).toEqual(noise(1000));
      expect((await copy.drawIdentity(ranges, { chipId: '01' })).serial).toBe(serial);
      expect((await copy.drawIdentity(ranges, {})).serial).toBe('UQ7-00002');
    });

    it('that is restored learns the identities of the passes that wait in the spool', async () => {
      const location = await newLocation();
      const spoolDir = await spooled(location, attempt({ chipId: '01', serial: 'UQ7-00001' }), 'pass');
      const store = await open(location, spoolDir);
      const ranges = await pools(RANGES);
      expect((await store.drawIdentity(ranges, {})).serial).toBe('UQ7-00002');
      expect((await store.drawIdentity(ranges, { chipId: '01' })).serial).toBe('UQ7-00001');
    });
  });

  describe('a board of another product', () => {
    const B = { serial: { prefix: 'B', first: 1, count: 9 }, mac: RANGES.mac };
    async function flash(store, recipe, section, evidence) {
      const begun = attempt({ recipe, chipId: evidence.chipId });
      const { serial, mac } = await store.drawIdentity(await pools(section), evidence, begun);
      await store.finish({ ...begun, serial, mac }, outcome(begun, 'pass'));
      return { serial, mac };
    }

    it.each([
      ['its chip id', '01'],
      ['what it stores', undefined],
    ])('known by %s, needs the say of the recipe', async (_, chipId) => {
      const store = await open();
      const known = await flash(store, 'A', RANGES, { chipId });
      const board = { chipId, known };
      await expect(flash(store, 'B', B, board)).rejects.toMatchObject({
        code: 'identity-conflict',
        message: expect.stringMatching(/UQ7-00001 as "A"/),
        hint: expect.stringContaining('identity.fromOtherRecipe'),
      });
      const otherMacs = { mac: { first: '02:00:00:00:77:00', count: 9 } };
      await expect(flash(store, 'B', otherMacs, board)).rejects.toThrow(known.mac);
      // A repair after the pool has moved on, and a recipe that was only renamed.
      expect(await flash(store, 'A', B, board)).toEqual(known);
      expect(await flash(store, 'A2', RANGES, board)).toEqual(known);
      expect(await flash(store, 'B', { ...B, fromOtherRecipe: 'keep' }, board)).toEqual(known);

      const replaced = await flash(store, 'B', { ...B, fromOtherRecipe: 'replace' }, board);
      expect(replaced).toEqual({ serial: 'B1', mac: known.mac });
      expect(await flash(store, 'B', B, { chipId, known: replaced })).toEqual(replaced);
      const copy = { chipId: '02', known: { serial: known.serial } };
      expect((await flash(store, 'A', RANGES, copy)).serial).toBe('UQ7-00002');
    });

    it('takes a new label only if the recipe says so, even at the second try', async () => {
      const store = await open();
      const known = await flash(store, 'A', { serial: RANGES.serial }, {});
      const board = { known, scannedSerial: 'L1' };
      await expect(flash(store, 'B', { serial: { scan: true } }, board)).rejects.toThrow('as "A"');
      const relabel = { serial: { scan: true }, fromOtherRecipe: 'replace' };
      const cut = attempt({ recipe: 'B', serial: 'L1' });
      await store.drawIdentity(await pools(relabel), board, cut);
      await store.finish(cut, outcome(cut, 'error'));
      expect((await flash(store, 'B', relabel, board)).serial).toBe('L1');
    });
  });

  describe('identity', () => {
    it.each([
      ['no chip ids', [undefined, undefined]],
      ['one chip id', ['01', undefined]],
      ['two chip ids', ['01', '02']],
    ])('gives a label that two desks scan at once to one board, with %s', async (_, chipIds) => {
      const location = await newLocation();
      const desks = [await open(location), await open(location)];
      const scanning = await pools({ serial: { scan: true } });
      const ends = await Promise.allSettled(
        desks.map((desk, n) => desk.drawIdentity(scanning, { chipId: chipIds[n], scannedSerial: 'L1' }, attempt())),
      );
      expect(ends.map((end) => end.value?.serial ?? end.reason.code).sort()).toEqual(['L1', 'identity-conflict']);
    });

    it('gives each value once, to stores that start and draw at the same moment', async () => {
      const location = await newLocation();
      const stores = await Promise.all([open(location), open(location), open(location)]);
      const ranges = await pools(RANGES);
      const drawn = await Promise.all(Array.from({ length: 30 }, (_, n) => stores[n % 3].drawIdentity(ranges, {})));
      const expected = Array.from({ length: 30 }, (_, n) => `UQ7-${String(n + 1).padStart(5, '0')}`);
      expect(drawn.map((one) => one.serial).sort()).toEqual(expected);
      expect(new Set(drawn.map((one) => one.mac)).size).toBe(30);
      expect(drawn.find((one) => one.serial === 'UQ7-00003').mac).toBe('02:00:00:00:11:00');
    });

    it('knows a value in an overlapping range, an edited list and another spelling', async () => {
      const store = await open();
      const draw = async (section, dir = '.') => store.drawIdentity(await pools(section, dir), {});
      await draw(RANGES);
      await draw(RANGES);
      expect((await draw({ serial: { prefix: 'uq7-0000', first: 2, count: 5 } })).serial).toBe('uq7-00003');
      expect((await draw({ serial: RANGES.serial })).serial).toBe('UQ7-00004');
      const list = { mac: { list: 'macs.csv' } };
      const first = await draw(list, scratch({ 'macs.csv': '02-00-00-00-10-FE\n0200.0000.2001\n020000002002\n' }));
      const second = await draw(list, scratch({ 'macs.csv': '02:00:00:00:20:01\n0200000010FF\n02:00:00:00:20:00' }));
      expect([first.mac, second.mac]).toEqual(['02:00:00:00:20:01', '02:00:00:00:20:00']);
    });

    it('lets a recognised board keep its identity, and only that board', async () => {
      const store = await open();
      const ranges = await pools(RANGES);
      const draw = (evidence) => store.drawIdentity(ranges, evidence);
      const { serial, mac } = await draw({ chipId: 'AA01' });
      expect(await draw({ chipId: 'aa01' })).toMatchObject({ serial, mac, reused: true });
      expect(await draw({ known: { mac: mac.toUpperCase() } })).toMatchObject({ serial, mac, reused: true });
      // A copy of its storage on another chip, a loader's default address, and blank fuses.
      expect(await draw({ chipId: 'aa02', known: { serial, mac } })).toMatchObject({
        serial: 'UQ7-00002',
        reused: false,
      });
      const fresh = [{ known: { mac: '00:04:9f:00:00:01' } }, { chipId: '0000000000000000' }];
      for (const [index, evidence] of [...fresh, ...fresh].entries()) {
        expect(await draw(evidence)).toMatchObject({ serial: `UQ7-0000${index + 3}`, reused: false });
      }
      await store.begin(attempt({ serial }));
      expect(await draw({ known: { serial } })).toMatchObject({ serial: 'UQ7-00007', reused: false });
    });

    it('leaves a board a value of the pool from before the records began', async () => {
      const store = await open();
      const serials = await pools({ serial: RANGES.serial });
      expect(await store.drawIdentity(serials, { known: { serial: 'UQ7-00001' } })).toMatchObject({ reused: true });
      expect((await store.drawIdentity(serials, {})).serial).toBe('UQ7-00002');
    });

    it('warns of a low pool, and takes nothing from any pool once one is empty', async () => {
      const store = await open();
      const small = await pools({ ...RANGES, mac: { ...RANGES.mac, count: 7, perUnit: 2, warnBelow: 4 } });
      const first = await store.drawIdentity(small, { chipId: '01' });
      expect(first).toMatchObject({ macs: ['02:00:00:00:10:fe', '02:00:00:00:10:ff'], low: [] });
      const record = await recordUnit(store, { mac: first.mac, macs: first.macs }, 'pass');
      expect(await store.list({ unit: first.macs[1] })).toEqual([record]);
      expect((await store.drawIdentity(small, {})).low).toMatchObject([{ kind: 'mac', remaining: 3 }]);
      await store.drawIdentity(small, {});
      await expect(store.drawIdentity(small, {})).rejects.toMatchObject({ code: 'identity-exhausted' });
      expect(await store.drawIdentity(small, { chipId: '01' })).toMatchObject({ macs: first.macs, reused: true });
      expect((await store.drawIdentity(await pools(RANGES), {})).serial).toBe('UQ7-00004');
    });

    it('takes a scanned serial number for one board only', async () => {
      const store = await open();
      const scanning = await pools({ serial: { scan: true, pattern: 'L\\d+' }, mac: RANGES.mac });
      const draw = (evidence) => store.drawIdentity(scanning, evidence);
      const refused = (evidence, code) => expect(draw(evidence)).rejects.toMatchObject({ code });
      await refused({}, 'scan-needed');
      await refused({ scannedSerial: 'XL1' }, 'scan-invalid');
      expect((await draw({ chipId: '01', scannedSerial: 'L1\r' })).serial).toBe('L1');
      await refused({ chipId: '02', scannedSerial: 'L1' }, 'identity-conflict');
      await refused({ chipId: '01', scannedSerial: 'L2' }, 'identity-conflict');

      const { mac } = await draw({ scannedSerial: 'L2' });
      await recordUnit(store, { serial: 'L2' }, 'fail');
      expect(await draw({ scannedSerial: 'L2' })).toMatchObject({ mac, reused: true });
      await recordUnit(store, { serial: 'L2' }, 'pass');
      await refused({ scannedSerial: 'L2' }, 'identity-conflict');
      expect(await draw({ scannedSerial: 'L2', known: { serial: 'L2' } })).toMatchObject({ mac, reused: true });
    });
  });

  describe('the stored format', () => {
    async function formatOne() {
      const location = await newLocation();
      const text = fs.readFileSync(new URL('format-1.sql', import.meta.url), 'utf8');
      await runSql(
        location,
        text.replace(' blob ', ` ${blobType} `).replace(/x'(\w+)'/, (_, hex) => blob(hex)),
      );
      return location;
    }

    it('reads and continues a database of format 1', async () => {
      const store = await open(await formatOne());
      expect(await store.list()).toMatchObject([
        { serial: 'UQ7-00002', verdict: 'aborted' },
        { serial: 'UQ7-00001', verdict: 'pass', verified: true, durationMs: 30_000 },
      ]);
      expect(String((await store.attachment('a1', 'console.log')).content)).toBe('login:');
      expect((await store.report()).firstPass).toEqual({ boards: 1, passed: 1, yield: 1 });
      const ranges = await pools(RANGES);
      expect(await store.drawIdentity(ranges, { chipId: '00aa' })).toMatchObject({ serial: 'UQ7-00001', reused: true });
      expect(await store.drawIdentity(ranges, {})).toMatchObject({ serial: 'UQ7-00003', mac: '02:00:00:00:10:ff' });
      expect(await recordUnit(store, {}, 'pass')).toEqual((await store.list({ verdict: 'pass' }))[0]);
    });

    it('refuses the database of a newer release, even one that is already open', async () => {
      const location = await formatOne();
      const store = await open(location);
      await runSql(location, 'update flashline_format set version = 99');
      await expect(open(location)).rejects.toMatchObject({ code: 'records-too-new', exitStatus: 2 });
      await expect(store.begin(attempt())).rejects.toMatchObject({ code: 'records-too-new' });
    });
  });
}
