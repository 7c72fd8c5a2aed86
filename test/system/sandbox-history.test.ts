// What a board and its real U-Boot bring along from earlier: commands, tables, data to keep, and an identity.
import fs from 'node:fs';
import { execa } from 'execa';
import { beforeAll, describe, expect, it } from 'vitest';
import { EXPECTED, FILES, KiB, LOADER, MiB, RECIPE, ROOTFS } from '../job/product.js';
import { noise, scratch } from '../support/scratch.js';
import { padded } from '../support/workbench.js';
import { mbr, script } from '../uuu/support.js';
import { cardWith, differences } from './support/cards.js';
import { buildUBoot, startUBoot } from './support/sandbox-uboot.js';

beforeAll(() => buildUBoot());

const JUNK = noise(16 * MiB, 'used card');
const PASSED = { exitCode: 0, unit: { verified: true } };
const TO_ROOTFS = { write: [{ name: 'rootfs', image: 'rootfs.img', partition: 'rootfs' }] };

/** JUNK, partitioned by sfdisk. */
async function partitioned(table) {
  const file = `${scratch({ card: JUNK })}/card`;
  await execa('sfdisk', ['--quiet', '--wipe', 'never', file], { input: table });
  return fs.readFileSync(file);
}

describe('an ACmd that returned', () => {
  it("spoils what Debian's fastboot writes, but not what flashline does", async () => {
    const uboot = await startUBoot({ card: JUNK });
    const files = { ...FILES, 'arm.uuu': script('FB: acmd mmc read $loadaddr 7000 100', 'FB: done') };
    const first = 'uuu -v arm.uuu && fastboot flash 0:0 u-boot.imx';
    expect(await uboot.flash(RECIPE, files, [], first)).toMatchObject(PASSED);
    const spoilt = { offset: 0, bytes: JUNK.subarray(0x7000 * 512).subarray(0, padded(LOADER).length) };
    expect(differences(uboot.card(), cardWith(JUNK, [spoilt, ...EXPECTED]))).toEqual([]);
  });
});

describe('a GPT over an MBR', () => {
  const entries = (...names) => names.map((name, index) => ({ name, start: (4 + 4 * index) * MiB, size: 4 * MiB }));

  it.each([
    ['reading the table', 'true'],
    ['asking "part"', 'hide setexpr'],
  ])('is seen without a restart, by %s, and so is the next', async (_, setup) => {
    const uboot = await startUBoot({ card: await partitioned('label: dos\nstart=2048, size=2048'), setup });
    for (const names of [
      ['rootfs', 'data'],
      ['data', 'rootfs'],
    ]) {
      expect(await uboot.flash({ partitions: { table: 'gpt', entries: entries(...names) } })).toMatchObject(PASSED);
      const { stdout } = await execa('sfdisk', ['--json', `${uboot.dir}/mmc.img`]);
      const offset = JSON.parse(stdout).partitiontable.partitions.find(({ name }) => name === 'rootfs').start * 512;
      expect(offset).toBe(entries(...names)[names.indexOf('rootfs')].start);

      const expected = cardWith(uboot.card(), [{ offset, bytes: padded(ROOTFS) }]);
      expect(await uboot.flash(TO_ROOTFS, FILES)).toMatchObject(PASSED);
      expect(differences(uboot.card(), expected)).toEqual([]);
    }
    expect((await execa('sgdisk', ['--verify', `${uboot.dir}/mmc.img`])).stdout).toContain('No problems found');
  });

  it('is seen by a uuu script, whose names U-Boot places', async () => {
    const gpt = await partitioned('label: gpt\nstart=8192, size=8192, name=rootfs');
    const uboot = await startUBoot({ card: await partitioned('label: dos\nstart=2048, size=2048') });
    const cwd = scratch({
      'gpt.bin': gpt.subarray(0, 34 * 512),
      'rootfs.img': padded(ROOTFS),
      'a.uuu': script('FB: flash gpt gpt.bin', 'FB: flash rootfs rootfs.img', 'FB: done'),
    });
    const { exitCode, all } = await uboot.flashline(['uuu', 'a.uuu'], { cwd });
    expect(exitCode, all).toBe(0);
    expect(differences(uboot.card(), cardWith(gpt, [{ offset: 4 * MiB, bytes: padded(ROOTFS) }]))).toEqual([]);
  });
});

