// Images made by the real tools scan to the bytes that went in.
import fs from 'node:fs';
import { beforeAll, describe, expect, it } from 'vitest';
import { scanImage } from '../../src/image/extents/scan.js';
import { contentOf, shapeOf } from '../image/samples.js';
import { flashline } from '../support/cli.js';
import { noise, scratch } from '../support/scratch.js';
import { FILES, FORM_NAMES, imageForms, ROOTFS, shell } from './support/image-forms.js';

const cacheDir = scratch();
const scan = (source) => scanImage(source, { cacheDir });
const unusedBytes = ({ extents }) =>
  extents.reduce((sum, { kind, length }) => sum + (kind === 'unused' ? length : 0), 0);

/** What a used eMMC would hold after the image was written to it. */
async function overJunk(image) {
  const bytes = await contentOf(image);
  for (const { kind, offset, length } of image.extents)
    if (kind === 'unused') bytes.fill(noise(4096), offset, offset + length);
  return bytes;
}

async function expectSoundFilesystem(bytes) {
  const dir = scratch({ ...FILES, fs: bytes });
  await shell(dir, 'e2fsck -fn fs; mkdir out; debugfs -R "rdump / out" fs; diff -r -x lost+found files out');
}

describe('a disk image', () => {
  let disk;
  let plainShape;
  beforeAll(async () => {
    disk = await imageForms();
    const plain = await scan({ path: `${disk.dir}/disk.img` });
    plainShape = shapeOf(plain);
    await plain.close();
  });

  it.each(FORM_NAMES)('gives the same bytes as %s', async (name) => {
    const { path, format, skips, unused } = await disk.form(name);
    const image = await scan({ path, unused });
    expect(image).toMatchObject({
      format,
      notes: [],
      sha256: (await shell('.', `sha256sum < ${path}`)).stdout.slice(0, 64),
    });
    expect((await contentOf(image)).equals(disk.bytes)).toBe(true);
    if (skips) expect(unusedBytes(image)).toBeGreaterThan(10e6);
    else expect(shapeOf(image)).toEqual(plainShape);
    if (unused)
      await expectSoundFilesystem((await overJunk(image)).subarray(ROOTFS.offset, ROOTFS.offset + ROOTFS.length));
    await image.close();
  });

  it.each(['gzip', 'pzstd', 'xz', 'pbzip2', 'zip', 'sparse-zstd'])(
    'is refused as %s when cut or flipped',
    async (name) => {
      const bytes = fs.readFileSync((await disk.form(name)).path);
      const flipped = Buffer.from(bytes);
      flipped[bytes.length >> 1] ^= 0x10;
      const dir = scratch({ cut: bytes.subarray(0, -5), flipped });
      for (const file of ['cut', 'flipped'])
        await expect(scan({ path: `${dir}/${file}` })).rejects.toMatchObject({ code: 'image-damaged' });
    },
  );

  it('is refused if a boot loader was put into a hole after its bmap was made', async () => {
    const dir = scratch({ a: Buffer.from(disk.bytes).fill(0xd1, 0x8400, 0x8401) });
    await expect(scan({ path: `${dir}/a`, bmap: `${disk.dir}/map` })).rejects.toMatchObject({ code: 'bmap-stale' });
  });

  it('is described by inspect', async () => {
    const { stdout } = await flashline(['--json', 'inspect', (await disk.form('bmap-zstd')).path]);
    expect(JSON.parse(stdout).table.partitions).toMatchObject([
      { name: 'boot', filesystem: { kind: 'fat12' } },
      { name: 'rootfs', startBytes: ROOTFS.offset, filesystem: { kind: 'ext4', label: 'root' } },
    ]);
  });
});

it.each(['lz4 -c', 'lz4 -lc', 'lzop -c', 'lzma -c', 'xz -C sha256 -c', 'tar c', 'tar --format=posix -zc'])(
  'refuses the output of %s',
  async (command) => {
    const dir = scratch({ a: noise(10_000) });
    await shell(dir, `${command} a > image`);
    await expect(scan({ path: `${dir}/image` })).rejects.toMatchObject({ code: 'image-unsupported' });
  },
);

it('refuses xz inside xz', async () => {
  const dir = scratch({ a: noise(1e6) });
  await shell(dir, 'xz -0 < a | xz -0 > image');
  await expect(scan({ path: `${dir}/image` })).rejects.toThrow('holds xz inside xz');
});

it('refuses an encrypted zip', async () => {
  const dir = scratch({ a: noise(10_000) });
  await shell(dir, 'zip -P secret a.zip a');
  await expect(scan({ path: `${dir}/a.zip` })).rejects.toThrow('encrypted');
});

describe('free blocks', () => {
  async function filesystem(options, size) {
    const dir = scratch({ ...FILES, 'files/deleted': noise(300_000, 9) });
    await shell(dir, `mke2fs -q ${options} -d files fs ${size}; debugfs -w -R "rm deleted" fs`);
    return { dir, image: await scan({ path: `${dir}/fs`, unused: 'free-blocks' }) };
  }

  it.each([
    '-t ext2 -b 1024',
    '-t ext2 -r 0',
    '-t ext3 -b 2048 -g 2048',
    '-t ext4 -b 1024',
    '-t ext4 -b 4096 -g 512 -O ^resize_inode',
    '-t ext4 -b 1024 -g 2048 -O ^64bit,^flex_bg,^metadata_csum,uninit_bg',
    '-t ext4 -b 1024 -G 2 -O ^sparse_super,^resize_inode,inline_data,orphan_file',
  ])('of mke2fs %s are those that dumpe2fs counts, and may hold junk', async (options) => {
    const { dir, image } = await filesystem(options, '60M');
    const { stdout } = await shell(dir, 'dumpe2fs -h fs');
    const field = (name) => Number(new RegExp(`${name}: +(\\d+)`).exec(stdout)[1]);
    expect([image.notes, unusedBytes(image)]).toEqual([[], field('Free blocks') * field('Block size')]);
    await expectSoundFilesystem(await overJunk(image));
    await image.close();
  });

  it('are found past 4 GiB', async () => {
    const { image } = await filesystem('-t ext4', '5G');
    expect(image.extents.at(-1)).toMatchObject({
      kind: 'unused',
      offset: expect.toSatisfy((offset) => offset > 2 ** 32),
    });
    expect(unusedBytes(image)).toBeGreaterThan(5e9);
    await image.close();
  });

  it.each(['bigalloc', 'meta_bg', 'sparse_super2'])('are not trusted with %s', async (feature) => {
    const { image } = await filesystem(`-t ext4 -O ${feature},^resize_inode`, '32M');
    expect([image.notes, unusedBytes(image)]).toEqual([[expect.stringContaining(feature)], 0]);
    await image.close();
  });
});
