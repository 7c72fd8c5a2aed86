import fc from 'fast-check';
import { expect, it } from 'vitest';
import { KiB } from '../../src/core/bytes.js';
import { findFreeBlocks } from '../../src/image/filesystems/free-blocks.js';
import { buildMbr } from '../../src/image/tables/mbr.js';
import { mutationsOf, readerOver, withSectors } from './samples.js';

const [SUPER, DESCRIPTORS] = [KiB, 2 * KiB];

/**
 * 1 KiB blocks, in two groups of 32. Group 0 uses blocks 1 to 8 and 20. Group 1 has no bitmap; it holds a copy of the
 * superblock and descriptors in 33 and 34, and its inode table in 40.
 */
function filesystem(edit = (_) => undefined) {
  const bytes = Buffer.alloc(65 * KiB);
  const words = { 4: 65, 20: 1, 32: 32, 40: 8, 56: 0x1ef53, 100: 0x11 };
  for (const [at, value] of Object.entries(words)) bytes.writeUInt32LE(value, SUPER + Number(at));
  for (const [index, value] of [3, 4, 5, 23, 0, 0, 0, 0, 6, 7, 40, 29, 0x20000].entries()) {
    bytes.writeUInt32LE(value, DESCRIPTORS + 4 * index);
  }
  bytes.writeUInt32LE(0x800ff, 3 * KiB);
  edit(bytes);
  return bytes;
}

const freeIn = (bytes) => findFreeBlocks(readerOver(bytes), bytes.length);
const blocks = ({ ranges }) => ranges.map(({ offset, length }) => `${offset / KiB}-${(offset + length) / KiB - 1}`);

function diskOf(...contents) {
  const partitions = contents.map((_, index) => ({
    name: 'p',
    startBytes: (100 + 100 * index) * KiB,
    sizeBytes: 100 * KiB,
  }));
  const disk = withSectors(Buffer.alloc(300 * KiB), buildMbr({ partitions }));
  for (const [index, content] of contents.entries()) disk.set(content, partitions[index].startBytes);
  return disk;
}

it('keeps block 0, and the metadata in a group that has no bitmap', async () => {
  expect(blocks(await freeIn(filesystem()))).toEqual(['9-19', '21-32', '35-39', '41-64']);
});

it('finds a filesystem in a partition, and keeps what follows it', async () => {
  expect(blocks(await freeIn(diskOf(Buffer.alloc(0), filesystem())))).toEqual([
    '209-219',
    '221-232',
    '235-239',
    '241-264',
  ]);
});

const withByte = (at, value) => filesystem((bytes) => bytes.writeUInt8(value, at));

it.each([
  ['not cleanly unmounted', withByte(SUPER + 0x3a, 0)],
  ['journal needs recovery', withByte(SUPER + 0x60, 4)],
  ['meta_bg', withByte(SUPER + 0x60, 0x10)],
  ['bigalloc', withByte(SUPER + 0x65, 2)],
  ['sparse_super2', withByte(SUPER + 0x5d, 2)],
  ['unknown feature (0x80000000)', withByte(SUPER + 0x63, 0x80)],
  ['bitmap of group 0', withByte(3 * KiB + 2, 0)],
  ['bitmap of group 0', filesystem((bytes) => bytes.writeUInt32LE(0x801fe, 3 * KiB))],
  ['bitmap of group 1', withByte(DESCRIPTORS + 32 + 12, 28)],
  ['larger than the room', filesystem().subarray(0, 64 * KiB)],
  ['dm-verity', Buffer.concat([filesystem(), Buffer.from('verity\0\0')])],
  ['dm-verity', diskOf(filesystem(), Buffer.from('verity\0\0'))],
  ['overlaps', diskOf(filesystem(), filesystem()).fill(0xff, 458, 459)],
  ['no ext2', Buffer.alloc(4 * KiB)],
])('skips nothing, and says: %s', async (reason, bytes) => {
  expect(await freeIn(bytes)).toEqual({ ranges: [], notes: [expect.stringContaining(reason)] });
});

it('never frees a block in use when the superblock or a descriptor is damaged', async () => {
  const damage = (at, length) => mutationsOf(filesystem().subarray(at, at + length)).map((bytes) => [at, bytes]);
  await fc.assert(
    fc.asyncProperty(
      fc.oneof(damage(SUPER, 0x68), damage(SUPER, 0x158), damage(DESCRIPTORS, 64)),
      async ([at, patch]) => {
        const { ranges } = await freeIn(filesystem((bytes) => bytes.set(patch, at)));
        const freed = (block) =>
          ranges.some(({ offset, length }) => offset <= block * KiB && block * KiB < offset + length);
        return ![0, 1, 2, 3, 8, 20, 33, 65].some(freed);
      },
    ),
    { numRuns: 300 },
  );
});
