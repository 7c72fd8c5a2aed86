/** What a filesystem's first few sectors say about its state. From the kernel's ext4.h and msdos_fs.h. */
import { asBuffer, KiB, SECTOR_BYTES } from '../../core/bytes.js';
import type { ReadAt } from '../extents/scanned-image.js';
import { type ExtFilesystem, readExtFilesystem, SUPER } from './ext-filesystem.js';
import { declaredBytes, type Filesystem, filesystemIn } from './filesystems.js';

const STATE = { clean: 1, errors: 2 } as const;
const FEATURE = { needsRecovery: 0x4, checksums: 0x400 } as const;
const DESCRIPTOR_INODE_TABLE = 0x08;
const INODE = { mode: 0, links: 0x1a, typeMask: 0xf000, directory: 0x4000, oldBytes: 128 } as const;
/** The first spare superblock, with blocks of 1, 2 and 4 KiB. */
const SPARE_SUPERBLOCKS = [8193 * KiB, 16_384 * 2 * KiB, 32_768 * 4 * KiB];
const FAT = { sectorBytes: 0x0b, reserved: 0x0e, state: 0x25, state32: 0x41, signature: 510 } as const;
const CASTAGNOLI = 0x82f6_3b78;

interface State {
  /** What keeps it from being mounted, or shows that it is corrupt. */
  readonly damage: string | undefined;
  /** It was in use when the power went. */
  readonly isDirty: boolean;
  /** For ext: its UUID, and a mark that changes whenever it is mounted for writing. */
  readonly identity?: { readonly uuid: string; readonly mounts: string };
}

export interface Health extends Filesystem, State {
  /** Undefined for a kind whose length we cannot read. */
  readonly sizeBytes: number | undefined;
}

/** As ext4 uses it: without the final inversion. */
function crc32c(bytes: Uint8Array): number {
  let crc = ~0;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ CASTAGNOLI : crc >>> 1;
  }
  return crc >>> 0;
}

async function hasRootDirectory(read: ReadAt, { superblock, blockBytes, sizeBytes }: ExtFilesystem): Promise<boolean> {
  const descriptors = (superblock.readUInt32LE(SUPER.firstBlock) + 1) * blockBytes;
  const inodeTable = asBuffer(await read(descriptors + DESCRIPTOR_INODE_TABLE, 4)).readUInt32LE() * blockBytes;
  if (inodeTable <= descriptors || inodeTable >= sizeBytes) return false;
  // The root is the second inode.
  const inodeBytes =
    superblock.readUInt32LE(SUPER.revision) === 0 ? INODE.oldBytes : superblock.readUInt16LE(SUPER.inodeSize);
  const root = asBuffer(await read(inodeTable + inodeBytes, INODE.links + 2));
  return (root.readUInt16LE(INODE.mode) & INODE.typeMask) === INODE.directory && root.readUInt16LE(INODE.links) > 0;
}

async function extDamage(read: ReadAt, filesystem: ExtFilesystem): Promise<string | undefined> {
  const { superblock } = filesystem;
  const hasChecksum = superblock.readUInt32LE(SUPER.roCompat) & FEATURE.checksums;
  if (hasChecksum && crc32c(superblock.subarray(0, SUPER.checksum)) !== superblock.readUInt32LE(SUPER.checksum))
    return 'its superblock fails its checksum';
  if (superblock.readUInt16LE(SUPER.state) & STATE.errors) return 'it is marked as having errors';
  return (await hasRootDirectory(read, filesystem)) ? undefined : 'its root directory is lost';
}

async function extHealth(read: ReadAt, filesystem: ExtFilesystem): Promise<State> {
  const { superblock } = filesystem;
  const needsRecovery = (superblock.readUInt32LE(SUPER.incompat) & FEATURE.needsRecovery) !== 0;
  return {
    damage: await extDamage(read, filesystem),
    isDirty: needsRecovery || !(superblock.readUInt16LE(SUPER.state) & STATE.clean),
    identity: {
      uuid: superblock.toString('hex', SUPER.uuid, SUPER.uuid + 16),
      mounts: `${superblock.readUInt16LE(SUPER.mountCount)}@${superblock.readUInt32LE(SUPER.mountTime)}`,
    },
  };
}

async function fatHealth(read: ReadAt, kind: string): Promise<State> {
  const boot = asBuffer(await read(0, SECTOR_BYTES));
  const [sectorBytes, reserved] = [boot.readUInt16LE(FAT.sectorBytes), boot.readUInt16LE(FAT.reserved)];
  const isDirty = (boot.readUInt8(kind === 'fat32' ? FAT.state32 : FAT.state) & 1) !== 0;
  if (boot.readUInt16LE(FAT.signature) !== 0xaa55 || ![512, 1024, 2048, 4096].includes(sectorBytes) || reserved === 0)
    return { damage: 'its boot sector is not valid', isDirty };
  // The table starts with the medium's type, from 0xf0 on, and set bits.
  const hasTable = asBuffer(await read(reserved * sectorBytes, 2)).readUInt16LE() >= 0xfff0;
  return { damage: hasTable ? undefined : 'its allocation table is lost', isDirty };
}

/** The filesystem in a partition of `sizeBytes`. Undefined if there is none that we know. */
export async function readHealth(read: ReadAt, sizeBytes: number): Promise<Health | undefined> {
  const filesystem = await filesystemIn(read, sizeBytes);
  if (!filesystem) return undefined;
  const ext = await readExtFilesystem(read, sizeBytes);
  const health = ext
    ? await extHealth(read, ext)
    : filesystem.kind.startsWith('fat')
      ? await fatHealth(read, filesystem.kind)
      : { damage: undefined, isDirty: false };
  return { ...filesystem, ...health, sizeBytes: await declaredBytes(read, sizeBytes) };
}

/** Whether an ext filesystem that has lost its superblock has left a spare one. */
export async function hasSpareSuperblock(read: ReadAt, sizeBytes: number): Promise<boolean> {
  for (const at of SPARE_SUPERBLOCKS.filter((offset) => offset + KiB <= sizeBytes)) {
    const spare = await readExtFilesystem((offset, length) => read(at - KiB + offset, length), sizeBytes);
    // One that is far smaller or larger is left from an earlier layout, or is a file.
    if (spare && spare.sizeBytes > at && spare.sizeBytes <= sizeBytes) return true;
  }
  return false;
}
