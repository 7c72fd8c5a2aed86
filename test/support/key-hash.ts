// The fuses that suit a signed sample loader.
import { createHash } from 'node:crypto';

const sha256 = (bytes) => createHash('sha256').update(bytes).digest();

/** What srktool would write for a sample's table, which has one key of 143 bytes. */
export function fuseFileOf(loader) {
  const key = loader.indexOf(Buffer.from('d7009340e1008f', 'hex')) + 4;
  return sha256(sha256(loader.subarray(key, key + 143)));
}

export function keyHashOf(loader, firstBank, wordsPerBank) {
  const hash = fuseFileOf(loader);
  return Array.from({ length: 8 }, (_, index) => ({
    bank: firstBank + Math.floor(index / wordsPerBank),
    word: index % wordsPerBank,
    value: hash.readUInt32LE(4 * index),
  }));
}
