// The records on a real PostgreSQL.
import fs from 'node:fs';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { openRecords } from '../../src/records/store.js';
import { storeSuite } from '../records/store-suite.js';
import { attempt, outcome, pools } from '../records/support.js';
import { expectRecordsWhole, pinnedPath, RELEASES } from '../released/records.js';
import { flashline } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { PASSWORD, startPostgres } from './support/postgres.js';

let server;
beforeAll(async () => {
  server = await startPostgres();
});
afterAll(() => server?.remove());

storeSuite({
  newLocation: () => server.database(),
  runSql: (url, text) => server.query(url, text),
  blobType: 'bytea',
  blob: (hex) => `decode('${hex}', 'hex')`,
});

it('gives no identity while the server is away, and loses no result', async () => {
  const url = await server.database();
  const store = await openRecords(url, { spoolDir: scratch() });
  const serials = await pools({ serial: { first: 1, count: 9 } });
  const begun = attempt({ serial: (await store.drawIdentity(serials, {})).serial });
  await store.begin(begun);

  await server.crash();
  await expect(store.drawIdentity(serials, {})).rejects.toMatchObject({ code: 'records-unavailable' });
  const { record, spooled } = await store.finish(begun, outcome(begun, 'pass'));
  expect(spooled).toBe(true);
  const refused = await flashline(['records', 'list', '--records', url], { env: { FLASHLINE_DEBUG: '1' } });
  expect(refused).toMatchObject({ exitCode: 3, stderr: expect.stringContaining('[records-unavailable]') });
  expect(refused.all).not.toContain(PASSWORD);

  await server.start();
  await expect.poll(() => store.list(), { timeout: 60_000, interval: 250 }).toEqual([record]);
  expect((await store.drawIdentity(serials, {})).serial).toBe('2');
  await store.close();
});

it.each(RELEASES)('opens the database of release %s, whole', async (release) => {
  const url = await server.database();
  await server.query(url, fs.readFileSync(pinnedPath(release, 'postgres.sql'), 'utf8'));
  await expectRecordsWhole(release, url, 'postgres-export.json');
});
