// Holds this build to each pinned release: what was written against it works, and what was stored with it opens.
import fs from 'node:fs';
import { execa } from 'execa';
import { describe, expect, it } from 'vitest';
import { loadRecipe } from '../../src/recipe/load.js';
import { parseLocation } from '../../src/records/location.js';
import { Spool } from '../../src/records/spool.js';
import { openRecords } from '../../src/records/store.js';
import { loadStationFile } from '../../src/station/station-file.js';
import { flashline, ROOT } from '../support/cli.js';
import { scratch } from '../support/scratch.js';
import { expectRecordsWhole, pinnedJson, pinnedPath, RELEASES } from './records.js';

describe.each(RELEASES)('release %s', (release) => {
  const pinned = (name) => pinnedPath(release, name);

  it('has lost none of its types', async () => {
    const options = [
      '--ignoreConfig',
      '--noEmit',
      '--strict',
      '--module',
      'nodenext',
      '--types',
      'node',
      '--skipLibCheck',
    ];
    const run = await execa('tsc', [...options, pinned('program.mts')], {
      cwd: ROOT,
      preferLocal: true,
      reject: false,
    });
    expect([run.exitCode, run.stdout]).toEqual([0, '']);
  });

  it('gives each recipe the hash that it had', async () => {
    const recipes = pinnedJson(release, 'recipes.json');
    const hashOf = async (text) =>
      (await loadRecipe(`${scratch({ 'r.yaml': text })}/r.yaml`, { IMAGES: 'images' })).sha256;
    expect(await Promise.all(recipes.map(({ text }) => hashOf(text)))).toEqual(recipes.map(({ sha256 }) => sha256));
  });

  it('reads its station file', async () => {
    const dir = scratch({ 'station.yaml': fs.readFileSync(pinned('station.yaml')) });
    for (const program of ['fixture', 'print-label', 'tell-mes'])
      fs.writeFileSync(`${dir}/${program}`, '', { mode: 0o755 });
    const config = await loadStationFile(`${dir}/station.yaml`, { usesShell: true, bootsByFixture: false }, {});
    expect(config.slots.map(({ name }) => name)).toEqual(['A', 'B']);
  });

  it.each([
    ['recording.wav', []],
    ['recording-compact.wav', ['--compact']],
  ])('passes %s of its stimulus', async (name, flags) => {
    const { stdout } = await flashline(['audio', 'analyze', pinned('recipe.yaml'), pinned(name), ...flags, '--json']);
    expect(JSON.parse(stdout)).toMatchObject({ verdict: 'pass', channels: [{ channel: 1 }, { channel: 2 }] });
  });

  it('opens its SQLite file, whole', async () => {
    const dir = scratch({ 'records.sqlite': fs.readFileSync(pinned('records.sqlite')) });
    await expectRecordsWhole(release, `${dir}/records.sqlite`, 'sqlite-export.json');
  });

  it('stores a result that it left in the spool', async () => {
    const file = `${scratch({ 'records.sqlite': fs.readFileSync(pinned('records.sqlite')) })}/records.sqlite`;
    const spoolDir = scratch();
    const { record } = pinnedJson(release, 'spooled.json');
    fs.cpSync(pinned('spooled.json'), `${new Spool(spoolDir, parseLocation(file)).dir}/${record.id}.json`);
    const store = await openRecords(file, { spoolDir });
    expect(await store.list({ unit: record.id })).toMatchObject([record]);
    expect(String((await store.attachment(record.id, 'console.log')).content)).toBe('U-Boot\n');
    await store.close();
  });
});
