/** Finds the free blocks of an ext2, ext3 or ext4 filesystem (the kernel's Documentation/filesystems/ext4). */
import { asBuffer, hex, KiB, MiB } from '../../core/bytes.js';
import type { ByteRange, ReadAt } from '../extents/scanned-image.js';

const SUPERBLOCK_AT = KiB;
const MAGIC = 0xef53;
const STATE_CLEAN = 1;
const MAX_LOG_BLOCK_SIZE = 6;
const MAX_GROUPS = 65_536;
const MAX_DESCRIPTORS_BYTES = 16 * MiB;
const BLOCK_UNINIT = 0x2;

/** Byte offsets of the fields. */
export const SUPER = {
  blocks: 0x04,
  firstBlock: 0x14,
  logBlockSize: 0x18,
  blocksPerGroup: 0x20,
  inodesPerGroup: 0x28,
  mountTime: 0x2c,
  mountCount: 0x34,
  magic: 0x38,
  state: 0x3a,
  revision: 0x4c,
  inodeSize: 0x58,
  compat: 0x5c,
  incompat: 0x60,
  roCompat: 0x64,
  uuid: 0x68,
  label: 0x78,
  reservedDescriptors: 0xce,
  descriptorSize: 0xfe,
  blocksHigh: 0x150,
  checksum: 0x3fc,
} as const;
const GROUP = { blockBitmap: 0x00, inodeBitmap: 0x04, inodeTable: 0x08, free: 0x0c, flags: 0x12, high: 0x20 } as const;

const HAS_JOURNAL = 0x4;
const INCOMPAT = { recover: 0x4, extents: 0x40, wide: 0x80 } as const;
const RO_COMPAT = { sparseSuper: 0x1, groupChecksums: 0x10 | 0x400 } as const;

/** For each feature word: the bits that leave the bitmaps' meaning alone, and names for some that do not. */
const FEATURES: ReadonlyArray<{ at: number; harmless: number; named: Readonly<Record<number, string>> }> = [
  { at: SUPER.compat, harmless: 0x1c3f, named: { 512: 'sparse_super2' } },
  { at: SUPER.incompat, harmless: 0x3e7c2, named: { 16: 'meta_bg' } },
  { at: SUPER.roCompat, harmless: 0xf57f, named: { 512: 'bigalloc' } },
];

/** A filesystem, as far as its superblock tells. */
export interface ExtFilesystem {
  readonly kind: 'ext2' | 'ext3' | 'ext4';
  readonly label: string;
  readonly sizeBytes: number;
  readonly blockBytes: number;
  readonly superblock: Buffer;
}

/** A run of blocks. */
type Run = readonly [first: number, count: number];

interface Group {
  readonly blocks: Run;
  readonly free: number;
  /** Undefined if the bitmap was never written. */
  readonly bitmapBlock: number | undefined;
  /** Its superblock copy, descriptors, bitmaps and inode table. With flex_bg, most lie in another group. */
  readonly metadata: readonly Run[];
}

/** The filesystem at the start of the `sizeBytes` that `read` reads, if there is one. */
export async function readExtFilesystem(read: ReadAt, sizeBytes: number): Promise<ExtFilesystem | undefined> {
  if (sizeBytes < SUPERBLOCK_AT + KiB) return undefined;
  const superblock = asBuffer(await read(SUPERBLOCK_AT, KiB));
  const logBlockSize = superblock.readUInt32LE(SUPER.logBlockSize);
  if (superblock.readUInt16LE(SUPER.magic) !== MAGIC || logBlockSize > MAX_LOG_BLOCK_SIZE) return undefined;
  const incompat = superblock.readUInt32LE(SUPER.incompat);
  const high = incompat & INCOMPAT.wide ? superblock.readUInt32LE(SUPER.blocksHigh) : 0;
  const blockBytes = KiB << logBlockSize;
  const journalled = superblock.readUInt32LE(SUPER.compat) & HAS_JOURNAL;
  return {
    kind: incompat & INCOMPAT.extents ? 'ext4' : journalled ? 'ext3' : 'ext2',
    label: superblock.toString('utf8', SUPER.label, SUPER.label + 16).replace(/\0.*/s, ''),
    sizeBytes: (high * 2 ** 32 + superblock.readUInt32LE(SUPER.blocks)) * blockBytes,
    blockBytes,
    superblock,
  };
}

