import { generateKeyPairSync } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { buffer } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import yazl from 'yazl';
import { zipMembers } from '../../src/image/packing/zip.js';
import { SourceFile } from '../../src/image/source-file.js';
import { planRecipe } from '../../src/job/planner.js';
import { loadRecipe } from '../../src/recipe/load.js';
import { contentsOf } from '../../src/recipe/release/contents.js';
import { openRecipe } from '../../src/recipe/release/open.js';
import { hashFiles, writeRelease } from '../../src/recipe/release/pack.js';
import { filesOfSteps } from '../../src/recipe/steps-section.js';
import { BOOTLOADER, EXPECTED, FILES, LOADER, RECIPE } from '../job/product.js';
import { closeWithScratch, scratch } from '../support/scratch.js';
import { firstDifference, workbench } from '../support/workbench.js';

const { signal } = new AbortController();
const [ours, theirs] = [generateKeyPairSync('ed25519'), generateKeyPairSync('ed25519')];
const keys = scratch({ 'ours.pub': ours.publicKey.export({ type: 'spki', format: 'pem' }) });
const trust = [`${keys}/ours.pub`];
const MANIFEST = 'flashline-release.json';
const SMALL = { write: [BOOTLOADER] };

/** Packs the product into a folder of its own. */
async function pack(sections = SMALL, files = {}, { key, ...options } = {}) {
  const text = JSON.stringify({ version: 1, name: 'product', ...RECIPE, ...sections }, null, 1);
  const recipe = `${scratch({ 'u-boot.imx': LOADER, ...files, 'recipe.yaml': text })}/recipe.yaml`;
  const contents = await contentsOf(recipe, { set: {}, environment: {}, leave: [], ...options });
  const zip = `${scratch()}/release.zip`;
  const mark = await writeRelease(contents, await hashFiles(contents, signal), zip, { key, signal });
  return { ...contents, ...mark, zip, source: recipe };
}

function open(zip, options = {}) {
  return openRecipe(zip, { variables: {}, cacheDir: `${path.dirname(zip)}/cache`, ...options });
}

/** A copy of a zip with sound CRCs, after `change` has had its list of `[name, bytes]`. */
async function repacked(zip, change) {
  const members = await SourceFile.with('the zip', zip, async (file) =>
    Promise.all((await zipMembers(file)).map(async (member) => [member.name, await buffer(member.read())])),
  );
  const copy = new yazl.ZipFile();
  for (const [name, bytes] of change(members)) copy.addBuffer(Buffer.from(bytes), name, { compress: false });
  copy.end();
  // yazl refuses to write a name that leads out.
  const bytes = (await buffer(copy.outputStream)).toString('latin1').replaceAll('UP/evil', '../evil');
  return `${scratch({ 'release.zip': Buffer.from(bytes, 'latin1') })}/release.zip`;
}

const without = (unwanted) => (members) => members.filter(([name]) => !unwanted.test(name));
const editing = (wanted, edit) => (members) =>
  members.map(([name, bytes]) => [name, name === wanted ? edit(bytes) : bytes]);
const editingManifest = (edit) =>
  editing(MANIFEST, (bytes) => JSON.stringify({ ...JSON.parse(bytes), ...edit(JSON.parse(bytes)) }));

it('flashes from the zip alone, with the hash of its recipe, and names the release in the result', async () => {
  const { zip, source, sha256, signer } = await pack({}, FILES, { key: ours.privateKey });
  const loose = await loadRecipe(source);
  fs.rmSync(loose.dir, { recursive: true });
  const recipe = await open(zip, { trust });
  const plan = await planRecipe(recipe, { cacheDir: scratch() });
  closeWithScratch(plan);
  const { board, flash } = workbench();
  expect(await flash(plan)).toMatchObject({ verdict: 'pass', release: { sha256, signer, trusted: true } });
  expect([firstDifference(board, EXPECTED), recipe.sha256]).toEqual([undefined, loose.sha256]);
});

