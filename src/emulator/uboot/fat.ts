/** Reads files from FAT12, FAT16 and FAT32, as U-Boot does (fs/fat/fat.c). */
import { roundUp, SECTOR_BYTES } from '../../core/bytes.js';

/** Reads whole sectors of a partition. Undefined for a read error. */
type Read = (offset: number, bytes: number) => Buffer | undefined;

const SLOT_BYTES = 32;
const [VOLUME, DIRECTORY, VFAT] = [0x08, 0x10, 0x0f];

interface Dirent {
  readonly isDirectory: boolean;
  readonly start: number;
  readonly size: number;
}

class Unreadable extends Error {}

function longNamePart(slot: Buffer): string {
  const characters = Buffer.concat([slot.subarray(1, 11), slot.subarray(14, 26), slot.subarray(28, 32)]);
  return characters.toString('utf16le').replace(/\0.*/s, '');
}

function aliasChecksum(slot: Buffer): number {
  let sum = 0;
  for (const byte of slot.subarray(0, 11)) sum = (((sum << 7) | (sum >> 1)) + byte) % 256;
  return sum;
}

export class FatVolume {
  private readonly fatStart: number;
  private readonly rootStart: number;
  private readonly dataStart: number;
  private readonly clusterBytes: number;
  private readonly bits: number;
  private readonly clusterCount: number;

  private constructor(
    private readonly read: Read,
    private readonly boot: Buffer,
  ) {
    const sector = boot.readUInt16LE(0x0b);
    const fatSectors = boot.readUInt16LE(0x16) || boot.readUInt32LE(0x24);
    const totalSectors = boot.readUInt16LE(0x13) || boot.readUInt32LE(0x20);
    this.fatStart = boot.readUInt16LE(0x0e) * sector;
    this.rootStart = this.fatStart + boot.readUInt8(0x10) * fatSectors * sector;
    this.dataStart = this.rootStart + roundUp(boot.readUInt16LE(0x11) * SLOT_BYTES, sector);
    this.clusterBytes = boot.readUInt8(0x0d) * sector;
    this.clusterCount = Math.floor((totalSectors * sector - this.dataStart) / this.clusterBytes);
    this.bits = boot.readUInt16LE(0x16) === 0 ? 32 : this.clusterCount < 4085 ? 12 : 16;
  }

  /** Undefined if the partition holds no FAT. */
  static mount(read: Read): FatVolume | undefined {
    const boot = read(0, SECTOR_BYTES);
    if (boot?.readUInt16BE(0x1fe) !== 0x55aa) return undefined;
    const isNamed = [0x36, 0x52].some((at) => boot.toString('latin1', at, at + 3) === 'FAT');
    const hasSizes = [512, 1024, 2048, 4096].includes(boot.readUInt16LE(0x0b)) && boot.readUInt8(0x0d) > 0;
    return isNamed && hasSizes ? new FatVolume(read, boot) : undefined;
  }

  /** Undefined if there is no such file, or if it cannot be read. */
  file(path: string): Buffer | undefined {
    try {
      let found: Dirent | undefined = { isDirectory: true, start: 0, size: 0 };
      for (const name of path.split('/').filter(Boolean)) {
        found = found?.isDirectory ? this.lookUp(found.start, name.toLowerCase()) : undefined;
      }
      if (!found || found.isDirectory) return undefined;
      const content = found.size === 0 ? Buffer.alloc(0) : this.follow(found.start);
      return content.length < found.size ? undefined : content.subarray(0, found.size);
    } catch (error) {
      if (error instanceof Unreadable) return undefined;
      throw error;
    }
  }

  private bytes(offset: number, length: number): Buffer {
    const skip = offset % SECTOR_BYTES;
    const sectors = this.read(offset - skip, roundUp(skip + length, SECTOR_BYTES));
    if (!sectors) throw new Unreadable();
    return sectors.subarray(skip, skip + length);
  }

  /** All the clusters of a chain. U-Boot ends one at any of the 16 highest values. */
  private follow(start: number): Buffer {
    const mask = this.bits === 32 ? 0x0fff_ffff : (1 << this.bits) - 1;
    const clusters: Buffer[] = [];
    for (let cluster = start; cluster >= 2 && cluster < mask - 0xf; ) {
      if (clusters.length > this.clusterCount) throw new Unreadable();
      clusters.push(this.bytes(this.dataStart + (cluster - 2) * this.clusterBytes, this.clusterBytes));
      const word = this.bytes(this.fatStart + Math.floor((cluster * this.bits) / 8), 4).readUInt32LE();
      cluster = (this.bits === 12 && cluster % 2 === 1 ? word >>> 4 : word) & mask;
    }
    return Buffer.concat(clusters);
  }

  private lookUp(directory: number, wanted: string): Dirent | undefined {
    const start = directory || (this.bits === 32 ? this.boot.readUInt32LE(0x2c) : 0);
    const slots = start ? this.follow(start) : this.bytes(this.rootStart, this.dataStart - this.rootStart);
    let long = { name: '', checksum: -1 };
    for (let at = 0; at < slots.length && slots[at] !== 0; at += SLOT_BYTES) {
      const slot = slots.subarray(at, at + SLOT_BYTES);
      const attributes = slot.readUInt8(11);
      if (slot[0] === 0xe5) continue;
      if (attributes === VFAT) {
        const isFirst = (slot.readUInt8(0) & 0x40) !== 0;
        long = { name: longNamePart(slot) + (isFirst ? '' : long.name), checksum: slot.readUInt8(13) };
        continue;
      }
      const alias = [slot.toString('latin1', 0, 8).trim(), slot.toString('latin1', 8, 11).trim()].filter(Boolean);
      const names = [alias.join('.'), long.checksum === aliasChecksum(slot) ? long.name : ''];
      long = { name: '', checksum: -1 };
      if (attributes & VOLUME || !names.some((name) => name.toLowerCase() === wanted)) continue;
      const high = this.bits === 32 ? slot.readUInt16LE(20) << 16 : 0;
      return {
        isDirectory: (attributes & DIRECTORY) !== 0,
        start: high | slot.readUInt16LE(26),
        size: slot.readUInt32LE(28),
      };
    }
    return undefined;
  }
}
