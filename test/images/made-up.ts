// Made-up build products: real headers around seeded noise.
import { KiB, MiB } from '../../src/core/bytes.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { buildMbr } from '../../src/image/tables/mbr.js';
import { fields, withSectors } from '../image/samples.js';
import { noise } from '../support/scratch.js';

/** An ext2 superblock of 1 KiB blocks, in noise. */
export function extImage(seed = 1, bytes = 64 * KiB) {
  const image = noise(bytes, seed).fill(0, 0, 2 * KiB);
  image.writeUInt32LE(bytes / KiB, 0x404);
  image.writeUInt16LE(0xef53, 0x438);
  return image;
}

/** A FAT16 boot sector, in noise. */
export function fatImage(seed = 2) {
  const image = noise(32 * KiB, seed).fill(0, 0, 512);
  image.write('FAT16', 0x36);
  image.writeUInt16LE(0xaa55, 510);
  return image;
}

/** A disk with an MBR, a partition of noise at 2 MiB, and `loader` at `offset`. */
export function diskImage({ loader = Buffer.alloc(0), offset = 0x400, seed = 3, before = [] } = {}) {
  const disk = Buffer.concat([Buffer.alloc(2 * MiB), noise(64 * KiB, seed)]);
  loader.copy(disk, offset);
  const partitions = [...before, { name: 'root', startBytes: 2 * MiB, sizeBytes: 64 * KiB }];
  return withSectors(disk, buildMbr({ partitions }));
}

/** An i.MX28's card, with its boot loader in a partition of type 0x53. */
export function mxsDiskImage() {
  const before = [{ name: 'boot', startBytes: MiB, sizeBytes: MiB, type: 0x53 }];
  return diskImage({ loader: sampleLoader('imx28', { form: 'sd', seed: 1 }), offset: MiB, before });
}

/** `bytes` as a zstd frame of uncompressed blocks (RFC 8878). */
export function zstdFile(bytes) {
  const parts = [fields([4, 0xfd2fb528], [1, 0xa0], [4, bytes.length])];
  for (let at = 0; at < bytes.length; at += 128 * KiB) {
    const block = bytes.subarray(at, at + 128 * KiB);
    parts.push(fields([3, block.length * 8 + Number(at + block.length === bytes.length)]), block);
  }
  return Buffer.concat(parts);
}
