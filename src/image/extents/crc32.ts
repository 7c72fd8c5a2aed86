/** zlib's CRC-32 of ranges that are never read for it, by arithmetic on polynomials over GF(2). */
import { crc32 } from 'node:zlib';

/** In the CRC's reflected notation the top bit is x^0. */
const POLYNOMIAL = 0xedb88320;
const X_TO_THE_0 = 0x80000000;
const X_TO_THE_8 = 0x00800000;

function multiply(left: number, right: number): number {
  let product = 0;
  let term = right;
  for (let bit = X_TO_THE_0; bit !== 0; bit >>>= 1) {
    if (left & bit) product ^= term;
    term = term & 1 ? (term >>> 1) ^ POLYNOMIAL : term >>> 1;
  }
  return product >>> 0;
}

/** The CRC-32 of `length` bytes that all equal `byte`, in O(log length). */
export function crc32OfFill(length: number, byte = 0): number {
  let result = 0;
  let run = crc32(Uint8Array.of(byte));
  let power = X_TO_THE_8;
  for (let rest = length; rest > 0; rest = Math.floor(rest / 2)) {
    if (rest % 2 === 1) result = multiply(result, power) ^ run;
    run = multiply(run, power) ^ run;
    power = multiply(power, power);
  }
  return result >>> 0;
}