it('gathers files from other folders with their bmaps, wherever those folders are', async () => {
  const write = ['A', 'B'].map((name) => ({ name, image: `\${${name}}/disk.img`, partition: name }));
  const build = () => ({ A: scratch({ 'disk.img': 'a', 'disk.bmap': 'map' }), B: scratch({ 'disk.img': 'b' }) });
  const [first, second] = [
    await pack({ write }, {}, { set: build() }),
    await pack({ write }, {}, { environment: build() }),
  ];
  expect(first.sha256).toBe(second.sha256);
  const [recipe, again] = [await open(first.zip), await open(second.zip)];
  const folders = recipe.storage.writes.map(({ content }) => fs.readdirSync(path.dirname(content.path)).sort());
  expect([folders, recipe.sha256]).toEqual([[['disk.bmap', 'disk.img'], ['disk.img']], again.sha256]);
});

it("packs the programs and shared files of steps, but no unit's file or other argument", async () => {
  const steps = [
    { name: 'issue', when: 'before-write', host: ['./bin/issue', 'ca.txt', '${unit.dir}'] },
    { name: 'script', when: 'before-write', host: ['sh', 'check.sh'], expect: 'checked' },
    { name: 'system', when: 'before-write', host: ['/bin/true'] },
    { name: 'shared', put: 'motd', to: '/etc/motd' },
    { name: 'own', put: 'certs/${unit.serial}.pem', to: '/etc/device.pem' },
  ];
  const files = { 'bin/issue': '#!/bin/sh\ncat "$1"', 'check.sh': 'echo checked', motd: 'hello', 'ca.txt': 'desk' };
  const { zip, sources, outside } = await pack({ ...SMALL, steps }, files);
  expect([[...sources.keys()], outside]).toEqual([
    ['u-boot.imx', 'bin/issue', 'check.sh', 'motd'],
    ['ca.txt', 'certs/${unit.serial}.pem'],
  ]);
  const recipe = await open(zip);
  expect(filesOfSteps(recipe.steps, recipe.dir).filter((file) => !fs.existsSync(file.path))).toEqual([]);

  const hostOnly = await pack({ ...SMALL, steps: steps.slice(0, 3).with(0, { ...steps[0], expect: 'line' }) }, files);
  fs.writeFileSync(`${path.dirname(hostOnly.zip)}/ca.txt`, 'line');
  const plan = await planRecipe(await open(hostOnly.zip), { cacheDir: scratch() });
  closeWithScratch(plan);
  expect(await workbench().flash(plan)).toMatchObject({ verdict: 'pass' });
});

describe('variables and secrets', () => {
  const sections = {
    ...SMALL,
    name: '${PRODUCT}',
    storage: { mmc: '${MMC:-1}' },
    shell: { ssh: '${HOST}', password: '${PASSWORD}', key: 'id' },
    identity: { serial: { list: 'serials.csv' } },
  };
  const environment = { HOST: 'desk', PASSWORD: 'hunter2' };

  it('seals what makes the product, and leaves the rest to the station', async () => {
    const files = { 'serials.csv': 'SN0001', id: 'private' };
    const { zip, left, outside } = await pack(sections, files, { environment, set: { PRODUCT: 'one' } });
    expect([left, outside]).toEqual([
      ['HOST', 'PASSWORD'],
      ['id', 'serials.csv'],
    ]);
    expect(fs.readFileSync(zip, 'latin1')).not.toMatch(/hunter2|SN0001|private/);
    expect(await open(zip, { variables: { PRODUCT: 'two', MMC: '2', HOST: 'line', PASSWORD: 'other' } })).toMatchObject(
      {
        name: 'one',
        dir: path.dirname(zip),
        storage: { device: { mmc: 1 } },
        shell: { host: 'line', password: 'other', key: path.join(path.dirname(zip), 'id') },
      },
    );
    await expect(open(zip, { setNames: ['MMC'] })).rejects.toThrow(/MMC is sealed/);
  });

  it('seals no value from the environment, but can leave it', async () => {
    const options = { environment: { ...environment, PRODUCT: 'one' } };
    await expect(pack(sections, {}, options)).rejects.toThrow(/PRODUCT comes from the environment/);
    const { zip } = await pack(sections, {}, { ...options, leave: ['PRODUCT'] });
    expect((await open(zip, { variables: { ...environment, PRODUCT: 'two' } })).name).toBe('two');
  });

  it.each(['hunter2', '${PASSWORD:-hunter2}'])('refuses the password %s', async (password) => {
    await expect(pack({ ...SMALL, shell: { ssh: 'desk', password } })).rejects.toMatchObject({
      code: 'release-secret',
    });
  });

  it('refuses a private key', async () => {
    const files = { 'device.key': ours.privateKey.export({ type: 'pkcs8', format: 'pem' }) };
    await expect(pack({ write: [{ name: 'key', image: 'device.key', offset: 0 }] }, files)).rejects.toThrow(
      /private key/,
    );
  });
});

