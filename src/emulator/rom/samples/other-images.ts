/** Samples for the chips that have no IVT and no containers: the i.MX23 and 28, and Allwinner's. */
import { KiB, MiB, SECTOR_BYTES } from '../../../core/bytes.js';
import { EGON, EGON_MAGIC, egonChecksum } from '../formats/egon.js';
import { SB, SB_MAGIC, SD_HEADER, sbHeaderDigest } from '../formats/sb.js';
import { seal } from '../formats/seal.js';
import { type Build, code, padded, words } from './code.js';
import { legacyImage } from './second-stages.js';

/** Where mxsboot expects the boot partition. */
const SD_PARTITION_OFFSET = MiB;
/** As large as a real one, so that it covers two of the places where the FEL ROM keeps its stacks. */
const SUNXI_SPL_BYTES = 24 * KiB;
/** `b` over the header. */
const SUNXI_BRANCH = 0xea00_0016;

/** A `u-boot.sb`. Only its header is real: the rest of a real one is encrypted. */
export function sbImage(build: Build): Buffer {
  const image = code(build, 'u-boot', build.bytes).fill(0, 0, SB.headerBytes);
  image.write(SB_MAGIC, SB.magic);
  image.set([1, 1], SB.version);
  image.writeUInt32LE(image.length / SB.blockBytes, SB.blocks);
  sbHeaderDigest(image).copy(image);
  seal(image, { role: 'u-boot' });
  return image;
}

/** A `u-boot.sd`, for a partition of type 0x53 at 1 MiB. */
export function sdImage(build: Build): Buffer {
  const stream = sbImage(build);
  const firstSector = (SD_PARTITION_OFFSET + SD_HEADER.bytes) / SECTOR_BYTES;
  const header = words('LE', [SD_HEADER.magic, 1, 1, 1, 0, 0, 1, firstSector, stream.length / SECTOR_BYTES]);
  return Buffer.concat([padded(header, SD_HEADER.bytes), stream]);
}

/** A `u-boot-sunxi-with-spl.bin`. */
export function sunxiImage(build: Build): Buffer {
  const spl = code(build, 'spl', SUNXI_SPL_BYTES).fill(0, 0, EGON.bytes);
  spl.writeUInt32LE(SUNXI_BRANCH);
  spl.write(EGON_MAGIC, EGON.magic);
  spl.writeUInt32LE(spl.length, EGON.length);
  spl.write('SPL\x01', EGON.splMagic);
  spl.writeUInt32LE(egonChecksum(spl), EGON.checksum);
  return Buffer.concat([padded(spl, build.chip.secondStageOffsets[0] ?? 0), legacyImage(build)]);
}
