// What a database that a release wrote must still give, on either kind of database.
import fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { loadIdentity } from '../../src/recipe/identity-pools.js';
import { loadRecipe } from '../../src/recipe/load.js';
import { openRecords } from '../../src/records/store.js';
import { attempt } from '../records/support.js';
import { flashline } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

const HERE = fileURLToPath(new URL('.', import.meta.url));

/** The folder of each pinned release. */
export const RELEASES = fs.readdirSync(HERE).filter((name) => /^\d/.test(name));

export const pinnedPath = (release, name) => `${HERE}${release}/${name}`;
export const pinnedJson = (release, name) => JSON.parse(fs.readFileSync(pinnedPath(release, name), 'utf8'));

export async function expectRecordsWhole(release, location, exportName) {
  const exported = await flashline(['records', 'export', '--format', 'json', '--records', location]);
  const then = pinnedJson(release, exportName);
  expect(JSON.parse(exported.stdout), exported.stderr).toMatchObject(then);

  const store = await openRecords(location, { spoolDir: scratch() });
  try {
    const [passed] = (await store.list({ verdict: 'pass', unit: 'UQ7-0001' })).slice(-1);
    const report = await store.attachment(passed.id, 'audio-report.html');
    expect(report.content.length).toBe(passed.attachments.find(({ name }) => name === report.name).sizeBytes);

    // A board keeps its identity, and a new one gets none that has been given.
    const recipe = await loadRecipe(pinnedPath(release, 'recipe.yaml'));
    const pools = await loadIdentity(recipe.identity, recipe.dir);
    const draw = (chipId) => store.drawIdentity(pools, { chipId }, attempt({ recipe: recipe.name }));
    expect(await draw(passed.chipId)).toMatchObject({ serial: passed.serial, mac: passed.mac, reused: true });
    const given = (await store.list()).map(({ serial }) => serial);
    expect(given).not.toContain((await draw('1234567812345678')).serial);
  } finally {
    await store.close();
  }
}
