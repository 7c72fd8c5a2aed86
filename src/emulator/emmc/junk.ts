/** What used storage and unwritten RAM hold: noise that costs no memory per board. */
import { createCipheriv } from 'node:crypto';
import { KiB } from '../../core/bytes.js';

export const PAGE_BYTES = 256 * KiB;

// A prime, so that pages repeat only far apart.
const STRIDE = 7919;

let pool: Buffer | undefined;

/** A page of junk. It is shared: never change it. */
export function junkPage(seed: number, index: number): Buffer {
  pool ??= createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(2 * PAGE_BYTES));
  const start = (Math.abs(seed) * 101 + index * STRIDE) % PAGE_BYTES;
  return pool.subarray(start, start + PAGE_BYTES);
}
