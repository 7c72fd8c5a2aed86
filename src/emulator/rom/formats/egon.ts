/** The header of an Allwinner SPL (U-Boot, include/sunxi_image.h). */
import { BadImage, type Source } from './source.js';

export const EGON_MAGIC = 'eGON.BT0';
export const EGON = { magic: 4, checksum: 12, length: 16, splMagic: 0x14, bytes: 0x60 };
const CHECKSUM_STAMP = 0x5f0a_6c39;

/** The sum of the SPL's words, with a fixed stamp in the place of the sum itself. */
export function egonChecksum(spl: Buffer): number {
  let sum = CHECKSUM_STAMP;
  for (let offset = 0; offset + 4 <= spl.length; offset += 4) {
    if (offset !== EGON.checksum) sum = (sum + spl.readUInt32LE(offset)) % 2 ** 32;
  }
  return sum;
}

/** All of the SPL at the start of `image`, with its checksum right. */
export function readEgon(image: Source): Buffer {
  const header = image(0, EGON.bytes);
  if (header.toString('latin1', EGON.magic, EGON.checksum) !== EGON_MAGIC)
    throw new BadImage('there is no eGON header');
  const spl = image(0, header.readUInt32LE(EGON.length));
  if (egonChecksum(spl) !== header.readUInt32LE(EGON.checksum)) throw new BadImage('the SPL has a wrong checksum');
  return spl;
}
