// Files in FAT partitions, on a real U-Boot over USB. The judges are fsck.fat, mtools and U-Boot's own FAT driver.
import fs from 'node:fs';
import { crc32 } from 'node:zlib';
import { execa } from 'execa';
import { beforeAll, expect, it } from 'vitest';
import { FatVolume } from '../../src/emulator/uboot/fat.js';
import { FatEditor } from '../../src/image/filesystems/fat-editor.js';
import { KiB, MiB } from '../job/product.js';
import { noise, scratch } from '../support/scratch.js';
import { buildUBoot, startUBoot } from './support/sandbox-uboot.js';

beforeAll(() => buildUBoot());

const KERNEL = noise(300 * KiB, 'kernel');

/** A filesystem from mkfs.fat, in which mtools has made files and left a gap. */
async function makeFat(bytes, options) {
  const cwd = scratch({ zImage: KERNEL, 'Device Certificate.old': 'old', gap: noise(9000), 'uEnv.txt': noise(5000) });
  await execa('mkfs.fat', ['-C', '-n', 'BOOT', ...options.split(' '), 'fat.img', String(bytes / KiB)], { cwd });
  await execa('mcopy', ['-i', 'fat.img', 'gap', 'zImage', 'Device Certificate.old', 'uEnv.txt', '::'], { cwd });
  await execa('mdel', ['-i', 'fat.img', '::gap'], { cwd });
  return fs.readFileSync(`${cwd}/fat.img`);
}

/** Fails unless fsck.fat has nothing at all to say, and both mtools and the emulator read `files`. */
async function judge(filesystem, files) {
  const cwd = scratch({ 'fat.img': filesystem });
  const { all } = await execa('fsck.fat', ['-n', '-V', 'fat.img'], { cwd, all: true });
  expect(all.split('\n').filter((line) => !/^(fsck\.fat |Starting |fat\.img: \d+ files)/.test(line))).toEqual([]);
  fs.mkdirSync(`${cwd}/out`);
  await execa('mcopy', ['-s', '-i', 'fat.img', '::*', 'out'], { cwd });
  const volume = FatVolume.mount((offset, bytes) => filesystem.subarray(offset, offset + bytes));
  for (const [path, content] of Object.entries({ ...files, '/zImage': KERNEL })) {
    expect(fs.readFileSync(`${cwd}/out${path}`).equals(content), path).toBe(true);
    expect(volume.file(path)?.equals(content), path).toBe(true);
  }
}

it.each([
  [2 * MiB, '-F 12 -s 1'],
  [16 * MiB, '-F 16 -f 1'],
  [20 * MiB, '-F 16 -S 4096 -s 1'],
  [34 * MiB, '-F 32 -s 1'],
])('edits %i bytes from mkfs.fat %s: many names, and files that grow and shrink', async (bytes, options) => {
  const filesystem = await makeFat(bytes, options);
  const names = [
    'UPPER.TXT',
    'lower.txt',
    '.hidden',
    'a.b.c',
    'thirteen.char',
    "it's $(x); #1 ~+=[].json",
    'n'.repeat(255),
  ];
  const alike = Array.from({ length: 24 }, (_, index) => `Device Certificate ${index}.old`);
  const paths = [...[...names, ...alike].flatMap((name) => [`/${name}`, `/deep/er folder/${name}`]), '/uEnv.txt'];
  for (const round of [1, 2]) {
    const editor = await FatEditor.open(async (at, length) => filesystem.subarray(at, at + length), bytes, 'it');
    const files = {};
    for (const path of paths) {
      const content = noise(1 + (crc32(`${round}${path}`) % 9000), path);
      let at = 0;
      for (const { offset, length } of await editor.put(path, content.length)) {
        filesystem.set(content.subarray(at, at + length), offset);
        at += length;
      }
      files[path] = content;
    }
    for (const change of editor.changes()) filesystem.set(change.bytes, change.offset);
    await judge(filesystem, files);
  }
});

it("puts a unit's file into a disk image and into the card's own filesystem, and shows it to no trace", async () => {
  const [start, bytes] = [MiB, 8 * MiB];
  const cwd = scratch({ 'disk.img': Buffer.concat([Buffer.alloc(start), await makeFat(bytes, '-F 16 -s 2')]) });
  await execa('sfdisk', ['disk.img'], { cwd, input: 'start=2048, type=e' });
  const uboot = await startUBoot({ card: noise(16 * MiB, 'used card') });
  const path = '/certs/Device.pem';
  const recipe = {
    storage: { mmc: 0 },
    identity: { serial: { scan: true } },
    write: [
      { name: 'disk', image: `${cwd}/disk.img`, offset: 0 },
      { name: 'certificate', image: `\${unit.serial}.pem`, partition: 1, path },
    ],
  };
  const trace = `${cwd}/run.pcapng`;
  const flash = async (content, flags) => {
    // This board has no chip id, so the same records would take it for another with the same label.
    const common = ['--serial', 'A1', '--records', `${scratch()}/records.db`, '--trace', trace];
    const flashed = await uboot.flash(recipe, { 'A1.pem': content }, [...common, ...flags]);
    expect(flashed, flashed.all).toMatchObject({ exitCode: 0, unit: { verified: true, retries: [] } });
    await judge(uboot.card().subarray(start, start + bytes), { [path]: content });
    const traced = fs.readFileSync(trace, 'latin1') + uboot.console() + flashed.all;
    // As text, and as a word that U-Boot shows.
    for (const leak of [content.toString('latin1', 0, 8), content.readUInt32LE().toString(16)])
      expect(traced).not.toContain(leak);
    return flashed.write;
  };
  const certificate = (length) => Buffer.from(noise(length, length).toString('base64'));

  await flash(certificate(900), []);
  expect(await flash(certificate(900), [])).toMatchObject({ writtenBytes: 0 });
  const compared = await uboot.flash(recipe, {}, ['--only', 'verify', '--skip', 'certificate']);
  expect(compared, compared.all).toMatchObject({ exitCode: 0, unit: { verified: true } });

  // U-Boot changes the filesystem, as a running product would.
  await uboot.command('mw.b 20000000 5a 800');
  await uboot.command('fatwrite mmc 0:1 20000000 certs/own.bin 800');
  const renewed = certificate(4000);
  await flash(renewed, ['--only', 'certificate']);
  await judge(uboot.card().subarray(start, start + bytes), { '/certs/own.bin': Buffer.alloc(0x800, 0x5a) });
  await uboot.command(`fatload mmc 0:1 20000000 ${path}`);
  await uboot.command(`crc32 -v 20000000 $filesize ${crc32(renewed).toString(16).padStart(8, '0')}`);
});
