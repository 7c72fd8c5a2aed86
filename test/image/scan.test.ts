// scanImage as a whole: the worker, the cache, and files that change.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { crc32, gunzipSync, gzipSync } from 'node:zlib';
import { execa } from 'execa';
import { describe, expect, it, vi } from 'vitest';
import { GiB, KiB, MiB } from '../../src/core/bytes.js';
import { buildEnvironment } from '../../src/image/environment.js';
import { buildMbr } from '../../src/image/tables/mbr.js';
import { flashline, MAIN } from '../support/cli.js';
import { noise } from '../support/scratch.js';
import { bmapText, contentOf, PACKED, shapeOf, sparseFile, withSectors, workspace, zipFile } from './samples.js';

const DATA = Buffer.from(noise(128 * KiB).toString('hex'));
const DISK = Buffer.concat([DATA, Buffer.alloc(3 * MiB), noise(1000)]);
const GZ = gzipSync(DISK, { level: 1 });
const MAP = bmapText(DISK, [
  [0, 65],
  [832, 832],
]);

function overwrite(path, position, bytes) {
  const { atime, mtime } = fs.statSync(path);
  const fd = fs.openSync(path, 'r+');
  fs.writeSync(fd, bytes, 0, bytes.length, position);
  fs.closeSync(fd);
  fs.utimesSync(path, atime, mtime);
}

async function expectContent(image, expected = DISK) {
  expect((await contentOf(image)).equals(expected)).toBe(true);
  await image.close();
}

describe('forms', () => {
  it.each([
    [['raw'], DISK],
    [['zip', 'gzip'], zipFile({ 'disk.gz': GZ })],
  ])('scans %j, whatever the name says', async (format, bytes) => {
    const image = await workspace({ 'disk.xz': bytes }).scan('disk.xz');
    expect(image).toMatchObject({ format, notes: [], sha256: createHash('sha256').update(bytes).digest('hex') });
    expect(shapeOf(image)).toEqual(['data 0+262144', 'zeros 262144+3145728', 'data 3407872+1024']);
    const [first] = image.extents;
    const member = Buffer.alloc(first.gzipBytes);
    await image.readGzipInto(member, first);
    expect([first.crc32, gunzipSync(member).equals(DATA)]).toEqual([crc32(DATA), true]);
    await expectContent(image);
  });

  it('reaches past 4 GiB, and keeps fills only compressed', async () => {
    const chunks = [{ skip: (5 * GiB) / 4096 }, { fill: 0xffffffff, blocks: 1024 }, { raw: DATA }];
    const { scan, cached } = workspace({ a: gzipSync(sparseFile(chunks)) });
    const image = await scan('a');
    expect(shapeOf(image)).toEqual([
      `unused 0+${5 * GiB}`,
      `data ${5 * GiB}+${4 * MiB}`,
      `data ${5 * GiB + 4 * MiB}+${DATA.length}`,
    ]);
    const bytes = Buffer.alloc(4);
    await image.readInto(bytes, 5 * GiB + 4 * MiB - 2);
    expect([...bytes]).toEqual([0xff, 0xff, DATA[0], DATA[1]]);
    expect(fs.statSync(cached()[0]).size).toBeLessThan(MiB);
    await image.close();
  });

  it('stores a packed file as it is with raw, and needs no cache for a small one', async () => {
    const { scan, cacheDir } = workspace({ Image: PACKED.gzip, 'Image.bmap': 'of something else' });
    await expectContent(await scan('Image', { raw: true }), PACKED.gzip);
    expect(fs.existsSync(cacheDir)).toBe(false);
  });

  it('refuses what is no image, and keeps nothing of it', async () => {
    const { scan, cached } = workspace({
      empty: '',
      cut: GZ.subarray(0, -1),
      'dir/a': 'a',
      hollow: sparseFile([{ skip: 1 }]),
    });
    const codes = {
      empty: 'image-empty',
      cut: 'image-damaged',
      dir: 'file-unreadable',
      none: 'file-missing',
      hollow: 'image-empty',
    };
    for (const [name, code] of Object.entries(codes))
      await expect(scan(name)).rejects.toMatchObject({ code, exitStatus: 2 });
    expect(cached()).toEqual([]);
  });

  it('notes a disk image that ends before its partitions do', async () => {
    const mbr = buildMbr({ partitions: [{ name: 'a', startBytes: MiB, sizeBytes: 3 * MiB }] });
    const image = await workspace({ a: withSectors(Buffer.alloc(MiB), mbr) }).scan('a');
    expect(image.notes).toEqual(['the image may be cut short: partition 1 ends 3 MiB after it']);
  });
});