function objectionTo(superblock: Buffer): string | undefined {
  if (superblock.readUInt16LE(SUPER.state) !== STATE_CLEAN) return 'it was not cleanly unmounted, or has errors';
  if (superblock.readUInt32LE(SUPER.incompat) & INCOMPAT.recover) return 'its journal needs recovery';
  for (const { at, harmless, named } of FEATURES) {
    const others = superblock.readUInt32LE(at) & ~harmless;
    const lowest = (others & -others) >>> 0;
    if (lowest !== 0) return `it uses ${named[lowest] ?? `an unknown feature (${hex(lowest)})`}`;
  }
  return undefined;
}

/** With sparse_super, only groups 0, 1 and the powers of 3, 5 and 7 do. */
function holdsSuperblock(group: number): boolean {
  return group <= 1 || [3, 5, 7].some((base) => base ** Math.round(Math.log(group) / Math.log(base)) === group);
}

async function readGroups(
  read: ReadAt,
  { superblock, sizeBytes, blockBytes }: ExtFilesystem,
): Promise<Group[] | undefined> {
  const blocks = sizeBytes / blockBytes;
  const firstBlock = superblock.readUInt32LE(SUPER.firstBlock);
  const perGroup = superblock.readUInt32LE(SUPER.blocksPerGroup);
  const roCompat = superblock.readUInt32LE(SUPER.roCompat);
  const wide = superblock.readUInt32LE(SUPER.incompat) & INCOMPAT.wide;
  const descriptorBytes = wide ? superblock.readUInt16LE(SUPER.descriptorSize) : GROUP.high;
  const count = Math.ceil((blocks - firstBlock) / perGroup);
  const [tableAt, tableBytes] = [(firstBlock + 1) * blockBytes, count * descriptorBytes];
  if (firstBlock !== (blockBytes === KiB ? 1 : 0) || perGroup > 8 * blockBytes) return undefined;
  if (!(count >= 1 && count <= MAX_GROUPS) || (wide && descriptorBytes < 2 * GROUP.high)) return undefined;
  if (tableBytes > MAX_DESCRIPTORS_BYTES || tableAt + tableBytes > sizeBytes) return undefined;

  const inodeBytes = superblock.readUInt32LE(SUPER.revision) === 0 ? 128 : superblock.readUInt16LE(SUPER.inodeSize);
  const inodeBlocks = Math.ceil((superblock.readUInt32LE(SUPER.inodesPerGroup) * inodeBytes) / blockBytes);
  const headBlocks = 1 + Math.ceil(tableBytes / blockBytes) + superblock.readUInt16LE(SUPER.reservedDescriptors);
  const table = asBuffer(await read(tableAt, tableBytes));
  return Array.from({ length: count }, (_, index): Group => {
    const descriptor = table.subarray(index * descriptorBytes);
    const field = (at: number, bytes: number): number =>
      descriptor.readUIntLE(at, bytes) + (wide ? descriptor.readUIntLE(GROUP.high + at, bytes) * 256 ** bytes : 0);
    const first = firstBlock + index * perGroup;
    const hasHead = !(roCompat & RO_COMPAT.sparseSuper) || holdsSuperblock(index);
    const unwritten = roCompat & RO_COMPAT.groupChecksums && descriptor.readUInt16LE(GROUP.flags) & BLOCK_UNINIT;
    return {
      blocks: [first, Math.min(perGroup, blocks - first)],
      free: field(GROUP.free, 2),
      bitmapBlock: unwritten ? undefined : field(GROUP.blockBitmap, 4),
      metadata: [
        [first, hasHead ? headBlocks : 0],
        [field(GROUP.blockBitmap, 4), 1],
        [field(GROUP.inodeBitmap, 4), 1],
        [field(GROUP.inodeTable, 4), inodeBlocks],
      ],
    };
  });
}

