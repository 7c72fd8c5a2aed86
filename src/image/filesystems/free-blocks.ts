/** Decides which ranges of a filesystem or disk image may be left unwritten because they are free. */
import { asBuffer, KiB } from '../../core/bytes.js';
import { type ByteRange, type ReadAt, readerFrom } from '../extents/scanned-image.js';
import { isZero } from '../packing/chunks.js';
import { MAX_EXTENTS } from '../refusals.js';
import { tableOrDamage } from '../tables/partition-table.js';
import { extFreeRanges, readExtFilesystem } from './ext-filesystem.js';

/** cryptsetup, lib/verity/verity.c */
const VERITY_MAGIC = 'verity\0\0';
/** libavb, avb_footer.h */
const AVB_FOOTER = { magic: 'AVBf', bytes: 64 } as const;
const LOOK_PAST_END_BYTES = 256 * KiB;

/** Sorted free ranges, and a note for each place where none could be found. */
export interface FreeBlocks {
  readonly ranges: readonly ByteRange[];
  readonly notes: readonly string[];
}

/** A partition, or the whole image. It may reach past the end of the image. */
interface Volume extends ByteRange {
  readonly name: string;
}

function overlap(a: ByteRange, b: ByteRange): boolean {
  return a !== b && a.offset < b.offset + b.length && b.offset < a.offset + a.length;
}

async function hasText(read: ReadAt, offset: number, text: string): Promise<boolean> {
  return offset >= 0 && asBuffer(await read(offset, text.length)).toString('latin1') === text;
}

/** Undefined if the volume holds no ext filesystem; a string if its free blocks cannot be skipped. */
async function freeIn(read: ReadAt, volumeBytes: number, maxRanges: number): Promise<ByteRange[] | string | undefined> {
  const filesystem = await readExtFilesystem(read, volumeBytes);
  if (!filesystem) return undefined;
  const spareBytes = volumeBytes - filesystem.sizeBytes;
  if (spareBytes < 0) return 'the filesystem is larger than the room that it has';
  // dm-verity hashes free blocks too, and the filesystem itself does not show it.
  const after = asBuffer(await read(filesystem.sizeBytes, Math.min(spareBytes, LOOK_PAST_END_BYTES)));
  if (!isZero(after) || (await hasText(read, volumeBytes - AVB_FOOTER.bytes, AVB_FOOTER.magic))) {
    return 'data follows the filesystem, and may be a dm-verity hash tree or a signature';
  }
  return extFreeRanges(read, filesystem, maxRanges);
}

async function freeInVolumes(read: ReadAt, sizeBytes: number): Promise<FreeBlocks | string> {
  const table = await tableOrDamage(read, sizeBytes);
  if (typeof table === 'string') return 'its partition table cannot be read';
  const volumes: Volume[] = table?.partitions
    .map(({ number, startBytes, sizeBytes: length }) => ({ name: `partition ${number}`, offset: startBytes, length }))
    .filter(({ offset }) => offset < sizeBytes)
    .sort((a, b) => a.offset - b.offset) ?? [{ name: 'the filesystem', offset: 0, length: sizeBytes }];
  const claimed = [...volumes, ...(table?.tableRanges ?? [])];
  let ranges: ByteRange[] = [];
  const notes: string[] = [];
  let filesystems = 0;
  for (const volume of volumes) {
    if (claimed.some((other) => overlap(volume, other))) return `${volume.name} overlaps another, or the table`;
    if (await hasText(read, volume.offset, VERITY_MAGIC)) return `${volume.name} holds a dm-verity hash tree`;
    const room = Math.min(volume.length, sizeBytes - volume.offset);
    const free = await freeIn(readerFrom(read, volume.offset), room, MAX_EXTENTS / 4 - ranges.length);
    if (free === undefined) continue;
    filesystems++;
    if (typeof free === 'string') notes.push(`${volume.name} is written in full: ${free}`);
    else ranges = ranges.concat(free.map(({ offset, length }) => ({ offset: volume.offset + offset, length })));
  }
  return filesystems > 0 ? { ranges, notes } : 'it holds no ext2, ext3 or ext4 filesystem';
}

/** Whatever is in doubt is not free, so a strange image is only slower to write. */
export async function findFreeBlocks(read: ReadAt, sizeBytes: number): Promise<FreeBlocks> {
  const found = await freeInVolumes(read, sizeBytes);
  return typeof found === 'string' ? { ranges: [], notes: [`no free blocks are skipped: ${found}`] } : found;
}
