// The fuse words that suit a signed sample loader.
import { createHash } from 'node:crypto';

const sha256 = (bytes) => createHash('sha256').update(bytes).digest();

/** The words of the hash of a sample's table, which has one key of 68 bytes. */
export function keyHashOf(loader, firstBank, wordsPerBank) {
  const key = loader.indexOf(Buffer.from('d7004840e10044', 'hex')) + 4;
  const hash = sha256(sha256(loader.subarray(key, key + 68)));
  return Array.from({ length: 8 }, (_, index) => ({
    bank: firstBank + Math.floor(index / wordsPerBank),
    word: index % wordsPerBank,
    value: hash.readUInt32LE(4 * index),
  }));
}
