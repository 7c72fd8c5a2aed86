/** The boot stream of the i.MX23 and 28, opaque but for its header (U-Boot, tools/mxsimage.h and mxsboot.c). */
import { createHash } from 'node:crypto';
import { SECTOR_BYTES } from '../../../core/bytes.js';
import { checkSeal } from './seal.js';
import { BadImage, type Source } from './source.js';

export const SB_MAGIC = 'STMP';
export const SB = { magic: 20, version: 24, blocks: 28, headerBytes: 96, blockBytes: 16 };
export const SD_HEADER = { magic: 0x0011_2233, firstSector: 28, bytes: 2048 };
const MBR = { entries: 446, entryBytes: 16, type: 4, firstSector: 8, signature: 510 };
const BOOT_STREAM_PARTITION = 0x53;

/** The digest that opens the header, of the rest of the header. */
export function sbHeaderDigest(header: Buffer): Buffer {
  return createHash('sha1').update(header.subarray(SB.magic, SB.headerBytes)).digest();
}

/** Whether `image` starts with the header of a boot stream. */
export function isSb(image: Source): boolean {
  const header = image(0, SB.headerBytes);
  const magic = header.toString('latin1', SB.magic, SB.magic + SB_MAGIC.length);
  return magic === SB_MAGIC && sbHeaderDigest(header).equals(header.subarray(0, SB.magic));
}

/** All of the boot stream at the start of `image`. */
export function readSb(image: Source): Buffer {
  if (!isSb(image)) throw new BadImage('the file is not a boot stream');
  const stream = image(0, image(SB.blocks, 4).readUInt32LE() * SB.blockBytes);
  if (stream.length >= SECTOR_BYTES) checkSeal(image);
  return stream;
}

/** Where a card's boot stream is, by the MBR and the header at the start of its partition. */
export function sbOffsetOn(card: Source): number | undefined {
  const mbr = card(0, SECTOR_BYTES);
  const entry = [0, 1, 2, 3]
    .map((index) => mbr.subarray(MBR.entries + index * MBR.entryBytes))
    .find((bytes) => bytes[MBR.type] === BOOT_STREAM_PARTITION);
  if (!entry || mbr.readUInt16BE(MBR.signature) !== 0x55aa) return undefined;
  const header = card(entry.readUInt32LE(MBR.firstSector) * SECTOR_BYTES, SECTOR_BYTES);
  if (header.readUInt32LE(0) !== SD_HEADER.magic) return undefined;
  return header.readUInt32LE(SD_HEADER.firstSector) * SECTOR_BYTES;
}