/** One byte per block of the group: 1 where `metadata`, which is sorted, lies. */
function metadataMap([first, count]: Run, metadata: readonly Run[]): Uint8Array {
  const map = new Uint8Array(count);
  for (const [start, length] of metadata) map.fill(1, Math.max(start - first, 0), start + length - first);
  return map;
}

/** The metadata runs that touch each group, or undefined if they overlap or leave the filesystem. */
function metadataByGroup(groups: readonly Group[], blocks: number): Run[][] | undefined {
  const [firstBlock, perGroup] = groups[0]?.blocks ?? [0, 1];
  const byGroup = groups.map((): Run[] => []);
  let end = firstBlock;
  for (const run of groups
    .flatMap(({ metadata }) => metadata.filter(([, count]) => count > 0))
    .sort(([a], [b]) => a - b)) {
    if (run[0] < end || run[0] + run[1] > blocks) return undefined;
    end = run[0] + run[1];
    for (let index = Math.floor((run[0] - firstBlock) / perGroup); firstBlock + index * perGroup < end; index++) {
      byGroup[index]?.push(run);
    }
  }
  return byGroup;
}

/** The free runs of a group, or undefined if its bitmap, its descriptor and its metadata disagree. */
function freeRuns(group: Group, metadata: readonly Run[], bitmap: Uint8Array | undefined): Run[] | undefined {
  const [first, count] = group.blocks;
  const used = metadataMap(group.blocks, metadata);
  for (let block = 0; bitmap && block < count; block++) {
    if ((bitmap[block >> 3] ?? 0) & (1 << (block & 7))) used[block] = 1;
    else if (used[block]) return undefined;
  }
  const runs: Run[] = [];
  let free = 0;
  for (let start = used.indexOf(0); start >= 0; ) {
    const nextUsed = used.indexOf(1, start);
    const end = nextUsed < 0 ? count : nextUsed;
    runs.push([first + start, end - start]);
    free += end - start;
    start = used.indexOf(0, end);
  }
  return free === group.free ? runs : undefined;
}

/**
 * The sorted free ranges, counted from the start of the filesystem, or the reason why none can be trusted. One group
 * that does not add up casts doubt on all of them.
 */
export async function extFreeRanges(
  read: ReadAt,
  filesystem: ExtFilesystem,
  maxRanges: number,
): Promise<ByteRange[] | string> {
  const { superblock, sizeBytes, blockBytes } = filesystem;
  const objection = objectionTo(superblock);
  if (objection) return objection;
  const groups = await readGroups(read, filesystem);
  const metadata = groups && metadataByGroup(groups, sizeBytes / blockBytes);
  if (!groups || !metadata) return 'its superblock and group descriptors do not agree';
  const ranges: { offset: number; length: number }[] = [];
  for (const [index, group] of groups.entries()) {
    const bitmap = group.bitmapBlock === undefined ? undefined : await read(group.bitmapBlock * blockBytes, blockBytes);
    const runs = freeRuns(group, metadata[index] ?? [], bitmap);
    if (!runs) return `the bitmap of group ${index} does not agree with its descriptor (run e2fsck)`;
    for (const [first, count] of runs) {
      const last = ranges.at(-1);
      if (last && last.offset + last.length === first * blockBytes) last.length += count * blockBytes;
      else ranges.push({ offset: first * blockBytes, length: count * blockBytes });
    }
    if (ranges.length > maxRanges) return 'its free space is too scattered';
  }
  return ranges;
}
