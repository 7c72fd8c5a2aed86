// A release as a user makes and runs it, with keys from OpenSSL, and OpenSSL and Python's zipfile as judges.
import fs from 'node:fs';
import { execa } from 'execa';
import { beforeAll, expect, it } from 'vitest';
import { plan } from '../../src/index.js';
import { FILES, RECIPE } from '../job/product.js';
import { flashline } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

const recipe = JSON.stringify(
  { version: 1, name: 'product', ...RECIPE, identity: { serial: { list: 'serials.csv' } } },
  null,
  1,
);
const build = scratch({ ...FILES, 'recipe.yaml': recipe, 'serials.csv': 'DESK1\n' });
const line = scratch({ 'serials.csv': 'LINE1\nLINE2\n' });
const sh = async (script, cwd = line) => (await execa('sh', ['-ec', script], { cwd })).stdout;
const json = async (args, cwd = line, env = {}) =>
  JSON.parse((await flashline([...args, '--json'], { cwd, env })).stdout);
let release;

beforeAll(async () => {
  await sh(
    `openssl genpkey -algorithm ed25519 -out key.pem; openssl pkey -in key.pem -pubout -out ${line}/key.pub`,
    build,
  );
  await json(['pack', 'recipe.yaml', '--output', `${line}/product.zip`, '--sign', 'key.pem'], build);
  const [sha256, signer] = (
    await sh('sha256sum <product.zip; openssl pkey -pubin -in key.pub -outform DER | sha256sum')
  ).match(/\w+/g);
  release = { sha256, signer, trusted: true };
});

it('is the same from another folder, time zone, encoding and file mode', async () => {
  const other = scratch({
    ...FILES,
    'other.yml': Buffer.from(recipe.replaceAll('\n', '\r\n'), 'utf16le'),
    'serials.csv': 'X1\n',
  });
  fs.chmodSync(`${other}/rootfs.img`, 0o700);
  const args = ['pack', 'other.yml', '-o', 'other.zip', '--sign', `${build}/key.pem`];
  expect(await json(args, other, { TZ: 'Pacific/Auckland' })).toMatchObject({ sha256: release.sha256 });
});

it('unzips, and its signature verifies', async () => {
  await sh('python3 -m zipfile -e product.zip out');
  const verify =
    'openssl pkeyutl -verify -pubin -inkey ../key.pub -rawin -in flashline-release.json -sigfile flashline-release.sig';
  expect(await sh(`cmp rootfs.img ${build}/rootfs.img; ${verify}`, `${line}/out`)).toMatch(/Verified Successfully/);
});

it('is recorded by flash and by a station, with the serial numbers of the line', async () => {
  const common = ['product.zip', '--trust', 'key.pub', '--emulate', '--records', 'units.db'];
  expect((await json(['flash', ...common])).units).toMatchObject([{ verdict: 'pass', serial: 'LINE1', release }]);
  await json([
    'station',
    ...common,
    '--instant',
    '--slots',
    '1',
    '--units',
    '1',
    '--faulty',
    '0',
    '--listen',
    '127.0.0.1:0',
  ]);
  const { records } = await json(['records', 'list', '--records', 'units.db']);
  expect(records).toMatchObject([1, 2].map(() => ({ verdict: 'pass', release })));
});

it('is planned by the library', async () => {
  const job = await plan(`${line}/product.zip`, { trust: [`${line}/key.pub`], cacheDir: scratch() });
  await job.close();
  expect(job.release).toEqual(release);
});

it.each([
  [['plan', 'product.zip', '--loader', `${build}/u-boot.imx`], '--loader cannot change a release'],
  [['plan', 'product.zip', '--trust', `${build}/key.pem`], 'is a private key'],
  [['pack', `${build}/recipe.yaml`, '-o', `${build}/rootfs.img`], 'the command reads that file'],
])('refuses %j', async (args, message) => {
  expect((await json(args)).error.message).toContain(message);
});
