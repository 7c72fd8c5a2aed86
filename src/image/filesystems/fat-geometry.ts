/** Where the parts of a FAT12, FAT16 or FAT32 filesystem lie, by its boot sector. */
import { roundUp } from '../../core/bytes.js';
import { ENTRY_BYTES } from './fat-names.js';

export const FIRST_CLUSTER = 2;

const MAX_FAT12_CLUSTERS = 4084;
/** FAT32's flag for tables that are not copies of each other. */
const NOT_MIRRORED = 0x80;

/** Offsets are bytes from the filesystem's start. */
export interface FatGeometry {
  readonly sizeBytes: number;
  readonly bits: 12 | 16 | 32;
  readonly tableOffset: number;
  readonly tableBytes: number;
  readonly tableCount: number;
  /** FAT12 and FAT16 have their root folder from here up to `dataOffset`. FAT32 has it in `rootCluster`. */
  readonly rootOffset: number;
  readonly rootCluster: number;
  readonly dataOffset: number;
  readonly clusterBytes: number;
  readonly lastCluster: number;
  /** FAT32's FSInfo sector, which counts the free clusters. */
  readonly infoOffset: number | undefined;
}

/** Undefined if `boot` is not the first sector of such a filesystem. */
export function fatGeometry(boot: Buffer): FatGeometry | undefined {
  const [sectorBytes, clusterSectors] = [boot.readUInt16LE(11), boot.readUInt8(13)];
  const [reserved, tableCount] = [boot.readUInt16LE(14), boot.readUInt8(16)];
  const isFat32 = boot.readUInt16LE(22) === 0;
  const sizeBytes = sectorBytes * (boot.readUInt16LE(19) || boot.readUInt32LE(32));
  const tableOffset = sectorBytes * reserved;
  const tableBytes = sectorBytes * (isFat32 ? boot.readUInt32LE(36) : boot.readUInt16LE(22));
  const rootOffset = tableOffset + tableCount * tableBytes;
  const dataOffset = rootOffset + roundUp(boot.readUInt16LE(17) * ENTRY_BYTES, sectorBytes);
  const clusterBytes = sectorBytes * clusterSectors;
  const clusters = Math.floor((sizeBytes - dataOffset) / clusterBytes);
  const isSound =
    boot.readUInt16LE(510) === 0xaa55 &&
    [512, 1024, 2048, 4096].includes(sectorBytes) &&
    Number.isInteger(Math.log2(clusterSectors)) &&
    [reserved, tableCount, tableBytes, clusters].every((count) => count > 0) &&
    !(isFat32 && boot.readUInt8(40) & NOT_MIRRORED);
  if (!isSound) return undefined;

  const bits = isFat32 ? 32 : clusters > MAX_FAT12_CLUSTERS ? 16 : 12;
  const infoSector = isFat32 ? boot.readUInt16LE(48) : 0;
  return {
    ...{ sizeBytes, bits, tableOffset, tableBytes, tableCount, rootOffset, dataOffset, clusterBytes },
    rootCluster: isFat32 ? boot.readUInt32LE(44) : 0,
    lastCluster: Math.min(FIRST_CLUSTER + clusters, Math.floor((tableBytes * 8) / bits)) - 1,
    infoOffset: infoSector > 0 && infoSector < reserved ? infoSector * sectorBytes : undefined,
  };
}
