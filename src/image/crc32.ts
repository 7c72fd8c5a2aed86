/** zlib's CRC-32 of ranges that are never read for it, by arithmetic on polynomials over GF(2). */
import { crc32 } from 'node:zlib';
import { SECTOR_BYTES } from '../core/bytes.js';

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

/** The CRC-32 of two ranges joined, from the CRC of each and the length of the second. */
export function crc32Concat(first: number, second: number, secondBytes: number): number {
  let shifted = first;
  let power = X_TO_THE_8;
  for (let rest = secondBytes; rest > 0; rest = Math.floor(rest / 2)) {
    if (rest % 2 === 1) shifted = multiply(shifted, power);
    power = multiply(power, power);
  }
  return (shifted ^ second) >>> 0;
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

/** The CRC-32 of any bytes that end in their own CRC-32, little-endian. */
const RESIDUE = 0x2144df1c;
const CRC_BYTES = 4;
/** The CRC-32 of such bytes with 0 to 511 zeros after them. */
let paddedResidues: number[] | undefined;
/** x^(4096 n), which moves a CRC on by n sectors. */
const sectorPowers = [X_TO_THE_0];

/**
 * Whether some file in `bytes` ends in its own CRC-32: one that starts on a sector and is padded with zeros to the next.
 * Such a file adds the same to the CRC-32 of any range around it whatever it holds, so that CRC cannot tell two builds
 * of it apart. About one in a hundred 4 MiB ranges gets a yes by chance.
 */
export function holdsSelfCheckedFile(bytes: Uint8Array): boolean {
  const sectors = Math.floor(bytes.length / SECTOR_BYTES);
  const oneSector = crc32Concat(X_TO_THE_0, 0, SECTOR_BYTES);
  while (sectorPowers.length <= sectors) sectorPowers.push(multiply(sectorPowers.at(-1) ?? 0, oneSector));
  paddedResidues ??= Array.from({ length: SECTOR_BYTES }, (_, zeros) =>
    crc32Concat(RESIDUE, crc32OfFill(zeros), zeros),
  );

  // The CRC from one boundary to a later one is the later prefix's CRC plus the earlier one's, moved on to there. Moved
  // on to the very end, all prefixes can be compared at once.
  const starts = new Set<number>();
  let prefix = 0;
  for (let index = 0; index < sectors; index++) {
    starts.add(multiply(prefix, sectorPowers[sectors - index] ?? 0) | 0);
    const sector = bytes.subarray(index * SECTOR_BYTES, (index + 1) * SECTOR_BYTES);
    prefix = crc32(sector, prefix);
    const zeros = SECTOR_BYTES - 1 - sector.findLastIndex((byte) => byte !== 0);
    // The stored CRC may itself end in zeros.
    for (const residue of paddedResidues.slice(Math.max(0, zeros - CRC_BYTES + 1), zeros + 1)) {
      if (starts.has(multiply(prefix ^ residue, sectorPowers[sectors - index - 1] ?? 0) | 0)) return true;
    }
  }
  return false;
}
