// Backups of the real U-Boot's card, over libusb. The card is a file, so the host can judge the copy.
import fs from 'node:fs';
import { execa } from 'execa';
import { beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { LOADER } from '../job/product.js';
import { MAIN } from '../support/cli.js';
import { noise } from '../support/scratch.js';
import { buildUBoot, FLASHING_START, recipeFolder, startUBoot } from './support/sandbox-uboot.js';

const MiB = 2 ** 20;
const CARD = Buffer.alloc(16 * MiB);
noise(3 * MiB, 'system').copy(CARD, 1024);
noise(700, 'keys').copy(CARD, 16 * MiB - 1024);
CARD.fill(0xff, 8 * MiB, 12 * MiB);

beforeAll(async () => {
  await buildUBoot();
  await buildUBoot(['small']);
});

/** `wrapper` is a shell line that runs the command as "$@". */
async function backUp(uboot, flags = [], { cwd = recipeFolder({}, {}), wrapper = 'exec "$@"' } = {}) {
  const command = [process.execPath, MAIN, 'backup', 'recipe.yaml', '--output', 'saved', '--json', ...flags];
  const { exitCode, stdout, all } = await uboot.run('sh', ['-c', wrapper, 'sh', ...command], { cwd });
  const file = (name) => fs.readFileSync(`${cwd}/saved/${name}`);
  return { exitCode, all, cwd, file, ...JSON.parse(stdout || expect.fail(all)) };
}

it('backs a card up, and restores it over junk', async () => {
  const uboot = await startUBoot({ card: CARD, start: FLASHING_START });
  const saved = await backUp(uboot);
  expect(saved, saved.all).toMatchObject({ exitCode: 0, verified: true, fetchedBytes: { ums: 8 * MiB, fastboot: 0 } });
  expect(saved.file('user.img').equals(CARD)).toBe(true);
  expect([uboot.changes(), uboot.card().equals(CARD)]).toEqual([[], true]);

  uboot.overwrite(0, noise(CARD.length, 'junk'));
  const args = [MAIN, 'flash', 'saved/recipe.yaml', '--records', 'records.db'];
  const restored = await uboot.run(process.execPath, args, { cwd: saved.cwd });
  expect(restored.exitCode, restored.all).toBe(0);
  expect(uboot.card().equals(CARD)).toBe(true);
});

it('reaches mass storage by "oem console" on a stock boot command, and goes on past a broken sector', async () => {
  const uboot = await startUBoot({ card: CARD, setup: 'setenv card_broken 1003' });
  const saved = await backUp(uboot);
  const unreadable = [{ area: 'user', offset: 0x1003 * 512, length: 512 }];
  expect(saved, saved.all).toMatchObject({ exitCode: 1, verified: false, unreadable, fetchedBytes: { fastboot: 0 } });
  const expected = Buffer.from(CARD).fill(0, 0x1003 * 512, 0x1004 * 512);
  expect(saved.file('user.img').equals(expected)).toBe(true);
});

it('reaches mass storage by the console', async () => {
  const uboot = await startUBoot({ card: CARD.subarray(0, MiB) });
  const cwd = recipeFolder({ loader: 'u-boot.imx' }, { 'u-boot.imx': LOADER });
  const port = execa('socat', ['-u', `pty,raw,echo=0,link=${cwd}/tty`, `open:${uboot.dir}/console.in`], {
    reject: false,
  });
  onTestFinished(() => void port.kill());
  await vi.waitFor(() => fs.statSync(`${cwd}/tty`), 10_000);
  const saved = await backUp(uboot, ['--console', `${cwd}/tty`], { cwd });
  expect(saved, saved.all).toMatchObject({ exitCode: 0, verified: true, fetchedBytes: { ums: MiB } });
  expect(uboot.console()).toContain('=> ums 0 mmc 0.0:0; fastboot 0');
});

it.each([[[]], [['small']]])('fetches a range by fastboot alone, from the build %j', async (configs) => {
  const uboot = await startUBoot({ card: CARD, configs, setup: 'hide ums' });
  const saved = await backUp(uboot, ['--range', `${16 * MiB - 32768}+32KiB`]);
  expect(saved, saved.all).toMatchObject({ exitCode: 0, verified: true, fetchedBytes: { ums: 0, fastboot: 32768 } });
  expect(saved.file('range.img').equals(CARD.subarray(-32768))).toBe(true);
  expect(uboot.changes()).toEqual([]);
});

it('says that the disk is full, and finishes on one with room', async () => {
  const uboot = await startUBoot({ card: CARD, start: FLASHING_START });
  const script =
    'mkdir small; mount -t tmpfs -o size=5m none small; ln -s small saved; "$@"; rm saved; cp -r small saved';
  const full = await backUp(uboot, [], { wrapper: `exec unshare --mount sh -c '${script}' sh "$@"` });
  expect(full.error, full.all).toMatchObject({ code: 'file-unwritable', message: expect.stringContaining('is full') });
  expect(fs.readdirSync(`${full.cwd}/saved`)).toEqual(['backup.json', 'user.img.partial']);
  const saved = await backUp(uboot, [], { cwd: full.cwd });
  expect(saved.file('user.img').equals(CARD), saved.all).toBe(true);
});

it('saves what a flash overwrites, and then flashes', async () => {
  const uboot = await startUBoot({ card: CARD, start: FLASHING_START });
  const files = { 'new.bin': noise(MiB, 'new') };
  const recipe = { write: [{ name: 'new', image: 'new.bin', offset: '2MiB' }] };
  const { unit, all } = await uboot.flash(recipe, files, ['--backup', `${uboot.dir}/saved`]);
  expect(unit, all).toMatchObject({ verdict: 'pass', verified: true, backup: { fetchedBytes: { ums: MiB } } });
  expect(fs.readFileSync(`${uboot.dir}/saved/user-0x200000.img`).equals(CARD.subarray(2 * MiB, 3 * MiB))).toBe(true);
  expect(
    uboot
      .card()
      .subarray(2 * MiB, 3 * MiB)
      .equals(files['new.bin']),
  ).toBe(true);
});
