import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { GiB, KiB, MiB } from '../../src/core/bytes.js';
import { buildGpt, relocateGpt } from '../../src/image/tables/gpt.js';
import { buildMbr } from '../../src/image/tables/mbr.js';
import { readPartitionTable } from '../../src/image/tables/partition-table.js';
import { mutationsOf, outcome, readerOver, withSectors } from './samples.js';

const part = (name, start, size, more = {}) => ({ name, startBytes: start * KiB, sizeBytes: size * KiB, ...more });
const tableOf = (disk) => readPartitionTable(readerOver(disk), disk.length);
const placesOf = (partitions) =>
  partitions.map(({ startBytes, sizeBytes, bootable }) => [startBytes, sizeBytes, bootable]);

const layouts = fc
  .array(fc.tuple(fc.integer({ min: 1, max: 4 }), fc.integer({ min: 1, max: 8 }), fc.boolean()), {
    minLength: 1,
    maxLength: 9,
  })
  .map((rows) => {
    let end = 32;
    return rows.map(([gap, size, bootable], index) => {
      end += gap + size;
      return part(`p${index}`, end - size, size, { bootable });
    });
  });

describe('MBR', () => {
  it('writes the entry that sfdisk writes', () => {
    const [{ bytes }] = buildMbr({ diskId: 0x12345678, partitions: [part('a', 4096, 512 * 1024, { bootable: true })] });
    expect(Buffer.from(bytes).toString('hex', 440, 462)).toBe('7856341200008082030083c706410020000000001000');
  });

  it('reads back any layout, with logical partitions from the fourth of five or more', async () => {
    await fc.assert(
      fc.asyncProperty(layouts, async (partitions) => {
        const sectors = buildMbr({ partitions });
        const table = await tableOf(withSectors(Buffer.alloc(160 * KiB), sectors));
        expect(placesOf(table.partitions)).toEqual(placesOf(partitions));
        expect(table.partitions[3]?.number ?? 4).toBe(partitions.length > 4 ? 5 : 4);
        expect(table.tableRanges.map(({ offset }) => offset)).toEqual(sectors.map(({ offset }) => offset));
      }),
    );
  });

  const logical = { logical: true };
  it.each([
    [[part('a', 0, 1)], 'before the end of the partition table'],
    [[part('a', 1, 4), part('b', 4, 1)], '"a" and "b" overlap'],
    [[part('a', 1, 0.3)], 'whole sectors'],
    [[part('a', 1, 0)], 'whole sectors'],
    [[part('a', 1, 2 * GiB)], 'does not fit'],
    [[part('a', 1, 1, { type: 'linus' })], 'not an MBR partition type'],
    [[part('a', 1, 1, { type: 5 })], 'cannot be the type'],
    [[part('a', 1, 1), part('b', 2, 1, logical)], 'no free sector'],
    [[part('a', 1, 1, logical), part('b', 3, 1), part('c', 5, 1, logical)], 'does not follow'],
    [[1, 2, 3, 4, 5].map((n) => part(`p${n}`, n, 1, { logical: false })), 'cannot hold 5 primary'],
  ])('refuses bad layout %#', (partitions, reason) => {
    expect(() => buildMbr({ partitions })).toThrow(reason);
  });

  const chain = () =>
    withSectors(Buffer.alloc(4 * KiB), buildMbr({ partitions: [1, 2, 3].map((n) => part(`p${n}`, n, 0.5, logical)) }));

  it('refuses a chain that loops', async () => {
    const disk = chain();
    disk.writeUInt32LE(0, 3 * 512 + 446 + 16 + 8);
    await expect(tableOf(disk)).rejects.toThrow('loops');
  });

  it('sees no table in a FAT boot sector', async () => {
    expect(
      await tableOf(Buffer.alloc(512, 'This is not a bootable disk').fill('55aa', 510, 512, 'hex')),
    ).toBeUndefined();
  });

  it('survives damage', async () => {
    const damage = fc.tuple(fc.constantFrom(0, 1, 3, 5), mutationsOf(chain().subarray(446, 512)));
    const check = async ([sector, bytes]) => {
      const disk = chain();
      disk.set(bytes, sector * 512 + 446);
      await outcome(() => tableOf(disk));
    };
    await fc.assert(fc.asyncProperty(damage, check), { numRuns: 300 });
  });
});

