/** Reads one copy of a stored environment, whose size and format may be unknown. */
import { crc32 } from 'node:zlib';
import { KiB, MiB, SECTOR_BYTES } from '../../core/bytes.js';
import { parseVariables } from '../../image/environment.js';
import type { Region } from '../../image/extents/regions.js';
import type { Disk, Place } from './disk.js';

/** Behind the CRC, and behind the flag byte of a build with two copies. */
const DATA_OFFSETS = [4, 5];
const USUAL_SIZES = [8, 16, 4, 32, 64, 128, 256].map((size) => size * KiB);
const MAX_BYTES = MiB;
const MAX_TEXT_BYTES = 64 * KiB;
const TEXT = /^[\t-\r -~\0]*$/;
const FIRST_VARIABLE = /^.{4,5}[\w#.-]{1,64}=/s;

export interface StoredCopy extends Region {
  /** Absent if its CRC is wrong, or could not be checked. */
  readonly variables?: ReadonlyMap<string, string>;
  /** Which of two copies is newer. Absent in a build with one. */
  readonly flag?: number | undefined;
  readonly crc: 'right' | 'wrong' | 'unknown';
}

/** Whether a sector starts like an environment: a CRC, and `name=value`. */
export function startsEnvironment(sector: Buffer): boolean {
  const text = sector.toString('latin1');
  // Values may hold other bytes, but junk has a name and `=` in one sector of 500.
  return FIRST_VARIABLE.test(text) && TEXT.test(text.slice(5, 64).replace(/\0\0.*/s, ''));
}

/** Up to the end of the sector in which the variables end. */
async function readText(disk: Disk, at: Place, limit: number): Promise<Buffer> {
  let bytes = await disk.read(at);
  while (bytes.indexOf('\0\0', 5) < 0 && bytes.length < limit) bytes = await disk.read(at, bytes.length + SECTOR_BYTES);
  return bytes;
}

/** The size at which `text`, padded with one byte, has its own CRC. U-Boot pads with zeros, and mkenvimage with ones. */
function paddedSize(text: Buffer, dataAt: number): number | undefined {
  for (const padding of [0x00, 0xff].map((byte) => Buffer.alloc(SECTOR_BYTES, byte))) {
    let crc = crc32(text.subarray(dataAt));
    for (let size = text.length; size <= MAX_BYTES; size += SECTOR_BYTES) {
      if (crc === text.readUInt32LE()) return size;
      crc = crc32(padding, crc);
    }
  }
  return undefined;
}

/** Undefined if no environment starts at `at`. `knownBytes` is the recipe's word for its size. */
export async function readCopy(disk: Disk, at: Place, knownBytes?: number): Promise<StoredCopy | undefined> {
  if (!startsEnvironment(await disk.read(at))) return undefined;
  const { area, offset } = at;
  const text = await readText(disk, at, knownBytes ?? MAX_TEXT_BYTES);
  const sum = { algorithm: 'crc32', value: text.readUInt32LE().toString(16) };
  const guesses = DATA_OFFSETS.flatMap((dataAt) => paddedSize(text, dataAt) ?? []);
  // The padding may be anything, so the board has the last word.
  for (const length of knownBytes === undefined ? [...guesses, ...USUAL_SIZES] : [knownBytes]) {
    for (const dataAt of DATA_OFFSETS) {
      const isRight = await disk.hasChecksum({ area, offset: offset + dataAt, length: length - dataAt }, sum);
      if (isRight === undefined) return { area, offset, length: knownBytes ?? text.length, crc: 'unknown' };
      const flag = dataAt === 5 ? text[4] : undefined;
      if (isRight) return { area, offset, length, crc: 'right', flag, variables: parseVariables(text, dataAt) };
    }
  }
  return { area, offset, length: knownBytes ?? guesses[0] ?? text.length, crc: 'wrong' };
}