describe('a U-Boot that knows only partition names', () => {
  it('writes one, unverified, and refuses an offset and an unknown name', async () => {
    const card = await partitioned('label: gpt\nstart=8192, size=8192, name=rootfs');
    const uboot = await startUBoot({ card, setup: 'hide UCmd oem-run N:0 mmc0' });
    expect((await uboot.flash(RECIPE, FILES)).unit.error.code).toBe('uboot-unsuitable');
    const unknown = await uboot.flash({ write: [{ ...TO_ROOTFS.write[0], partition: 'root' }] }, FILES);
    expect(unknown.unit.error.code).toBe('partition-unknown');
    expect(uboot.changes()).toEqual([]);

    const flashed = await uboot.flash(TO_ROOTFS, FILES);
    expect(flashed).toMatchObject({ exitCode: 0, unit: { verified: false }, write: { access: 'names' } });
    expect(differences(uboot.card(), cardWith(card, [{ offset: 4 * MiB, bytes: padded(ROOTFS) }]))).toEqual([]);
  });
});

describe('keep', () => {
  const image = noise(6 * MiB, 'disk');
  const writeAt = (offset) => [{ name: 'disk', image: 'disk.img', offset }];

  it("refuses a write over the board's partition, and spares a range and a partition inside a disk image", async () => {
    const card = await partitioned('label: gpt\nstart=10240, size=300, name=calibration');
    const disk = cardWith(image, [{ offset: 0, bytes: mbr(MiB) }]);
    const uboot = await startUBoot({ card });
    const over = { write: writeAt(2 * MiB), keep: [{ partition: 'calibration' }] };
    expect((await uboot.flash(over, { 'disk.img': image })).unit.error.code).toBe('writes-overlap');
    expect(uboot.changes()).toEqual([]);

    const range = { offset: 3 * MiB + 512, size: 512 };
    const flashed = await uboot.flash({ write: writeAt(0), keep: [range, { partition: '1' }] }, { 'disk.img': disk });
    expect(flashed).toMatchObject(PASSED);
    const kept = [range, { offset: MiB, size: MiB }].map(({ offset, size }) => ({
      offset,
      bytes: card.subarray(offset, offset + size),
    }));
    expect(differences(uboot.card(), cardWith(card, [{ offset: 0, bytes: disk }, ...kept]))).toEqual([]);
  });

  it.each(['true', 'hide hash'])('fails a card whose kept bytes change during the writes (%s)', async (setup) => {
    // The kept range is the same sectors as the end of the image.
    const uboot = await startUBoot({ card: JUNK, setup: `${setup}; setenv card_wrap 4000` });
    const flashed = await uboot.flash(
      { write: writeAt(2 * MiB), keep: [{ offset: 15 * MiB, size: 4 * KiB }] },
      { 'disk.img': image },
    );
    expect(flashed).toMatchObject({ exitCode: 1, unit: { error: { code: 'keep-changed' } } });
  });
});

describe('an identity', () => {
  const place = { offset: 768 * KiB, size: 8 * KiB };
  const set = { 'serial#': '${unit.serial}', ethaddr: '${unit.mac}' };
  const recipe = {
    identity: {
      serial: { prefix: 'T-', first: 1, count: 99, digits: 3 },
      mac: { first: '02:00:00:00:10:00', count: 99 },
    },
    write: [{ name: 'environment', environment: { from: 'env.txt', set }, ...place }],
  };
  const files = { 'env.txt': 'bootcmd=boot\n' };

  async function printenv({ dir }) {
    const config = `${scratch({ config: `${dir}/mmc.img 0x${place.offset.toString(16)} 0x2000\n` })}/config`;
    return (await execa('fw_printenv', ['--config', config])).stdout.split('\n').sort();
  }

  it.each([
    ['setexpr', 'hide env'],
    ['env import', 'hide setexpr'],
  ])('is read from the stored environment by %s, and never from the running one', async (_, setup) => {
    const builtIn = 'setenv serial# T-050; setenv ethaddr 02:00:00:00:10:32';
    const uboot = await startUBoot({ card: JUNK, setup: `${builtIn}; ${setup}` });
    expect(await uboot.flash(recipe, files)).toMatchObject(PASSED);
    expect(await printenv(uboot)).toEqual(['bootcmd=boot', 'ethaddr=02:00:00:00:10:00', 'serial#=T-001']);

    const cwd = scratch({ 'old.txt': 'bootcmd=old\nethaddr=02:00:00:00:10:07\nserial#=T-007\n' });
    await execa('mkenvimage', ['-s', '0x2000', '-o', 'old.bin', 'old.txt'], { cwd });
    uboot.overwrite(place.offset, fs.readFileSync(`${cwd}/old.bin`));
    expect(await uboot.flash(recipe, files)).toMatchObject(PASSED);
    expect(await printenv(uboot)).toEqual(['bootcmd=boot', 'ethaddr=02:00:00:00:10:07', 'serial#=T-007']);
  });
});