describe('bmap', () => {
  it('is found beside a link or its target, in CRLF too, and is watched', async () => {
    const { dir, scan } = workspace({
      'out/a-1.wic.gz': GZ,
      'out/a-1.wic.bmap': `\ufeff${MAP.replaceAll('\n', '\r\n')}`,
    });
    fs.symlinkSync(`${dir}/out/a-1.wic.gz`, `${dir}/a.wic.gz`);
    const image = await scan('a.wic.gz');
    expect(image.bmap).toMatch(/out\/a-1\.wic\.bmap$/);
    expect(shapeOf(image)).toEqual(['data 0+270336', 'unused 270336+3137536', 'data 3407872+1024']);
    await image.assertUnchanged();
    fs.writeFileSync(image.bmap, bmapText(Buffer.alloc(DISK.length), [[0, 0]]));
    await expect(image.assertUnchanged()).rejects.toMatchObject({ code: 'image-changed' });
    await expectContent(image);
    await expect(scan('a.wic.gz')).rejects.toMatchObject({ code: 'bmap-stale' });
    await expectContent(await scan('a.wic.gz', { bmap: false }));
  });

  it('is set aside if it has no checksums', async () => {
    const unchecked = MAP.replace(/ chksum="\w+"|<ChecksumType>.*/g, '');
    const image = await workspace({ a: DISK, 'a.bmap': unchecked }).scan('a');
    expect(image).toMatchObject({ bmap: undefined, notes: [expect.stringContaining('no checksums')] });
    expect(shapeOf(image).join()).not.toContain('unused');
    await image.close();
  });
});

describe('changes after planning', () => {
  it('never reads changed bytes from a plain file, and sees a rebuild of the same size and time', async () => {
    const { dir, scan, cached } = workspace({ a: DISK });
    const image = await scan('a');
    overwrite(`${dir}/a`, 100_000, Buffer.of(0));
    await expect(image.assertUnchanged()).rejects.toMatchObject({ code: 'image-changed' });
    await expectContent(await scan('a'), Buffer.from(DISK).fill(0, 100_000, 100_001));
    expect(cached()).toHaveLength(1);
    await expect(image.readInto(Buffer.alloc(1), 100_000)).rejects.toMatchObject({ code: 'image-changed' });
    await image.close();
    await expect(image.readInto(Buffer.alloc(1), 0)).rejects.toThrow('closed');
  });

  it('goes on giving the planned bytes when the archive and the cache are gone', async () => {
    const { dir, scan } = workspace({ a: GZ });
    const image = await scan('a');
    fs.rmSync(dir, { recursive: true });
    await expect(image.assertUnchanged()).rejects.toMatchObject({ code: 'image-changed' });
    await expectContent(image);
  });

  it('refuses a file that changes while it is scanned', async () => {
    const { dir, scan, cached } = workspace({ a: DISK });
    const onProgress = () => overwrite(`${dir}/a`, 0, Buffer.of(1));
    await expect(scan('a', {}, { onProgress })).rejects.toMatchObject({ code: 'image-changed' });
    expect(cached()).toEqual([]);
  });
});

