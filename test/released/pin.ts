// Pins a release: npx tsx test/released/pin.ts BUILT_CHECKOUT test/released/VERSION
// Everything in that folder is then the release's own work. Never edit it: a test that fails on it has found a break.
import fs from 'node:fs';
import path from 'node:path';
import { execa } from 'execa';
import { removeScratch, scratch } from '../support/scratch.js';
import { startPostgres } from '../system/support/postgres.js';
import { commandOf, SURVEYS, surveyedProduct } from './survey.js';

const [root, folder] = process.argv.slice(2).map((each) => path.resolve(each));
const save = (name, content) => {
  fs.mkdirSync(path.dirname(`${folder}/${name}`), { recursive: true });
  fs.writeFileSync(
    `${folder}/${name}`,
    typeof content === 'string' ? content : `${JSON.stringify(content, null, 1)}\n`,
  );
};

const facts = {};
for (const [name, survey] of Object.entries(SURVEYS)) facts[name] = [...new Set(await survey(root))].sort();
save('interface.json', facts);

// The ready recipes, and each section that the manual shows.
const { loadRecipe } = await import(`${root}/dist/recipe/load.js`);
const yamlIn = (page) =>
  [...fs.readFileSync(`${root}/docs/${page}`, 'utf8').matchAll(/^```yaml\n(.*?)^```/gms)].map((match) => match[1]);
const [whole, ...sections] = yamlIn('recipes.md');
const { parse, stringify } = await import('yaml');
const texts = [
  ...fs
    .readdirSync(`${root}/images`, { recursive: true })
    .filter((name) => name.endsWith('.yaml'))
    .sort()
    .map((name) => fs.readFileSync(`${root}/images/${name}`, 'utf8')),
  whole,
  ...sections.map((section) => stringify({ ...parse(whole), ...parse(section) })),
];
const recipes = [];
for (const text of texts) {
  const { sha256 } = await loadRecipe(`${scratch({ 'recipe.yaml': text })}/recipe.yaml`, { IMAGES: 'images' });
  recipes.push({ sha256, text });
}
save('recipes.json', recipes);
save(
  'station.yaml',
  yamlIn('line.md').find((text) => text.includes('slots:')),
);

const cwd = surveyedProduct();
const run = commandOf(root, cwd);
save('recipe.yaml', fs.readFileSync(`${cwd}/recipe.yaml`, 'utf8'));
await run(`audio test recipe.yaml --emulate --capture ${folder}/recording.wav`, { reject: true });
await run(`audio stimulus recipe.yaml --compact --output ${cwd}/block.wav`, { reject: true });
await execa('sox', [`${cwd}/block.wav`, `${folder}/recording-compact.wav`, 'repeat', '6', 'gain', '-0.5']);

/** A pass with its audio report, a failure, an error, a run of one write, and a result that waits in the spool. */
async function fill(location, name) {
  const flash = (more) => run(`flash recipe.yaml --emulate --records ${location} ${more}`.trim());
  for (const more of ['', '--fault stuck-bit:offset=1MiB', '--fault no-emmc', '--only rootfs']) await flash(more);
  save(name, JSON.parse((await run(`records export --format json --records ${location}`)).stdout));
}
await fill('records.sqlite', 'sqlite-export.json');
fs.copyFileSync(`${cwd}/records.sqlite`, `${folder}/records.sqlite`);

const server = await startPostgres();
try {
  const url = await server.database();
  await fill(url, 'postgres-export.json');
  const { stdout } = await execa('pg_dump', ['--inserts', '--no-owner', url]);
  save(
    'postgres.sql',
    `${stdout
      .replace(/^(--|\\).*\n/gm, '')
      .replace(/\n+/g, '\n')
      .trim()}\n`,
  );

  const spoolDir = scratch();
  const store = await (await import(`${root}/dist/records/store.js`)).openRecords(url, { spoolDir });
  const [{ id: _, ...record }] = await store.list({ verdict: 'fail' });
  await server.crash();
  const id = (await import(`${root}/dist/records/record.js`)).newAttemptId();
  const attachments = [{ name: 'console.log', mediaType: 'text/plain', content: Buffer.from('U-Boot\n') }];
  await store.finish({ ...record, id }, { ...record, attachments });
  await store.close();
  const spooled = fs.readdirSync(spoolDir, { recursive: true }).find((name) => name.endsWith('.json'));
  save('spooled.json', fs.readFileSync(`${spoolDir}/${spooled}`, 'utf8'));
} finally {
  await server.remove();
  await removeScratch();
}
