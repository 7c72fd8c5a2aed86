// images/imx6q-secure on the emulator, from a signed release to a closed chip. OpenSSL, fsck.fat and mtools judge.
import fs from 'node:fs';
import { execa } from 'execa';
import { beforeAll, expect, it, onTestFinished } from 'vitest';
import { boardOptionsFor, surroundingsOf } from '../../src/emulation/boards.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { planRecipe } from '../../src/job/planner.js';
import { openRecipe } from '../../src/recipe/release/open.js';
import { openRecords } from '../../src/records/store.js';
import { MiB } from '../job/product.js';
import { flashline, ROOT } from '../support/cli.js';
import { fuseFileOf, keyHashOf } from '../support/key-hash.js';
import { noise, scratch } from '../support/scratch.js';
import { workbench } from '../support/workbench.js';

const SIGNED = sampleLoader('imx6q', { signed: 'storage' });
const CALIBRATION = noise(2048, 'calibration');
const build = scratch({
  'u-boot-fastboot.imx': sampleLoader('imx6q', { seed: 1 }),
  'deploy/u-boot-signed.imx': SIGNED,
  'deploy/SRK_fuse.bin': fuseFileOf(SIGNED),
});
const line = scratch({ 'calibration/GW-00001.bin': CALIBRATION });
const sh = async (script, cwd = line) => (await execa('sh', ['-ec', script], { cwd })).stdout;

beforeAll(async () => {
  await sh(
    `cp ${ROOT}images/imx6q-secure/* .
    truncate -s 4M deploy/product.wic
    printf 'start=2048, size=4096, type=1\\nstart=6144, type=da\\n' | sfdisk -q deploy/product.wic
    mkfs.fat --offset 2048 deploy/product.wic 2048
    openssl genpkey -algorithm ed25519 -out release.pem
    openssl pkey -in release.pem -pubout -out ${line}/release.pub`,
    build,
  );
  await sh(`mkdir ca
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=CA -keyout ca/ca.key -out ca/ca.pem`);
  const pack = ['pack', 'recipe.yaml', '--output', `${line}/product.zip`, '--sign', 'release.pem'];
  const { exitCode, all } = await flashline(pack, { cwd: build });
  expect(exitCode, all).toBe(0);
});

it('gives a unit a certificate that its key fits, checks it and closes its chip', async () => {
  const cacheDir = `${line}/cache`;
  const variables = { CONSOLE: `${line}/no-console` };
  const recipe = await openRecipe(`${line}/product.zip`, { variables, trust: [`${line}/release.pub`], cacheDir });
  const plan = await planRecipe(recipe, { cacheDir, allowFuses: true });
  const records = await openRecords(`${line}/records.db`, { spoolDir: scratch() });
  onTestFinished(() => Promise.all([plan.close(), records.close()]));
  const { board, run } = workbench(boardOptionsFor(plan));
  let key;
  const ask = async () => {
    key = (await board.linux.run(['cat', '/data/device.key'])).stdout;
    return true;
  };
  const outcome = await run(plan, { ...surroundingsOf(board, []), records, ask });
  expect(outcome.result.error).toBeUndefined();
  expect(outcome.record).toMatchObject({
    verdict: 'pass',
    verified: true,
    serial: 'GW-00001',
    release: { trusted: true },
    measurements: [{ name: 'temperature' }],
  });
  expect(board.violations).toEqual([]);

  fs.writeFileSync(`${line}/boot.fat`, board.emmc.read('user', MiB, 2 * MiB));
  fs.writeFileSync(`${line}/device.key`, key);
  await sh('fsck.fat -n boot.fat; mcopy -i boot.fat ::certs/device.pem .; openssl verify -CAfile ca/ca.pem device.pem');
  expect(await sh('openssl x509 -in device.pem -noout -subject')).toMatch(/CN ?= ?GW-00001$/);
  expect(await sh('openssl x509 -in device.pem -noout -pubkey')).toBe(await sh('openssl pkey -in device.key -pubout'));
  expect(await sh('sha256sum device.pem')).toContain(outcome.record.imageHashes.certificate);
  expect(board.emmc.read('user', 3 * MiB, CALIBRATION.length)).toEqual(CALIBRATION);

  for (const { bank, word, value } of keyHashOf(SIGNED, 3, 8)) expect(board.fuses.sense(bank, word)).toBe(value);
  expect(board.fuses.sense(0, 6) & 2).toBe(2);

  const kept = [
    JSON.stringify([outcome.result, outcome.record]),
    ...outcome.attachments.map(({ content }) => String(content)),
    await sh('find cache records.db* -type f -exec cat {} +'),
  ].join();
  for (const name of ['device.key', 'device.pem']) expect(kept).not.toContain(await sh(`sed -n 3p ${name}`));
});

it('runs from the command line, and stops a unit that has no calibration', async () => {
  const args = ['flash', 'product.zip', '--trust', 'release.pub', '--allow-fuses', '--emulate', '--json'];
  const flash = async () => {
    const options = { cwd: line, env: { CONSOLE: `${line}/no-console` }, input: 'y\n' };
    return JSON.parse((await flashline([...args, '--records', 'line.db'], options)).stdout).units;
  };
  expect(await flash()).toMatchObject([{ verdict: 'pass', verified: true, serial: 'GW-00001' }]);
  fs.rmSync(`${line}/calibration/GW-00001.bin`);
  expect(await flash()).toMatchObject([{ verdict: 'error', error: { code: 'file-missing' } }]);
});