describe('cache', () => {
  it('scans once, and again only if the entry is damaged, be it in the index or in the data', async () => {
    const { scan, cached } = workspace({ a: GZ });
    const onProgress = vi.fn();
    for (const image of await Promise.all([scan('a'), scan('a')])) await expectContent(image);
    const warm = await scan('a', {}, { onProgress });
    expect(onProgress).not.toHaveBeenCalled();

    const [entry] = cached();
    overwrite(entry, 0, Buffer.alloc(fs.statSync(entry).size - 2000, 1));
    const [one, other] = await Promise.all([contentOf(warm), contentOf(warm)]);
    expect([one.equals(DISK), other.equals(DISK)]).toEqual([true, true]);
    await warm.close();

    overwrite(entry, fs.statSync(entry).size - 20, Buffer.of(0));
    await expectContent(await scan('a', {}, { onProgress }));
    expect(onProgress).toHaveBeenLastCalledWith(GZ.length, GZ.length);
  });

  it('stays within its limit by dropping the least recently used, and only its own files', async () => {
    const { scan, cached, cacheDir } = workspace({ a: GZ, b: GZ, c: GZ, 'cache/images/notes': 'mine' });
    const use = async (name, cacheLimitBytes) => {
      const before = cached();
      await expectContent(await scan(name, {}, { cacheLimitBytes }));
      return cached().find((path) => !before.includes(path));
    };
    const [a, b] = [await use('a', MiB), await use('b', MiB)];
    for (const [index, path] of [a, b].entries()) fs.utimesSync(path, index, index);
    await use('a', MiB);
    const c = await use('c', MiB);
    expect(cached().sort()).toEqual([a, c, `${cacheDir}/images/notes`].sort());
    await use('b', KiB);
    expect(cached()).toEqual([`${cacheDir}/images/notes`]);
  });

  it('leaves nothing when it is stopped, and clears what a killed process left', async () => {
    const { pid } = await execa(process.execPath, ['-p', 'process.pid']).then(({ stdout }) => ({ pid: stdout }));
    const live = `${process.ppid}-00.draft`;
    const { scan, cached, cacheDir } = workspace({
      a: DISK,
      [`cache/images/${pid}-00.draft`]: 'x',
      [`cache/images/${live}`]: 'x',
    });
    const stop = new AbortController();
    await expect(scan('a', {}, { signal: stop.signal, onProgress: () => stop.abort() })).rejects.toThrow(/abort/);
    expect(cached()).toEqual([`${cacheDir}/images/${live}`]);
  });

  it('explains a folder that cannot be written, and one that is full', async () => {
    await expect(workspace({ a: GZ, cache: 'a file' }).scan('a')).rejects.toMatchObject({ code: 'cache-unusable' });
    const { dir } = workspace({ a: GZ });
    const limited = ['-c', 'ulimit -f 16; exec "$@"', 'sh', process.execPath, MAIN, 'inspect', `${dir}/a`];
    expect(await execa('sh', limited, { reject: false })).toMatchObject({
      exitCode: 2,
      stderr: expect.stringContaining('[cache-full]'),
    });
  });
});

describe('flashline inspect', () => {
  const mbr = buildMbr({ diskId: 7, partitions: [{ name: 'a', startBytes: MiB, sizeBytes: MiB, bootable: true }] });
  const { dir } = workspace({
    disk: gzipSync(withSectors(Buffer.alloc(2 * MiB).fill('hsqs', MiB, MiB + 4), mbr)),
    env: buildEnvironment({ from: { text: 'a=\x1b[2J', path: 'a' }, sizeBytes: 512 }),
    map: MAP,
  });
  const inspect = (...args) => flashline(['inspect', ...args], { cwd: dir });

  it('lists the partitions of a disk', async () => {
    const { stdout } = await inspect('disk');
    expect(stdout).toContain('disk: disk image, 2 MiB, in gzip');
    expect(stdout).toMatch(/1 +0x100000 +1 MiB +linux, bootable +squashfs/);
  });

  it('shows an environment without its escapes', async () => {
    expect((await inspect('env')).stdout).toContain('a=\\x1b[2J');
  });

  it('describes a bmap in JSON', async () => {
    expect(JSON.parse((await inspect('map', '--json')).stdout)).toMatchObject({
      kind: 'bmap',
      ranges: 2,
      checksums: 'sha256',
    });
  });
});
