// Boot images with the header values that mkimage writes.
import { noise } from '../support/scratch.js';

export function littleWords(...words) {
  const bytes = Buffer.alloc(words.length * 4);
  for (const [index, word] of words.entries()) bytes.writeUInt32LE(word, index * 4);
  return bytes;
}

/** A DCD from its commands, in hex. */
export function dcdOf(...commands) {
  const dcd = Buffer.from(`d2000040${commands.join('').replaceAll(' ', '')}`, 'hex');
  dcd.writeUInt16BE(dcd.length, 1);
  return dcd;
}

/** What `mkimage -T imximage` makes of 10000 bytes. */
export function imxImage({ entry = 0x87800000, dcd = undefined, csf = 0, length = 0x4000 } = {}) {
  const self = entry - 0xc00;
  const ivt = littleWords(
    0x402000d1,
    entry,
    0,
    dcd ? self + 0x2c : 0,
    self + 0x20,
    self,
    csf,
    0,
    self - 0x400,
    length,
    0,
  );
  return Buffer.concat([Buffer.concat([ivt, dcd ?? Buffer.alloc(0)], 0xc00), noise(10_000)], 0x3c00);
}
