import fs from 'node:fs';
import { execa } from 'execa';
import fc from 'fast-check';
import Sqlite from 'libsql';
import { describe, expect, it } from 'vitest';
import { FlashlineError } from '../../src/core/errors.js';
import { parseLocation } from '../../src/records/location.js';
import { openRecords } from '../../src/records/store.js';
import { ROOT } from '../support/cli.js';
import { noise, scratch } from '../support/scratch.js';
import { storeSuite } from './store-suite.js';
import { attempt, outcome, pools, recordUnit } from './support.js';

function connectAndRun(file, text) {
  const connection = new Sqlite(file);
  connection.exec(text);
  return connection;
}
const runSql = (file, text) => connectAndRun(file, text).close();

storeSuite({ newLocation: () => `${scratch()}/r.sqlite`, runSql, blobType: 'blob', blob: (hex) => `x'${hex}'` });

describe('a SQLite file', () => {
  const open = (file) => openRecords(file, { spoolDir: `${file}.spool` });

  it.each(['new', 'shared with release 0.1'])('is whole by itself after each draw and each unit: %s', async (kind) => {
    const file = `${scratch()}/r.sqlite`;
    await (await open(file)).close();
    const older = kind === 'new' ? undefined : connectAndRun(file, 'pragma journal_mode = wal; select * from boards');
    const store = await open(file);
    const serials = await pools({ serial: { first: 1, count: 9 } });
    async function inCopy(use) {
      const path = `${scratch()}/copy.sqlite`;
      await execa('cp', [file, path]);
      const copy = await open(path);
      return use(copy).finally(() => copy.close());
    }
    await store.drawIdentity(serials, {});
    expect(await inCopy((copy) => copy.drawIdentity(serials, {}))).toMatchObject({ serial: '2' });
    const record = await recordUnit(store, { serial: '1' }, 'pass');
    expect(await inCopy((copy) => copy.list())).toEqual([record]);
    await store.close();
    older?.close();
  });

  it('is refused if it is a copy of release 0.1 that lacks its log', async () => {
    const dir = scratch();
    const older = connectAndRun(`${dir}/r.sqlite`, 'pragma journal_mode = wal; create table flashline_format (v)');
    fs.copyFileSync(`${dir}/r.sqlite`, `${dir}/copy.sqlite`);
    older.close();
    await expect(open(`${dir}/copy.sqlite`)).rejects.toMatchObject({ code: 'records-invalid' });
  });

  it.each([
    ['removed', (file) => fs.rmSync(file)],
    ['replaced', (file) => fs.renameSync(`${file}.old`, file)],
    ['overwritten', (file) => fs.copyFileSync(`${file}.old`, file)],
  ])('is away once it is %s, and the unit that was running is not lost', async (how, change) => {
    const file = `${scratch()}/r.sqlite`;
    const store = await open(file);
    await store.backUp(`${file}.old`);
    const begun = attempt();
    await store.begin(begun);
    change(file);
    const away = { code: 'records-unavailable', message: expect.stringContaining(how) };
    await expect(store.sync()).rejects.toMatchObject(away);
    await expect(store.list()).rejects.toMatchObject(away);
    const { record, spooled } = await store.finish(begun, outcome(begun, 'pass'));
    await store.close();
    const later = await open(file);
    expect([spooled, await later.list()]).toEqual([true, [record]]);
    await later.close();
  });

  it('is used again once it is moved back', async () => {
    const file = `${scratch()}/r.sqlite`;
    const store = await open(file);
    fs.renameSync(file, `${file}.moved`);
    const begun = attempt();
    const { record } = await store.finish(begun, outcome(begun, 'fail'));
    fs.renameSync(`${file}.moved`, file);
    await store.sync();
    expect(await store.list()).toEqual([record]);
    await store.close();
  });

  it('shows the attempt of a process that was killed as aborted, at once', async () => {
    const dir = scratch();
    const script = `
      const { openRecords } = await import(${JSON.stringify(`${ROOT}dist/records/store.js`)});
      const store = await openRecords('r.sqlite', { spoolDir: 'spool' });
      await store.begin(${JSON.stringify(attempt())});
      console.log('begun');`;
    const child = execa(process.execPath, ['--input-type=module', '-e', script], { cwd: dir, reject: false });
    await new Promise((resolve) => child.stdout.once('data', resolve));
    const store = await openRecords(`${dir}/r.sqlite`, { spoolDir: scratch() });
    expect(await store.list()).toMatchObject([{ verdict: 'running' }]);
    child.kill('SIGKILL');
    await child;
    expect(await store.list({ verdict: 'aborted' })).toMatchObject([{ verdict: 'aborted', verified: false }]);
    await store.close();
  });

  it('spools a result while the file is locked, and a later process stores it once', async () => {
    const [file, spoolDir, warnings] = [`${scratch()}/r.sqlite`, scratch(), []];
    let nowMs = 0;
    const clock = { nowMs: () => (nowMs += 60_000), after: () => () => undefined };
    const onWarning = (message) => warnings.push(message);
    const store = await openRecords(file, { spoolDir, clock, onWarning });
    const begun = attempt({ serial: 'S1' });
    await store.begin(begun);
    const other = connectAndRun(file, 'begin immediate');
    await expect(store.begin(attempt())).rejects.toMatchObject({ code: 'records-unavailable' });
    const { record, spooled } = await store.finish(begun, outcome(begun, 'pass'));
    await store.close();
    other.close();
    expect(spooled).toBe(true);

    const folder = `${spoolDir}/${fs.readdirSync(spoolDir)[0]}`;
    fs.writeFileSync(`${folder}/0.json`, fs.readFileSync(`${folder}/${begun.id}.json`).subarray(0, 100));
    const elsewhere = await openRecords(`${scratch()}/other.sqlite`, { spoolDir });
    const later = await openRecords(file, { spoolDir, onWarning });
    expect([await elsewhere.list(), await later.list()]).toEqual([[], [record]]);
    expect(fs.readdirSync(folder)).toEqual(['0.json.damaged']);
    expect(warnings).toEqual([expect.stringContaining('results wait'), expect.stringContaining('unreadable')]);
    await Promise.all([elsewhere.close(), later.close()]);
  });

  it('holds no lock after a read that had to wait for one', async () => {
    const file = `${scratch()}/r.sqlite`;
    const store = await open(file);
    const other = connectAndRun(file, 'begin exclusive');
    const waiting = store.list();
    await new Promise((resolve) => setImmediate(resolve));
    other.exec('commit');
    await waiting;
    const record = await recordUnit(store, { serial: '1' }, 'pass');
    other.exec('begin exclusive; commit');
    other.close();
    expect(await store.list()).toEqual([record]);
    await store.close();
  });

  it("leaves alone a file that is not ours, or is another program's database", async () => {
    const dir = scratch({ 'image.bin': noise(8192) });
    runSql(`${dir}/other.db`, 'create table orders (id integer)');
    for (const name of ['image.bin', 'other.db']) {
      const before = fs.readFileSync(`${dir}/${name}`);
      await expect(openRecords(`${dir}/${name}`, { spoolDir: dir })).rejects.toMatchObject({ code: 'records-invalid' });
      expect(fs.readFileSync(`${dir}/${name}`).equals(before)).toBe(true);
    }
  });
});

describe('the place of the records', () => {
  it('never shows a password, however it is written', () => {
    const forms = [
      (secret) => `postgres://line:${secret}@db.example/factory`,
      (secret) => `postgresql://db.example/factory?password=${secret.replaceAll('&', '')}`,
      (secret) => `postgres:/line:${secret}@db.example/factory`,
      (secret) => `mysql://line:${secret}@db.example/factory`,
      (secret) => `host=db.example password=${secret}`,
    ];
    const awkward = fc.string({ unit: fc.constantFrom(...'1a/?#@:%=& '), maxLength: 4 });
    fc.assert(
      fc.property(fc.constantFrom(...forms), awkward, awkward, (form, before, after) => {
        try {
          return !/secret/i.test(parseLocation(form(`${before}secret${after}`)).shown);
        } catch (error) {
          return error instanceof FlashlineError && !/secret/i.test(JSON.stringify(error));
        }
      }),
      { numRuns: 3000 },
    );
    expect(parseLocation('postgresql://line:x@db.example:5433/f').shown).toBe('postgres://line@db.example:5433/f');
    expect(parseLocation('postgres.sqlite').kind).toBe('sqlite');
  });
});
