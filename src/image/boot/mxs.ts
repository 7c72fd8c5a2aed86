/** The boot stream (`.sb`) of i.MX23 and i.MX28, and its SD card form. From U-Boot's tools/mxsimage.h and mxsboot.c. */
import { formatBytes, SECTOR_BYTES } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { byteAt, damagedLoader, hasText, le16, le32 } from './fields.js';

/** The MBR type of the partition that the ROM boots from. */
const MXS_PARTITION_TYPE = 0x53;
/** `u-boot.sd` is a header of this size, then the boot stream. */
export const MXS_SD_HEADER_BYTES = 4 * SECTOR_BYTES;

const STREAM = { magic: 20, blocks: 28, blockBytes: 16 } as const;
const SD = { magic: 0x0011_2233, copies: 12, firstSector: 28, size: 36 } as const;
const MBR = { entries: 446, entryBytes: 16, type: 4, firstSector: 8, signature: 510 } as const;

export function isMxsStreamAt(file: Uint8Array, offset: number): boolean {
  return hasText(file, offset + STREAM.magic, 'STMP') && le32(file, offset + STREAM.blocks) > 0;
}

export function isMxsSdHeaderAt(file: Uint8Array, offset: number): boolean {
  return le32(file, offset) === SD.magic && le32(file, offset + SD.copies) > 0 && offset + SD.size <= file.length;
}

/** The byte offset of a disk's boot partition, from its MBR. */
export function mxsPartitionOffset(disk: Uint8Array): number | undefined {
  if (le16(disk, MBR.signature) !== 0xaa55) return undefined;
  const entries = [0, 1, 2, 3].map((index) => MBR.entries + index * MBR.entryBytes);
  const entry = entries.find((at) => byteAt(disk, at + MBR.type) === MXS_PARTITION_TYPE);
  return entry === undefined ? undefined : le32(disk, entry + MBR.firstSector) * SECTOR_BYTES;
}

/** The boot stream at `offset` of the file `name`, without what follows it. */
export function readMxsStream(file: Uint8Array, offset: number, name: string): Uint8Array {
  if (!isMxsStreamAt(file, offset)) throw damagedLoader(name, 'no boot stream follows its SD card header');
  const length = le32(file, offset + STREAM.blocks) * STREAM.blockBytes;
  if (offset + length > file.length) {
    const stored = formatBytes(file.length - offset);
    throw damagedLoader(name, `its header declares ${formatBytes(length)}, and ${stored} follow`);
  }
  return file.subarray(offset, offset + length);
}

/**
 * A copy of `u-boot.sd` (or of its head) for a partition at `partitionStartBytes`. The header holds an absolute
 * sector number, which mxsboot computes for a partition at 1 MiB.
 */
export function relocateMxsSdHeader(file: Uint8Array, partitionStartBytes: number): Uint8Array {
  const sector = (partitionStartBytes + MXS_SD_HEADER_BYTES) / SECTOR_BYTES;
  if (!isMxsSdHeaderAt(file, 0) || !Number.isInteger(sector) || sector >= 2 ** 32) {
    throw new InputError('loader-invalid', `this is not a u-boot.sd that can start at byte ${partitionStartBytes}`, {
      hint: 'Make u-boot.sd with "mxsboot sd", and write it to the start of a partition of type 0x53.',
    });
  }
  const copy = Buffer.from(file);
  copy.writeUInt32LE(sector, SD.firstSector);
  return copy;
}
