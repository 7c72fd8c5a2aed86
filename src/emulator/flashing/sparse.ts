/** Android sparse images, written as U-Boot does (lib/image-sparse.c): straight from RAM, with few checks. */
import { SECTOR_BYTES } from '../../core/bytes.js';
import type { MmcController } from '../emmc/controller.js';
import { isSince } from '../uboot/features.js';
import type { Machine } from '../uboot/machine.js';

/** A stretch of the selected area. */
export interface Extent {
  readonly offset: number;
  readonly bytes: number;
}

const SIGNATURE = Buffer.from('3aff26ed0100', 'hex');
const FILE_HEADER_BYTES = 28;
const CHUNK_HEADER_BYTES = 12;
const CHUNK = { raw: 0xcac1, fill: 0xcac2, dontCare: 0xcac3, crc32: 0xcac4 };
const TOO_LARGE = 'FAILRequest would exceed partition size!';

/** Only the magic and the major version count, so raw data that starts like this is decoded too. */
export function isSparse(machine: Machine, address: number): boolean {
  return machine.hardware.ram.read(address, SIGNATURE.length).equals(SIGNATURE);
}

/** Returns the reply. The length of the download is ignored, and chunks before an error stay written. */
export function writeSparse(machine: Machine, mmc: MmcController, address: number, target: Extent): string {
  const { ram } = machine.hardware;
  const { features } = machine;
  const { sparseWraps, sparseHidesErrors } = features;
  const header = ram.read(address, FILE_HEADER_BYTES);
  const chunkHeaderBytes = header.readUInt16LE(10);
  const blockBytes = header.readUInt32LE(12);
  if (blockBytes % SECTOR_BYTES !== 0) return 'FAILsparse image block size issue';

  let at = address + header.readUInt16LE(8);
  let offset = target.offset;
  let blocks = 0;
  for (let left = header.readUInt32LE(20); left > 0; left--) {
    const chunk = ram.read(at, CHUNK_HEADER_BYTES);
    const chunkBlocks = chunk.readUInt32LE(4);
    const payloadBytes = chunk.readUInt32LE(8) - chunkHeaderBytes;
    const bytes = sparseWraps ? Math.imul(chunkBlocks, blockBytes) >>> 0 : chunkBlocks * blockBytes;
    const fits = offset + bytes <= target.offset + target.bytes;
    at += Math.max(chunkHeaderBytes, CHUNK_HEADER_BYTES);
    blocks += chunkBlocks;

    switch (chunk.readUInt16LE(0)) {
      case CHUNK.raw:
        if (payloadBytes !== bytes) return 'FAILBogus chunk size for chunk type Raw';
        if (!fits) return TOO_LARGE;
        if (!mmc.write(offset, ram.borrow(at, bytes)) && !sparseHidesErrors) return 'FAILflash write failure';
        at += bytes;
        break;
      case CHUNK.fill:
        if (payloadBytes !== 4) return 'FAILBogus chunk size for chunk type FILL';
        if (!fits) return TOO_LARGE;
        if (!mmc.fill(offset, bytes, ram.read(at, 4))) return 'FAILflash write failure';
        at += 4;
        break;
      case CHUNK.dontCare:
        break;
      case CHUNK.crc32:
        if (!isSince(features, '2024.01')) {
          if (payloadBytes !== 0) return 'FAILBogus chunk size for chunk type Dont Care';
        } else if (payloadBytes !== 4) return 'FAILBogus chunk size for chunk type CRC32';
        // The checksum is neither checked nor stepped over, so only the last chunk can be one.
        at += bytes;
        continue;
      default:
        return 'FAILUnknown chunk type';
    }
    offset += bytes;
  }
  return blocks % 2 ** 32 === header.readUInt32LE(16) ? 'OKAY' : 'FAILsparse image write failure';
}
