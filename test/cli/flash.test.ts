import { execa } from 'execa';
import { describe, expect, it } from 'vitest';
import { FILES, LOADER, RECIPE } from '../job/product.js';
import { flashline, MAIN } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

const recipe = JSON.stringify({ version: 1, name: 'product', ...RECIPE }).replace(
  'rootfs.img',
  '${ROOTFS:-rootfs.img}',
);
const cwd = scratch({
  ...FILES,
  'recipe.json': recipe,
  recipe,
  'disk.img': Buffer.concat([Buffer.alloc(0x400), LOADER]),
});

async function json(...args) {
  const { exitCode, stdout } = await flashline([...args, '--json'], { cwd });
  return { exitCode, ...JSON.parse(stdout) };
}

describe.concurrent('the command line', () => {
  it('runs the demo', async () => {
    const { exitCode, stdout } = await flashline(['demo']);
    expect(stdout).toMatch(/load .*write .*verify .*boot .*audio .*PASS {2}port 1-1, verified/s);
    expect(exitCode).toBe(0);
  });

  it('flashes only the boot loader with -b, and records each board', async () => {
    const { exitCode, units } = await json(
      'flash',
      'recipe.json',
      '-b',
      '--emulate',
      '--boards',
      '2',
      '--records',
      'units.db',
    );
    const stages = [{ name: 'load' }, { name: 'write', writtenBytes: LOADER.length }, { name: 'verify' }];
    expect({ exitCode, units }).toMatchObject({
      exitCode: 0,
      units: ['1-1', '1-2'].map((port) => ({ port, verdict: 'pass', verified: true, stages })),
    });
    expect((await json('records', 'list', '--records', 'units.db')).records).toMatchObject([
      { verdict: 'pass' },
      { verdict: 'pass' },
    ]);
  });

  it('exits 1 for a flipped bit, and names the place', async () => {
    const { exitCode, stdout } = await flashline(
      ['flash', '--loader', 'u-boot.imx', 'disk.img', '--emulate', '--fault', 'stuck-bit:offset=0x1234'],
      { cwd },
    );
    expect(stdout).toMatch(/FAIL .*"disk" reads back wrong at byte 0x1234 \[verify-mismatch\]/s);
    expect(exitCode).toBe(1);
  });

  it.each([
    [['flash', 'recipe.json', '--set', 'ROOTFS=gone'], 'file-missing'],
    [['flash', 'disk.img'], 'usage'],
    [['flash', 'recipe.json', '--port', '12'], 'usage'],
  ])('refuses %j with one JSON document', async (args, code) => {
    expect(await json(...args)).toEqual({
      exitCode: 2,
      error: { code, message: expect.any(String), hint: expect.any(String) },
    });
  });

  it('never takes a recipe for a disk image, and draws the disk', async () => {
    const { stdout } = await flashline(['plan', '--loader', 'u-boot.imx', 'recipe'], { cwd });
    expect(stdout).toMatch(
      /0x400 +19 KiB +█ +bootloader +u-boot.imx \(boot loader\)\n.*untouched\n +0xc0000 +8 KiB +█ +environment +zeros/,
    );
  });

  it.each(['SIGINT', 'SIGTERM'])('stops with 130 on %s', async (signal) => {
    const run = execa(
      process.execPath,
      [MAIN, 'flash', 'recipe.json', '--emulate', '--json', '--fault', 'hang:offset=4MiB'],
      { cwd, reject: false },
    );
    await new Promise((resolve) => run.stderr.on('data', (text) => /load/.test(text) && resolve()));
    run.kill(signal);
    const { exitCode, stdout } = await run;
    expect({ exitCode, ...JSON.parse(stdout) }).toMatchObject({
      exitCode: 130,
      units: [{ verdict: 'aborted', verified: false }],
    });
  });
});