describe('GPT', () => {
  const diskOf = ({ primary, backup }, bytes) => withSectors(Buffer.alloc(bytes), [...primary, ...backup]);

  it('reads back any layout, and relocates it to what would be built for the larger disk', async () => {
    await fc.assert(
      fc.asyncProperty(layouts, fc.constantFrom(KiB, 8 * KiB), async (partitions, entriesOffsetBytes) => {
        const layout = { partitions, entriesOffsetBytes };
        const disk = diskOf(buildGpt(layout, 160 * KiB), 160 * KiB);
        const table = await tableOf(disk);
        expect(placesOf(table.partitions)).toEqual(placesOf(partitions));
        expect(table.tableRanges.map(({ offset }) => offset)).toEqual([
          0,
          entriesOffsetBytes,
          143.5 * KiB,
          159.5 * KiB,
        ]);
        const moved = await relocateGpt(readerOver(disk), disk.length, 7 * GiB);
        const direct = buildGpt(layout, 7 * GiB);
        const sums = (sectors) => sectors.map(({ offset, bytes }) => [offset, crc32(bytes, 1), bytes[16]]);
        expect(sums([...moved.primary, ...moved.backup])).toEqual(
          sums([...direct.primary.slice(0, 2), ...direct.backup]),
        );
      }),
      { numRuns: 25 },
    );
  });

  it('fills the disk with a last partition, and gives each its own GUID', () => {
    const { partitions } = buildGpt(
      { partitions: [part('a', 1024, 1024, { type: 'EFI' }), { name: 'é', startBytes: 2 * MiB }] },
      8 * GiB,
    );
    expect(partitions).toMatchObject([
      { type: 'efi' },
      { name: 'é', type: 'linux', sizeBytes: 8 * GiB - 2 * MiB - 20 * KiB },
    ]);
    expect(partitions[0].guid).not.toBe(partitions[1].guid);
  });

  const guid = '01234567-89ab-4cde-8f01-23456789abcd';
  it.each([
    [[part('a', 16, 1)], 'before the end of the partition table'],
    [[part('a', 1000, 8)], 'does not fit'],
    [[{ name: 'a', startBytes: 32 * KiB }, part('b', 64, 1)], 'overlap'],
    [[part('a'.repeat(37), 32, 1)], 'cannot be the name'],
    [[part('a', 32, 1, { guid: 'nope' })], 'not a usable GUID'],
    [[part('a', 32, 1, { guid }), part('b', 33, 1, { guid: guid.toUpperCase() })], 'repeats the GUID'],
  ])('refuses bad layout %#', (partitions, reason) => {
    expect(() => buildGpt({ partitions }, MiB)).toThrow(reason);
  });

  const sample = diskOf(buildGpt({ partitions: [part('a', 20, 4)] }, 64 * KiB), 64 * KiB);

  it('refuses to relocate to a disk that is too small, without a GPT, or under a boot loader', async () => {
    await expect(relocateGpt(readerOver(sample), sample.length, 40 * KiB)).rejects.toThrow('need 41472 bytes');
    await expect(relocateGpt(readerOver(Buffer.alloc(KiB)), KiB, MiB)).rejects.toThrow('no GPT');
    await expect(tableOf(Buffer.from(sample).fill(0xd1, KiB, KiB + 1))).rejects.toThrow('boot loader');
  });

  it('survives damage behind correct CRCs', async () => {
    const check = async (header, entry) => {
      const disk = Buffer.from(sample);
      disk.set(entry, KiB);
      disk.set(header, 512 + 8);
      disk.writeUInt32LE(crc32(disk.subarray(KiB, 17 * KiB)), 512 + 88);
      disk.writeUInt32LE(crc32(disk.fill(0, 528, 532).subarray(512, 604)), 528);
      await outcome(() => tableOf(disk));
      await outcome(() => relocateGpt(readerOver(disk), disk.length, GiB));
    };
    await fc.assert(
      fc.asyncProperty(mutationsOf(sample.subarray(520, 600)), mutationsOf(sample.subarray(KiB, KiB + 128)), check),
      { numRuns: 300 },
    );
  });
});