describe('a release that was changed', () => {
  const isLoader = ({ name }) => name === 'u-boot.imx';

  it.each([
    ['"u-boot.imx" has been changed', editing('u-boot.imx', (bytes) => bytes.fill(1, 5000, 5004))],
    ['"recipe.yaml" has been changed', editing('recipe.yaml', (bytes) => String(bytes).replace('1024', '2048'))],
    ['"u-boot.imx" is missing', without(/u-boot/)],
    ['"u-boot.imx.bmap" is not in its manifest', (members) => [...members, ['u-boot.imx.bmap', 'map']]],
    ['holds "u-boot.imx" twice', (members) => [...members, members.at(-1)]],
    ['../evil', (members) => [...members, ['UP/evil', 'text']]],
    ['leads out', editingManifest(({ files }) => ({ files: [...files, { ...files[0], name: '/evil' }] }))],
    ['"../u-boot.imx" is missing', editingManifest(() => ({ paths: { loader: '../u-boot.imx' } }))],
    [
      '"u-boot.imx" is missing',
      (members) =>
        editingManifest(({ files }) => ({ files: files.filter((file) => !isLoader(file)), paths: {} }))(
          without(/u-boot/)(members),
        ),
    ],
    ['A later flashline', editingManifest(() => ({ format: 2 }))],
    ['not a release', without(/json/)],
  ])('is refused: %s', async (message, change) => {
    const zip = await repacked((await pack()).zip, change);
    await expect(open(zip)).rejects.toMatchObject({
      code: 'release-invalid',
      message: expect.stringContaining(message),
    });
  });

  it('is refused if it is cut short, or has a flipped bit', async () => {
    const bytes = fs.readFileSync((await pack()).zip);
    const dir = scratch({ cut: bytes.subarray(0, -100), flipped: Buffer.from(bytes).fill(1, 5000, 5004) });
    for (const name of ['cut', 'flipped']) {
      await expect(open(`${dir}/${name}`)).rejects.toMatchObject({ code: 'release-invalid' });
    }
  });

  it('is unpacked again if the change was in the cache', async () => {
    const { zip } = await pack();
    const [file] = (await open(zip)).loader.files;
    fs.writeFileSync(file, 'changed');
    expect(fs.readFileSync((await open(zip)).loader.files[0]).equals(LOADER)).toBe(true);
  });
});

it('trusts only a release that the key has signed', async () => {
  const { zip, source } = await pack(SMALL, {}, { key: ours.privateKey });
  const foreign = await pack(SMALL, {}, { key: theirs.privateKey });
  expect((await open(foreign.zip)).release).toEqual({ sha256: foreign.sha256, signer: foreign.signer, trusted: false });
  for (const file of [source, foreign.zip, await repacked(zip, without(/\.(sig|pub)$/))]) {
    await expect(open(file, { trust })).rejects.toMatchObject({ code: 'release-untrusted' });
  }
  const edited = await repacked(
    zip,
    editingManifest(() => ({ left: ['MMC'] })),
  );
  await expect(open(edited)).rejects.toThrow(/does not match its signature/);
});

it('keeps the releases in use, and the two that were used last', async () => {
  const [oldest, older, old, used] = ['a', 'b', 'c', 'd'].map((digit) => digit.repeat(64));
  const marks = [`${used}.${process.ppid}`, `${oldest}.999999999`];
  const dir = path.join(scratch(), 'releases');
  for (const [age, name] of [used, oldest, older, old, ...marks].entries()) {
    fs.mkdirSync(path.join(dir, name), { recursive: true });
    fs.utimesSync(path.join(dir, name), age + 1, age + 1);
  }
  const { zip, sha256 } = await pack();
  await open(zip, { cacheDir: path.dirname(dir) });
  expect(fs.readdirSync(dir).sort()).toEqual([older, old, used, marks[0], sha256, `${sha256}.${process.pid}`].sort());
});
