/**
 * Reads a medium into the board's RAM, and from there to the host. Fastboot has no command for the latter, so
 * `setexpr` copies words from RAM into a variable, and `getvar` returns it. That is slow, so blank runs and bytes that
 * the host has already are recognised on the board instead.
 */
import { crc32 } from 'node:zlib';
import { roundDown, roundUp, SECTOR_BYTES } from '../core/bytes.js';
import { UnitFailure } from '../core/errors.js';
import type { Piece } from '../image/extents/piece.js';
import { type Area, placeName, type Region } from '../image/extents/regions.js';
import type { Checker } from '../uboot/checkers.js';
import type { Memory } from '../uboot/memory.js';
import { arg, RESULT_VARIABLE, type UBootShell } from '../uboot/shell.js';
import { unreliableCheck } from '../uboot/uboot.js';

const WORD_BYTES = 4;
/** A reply holds 59 characters: six words in hexadecimal, with commas between them. */
const WORDS_PER_REPLY = 6;
const REPLY_BYTES = WORDS_PER_REPLY * WORD_BYTES;
/** A shorter run of one word is fetched sooner than it is found. */
const SHORTEST_RUN_BYTES = 2 * REPLY_BYTES;
/** What blank storage and padding hold. The board's checker recognises such a range without fetching it. */
const BLANK_BYTES = [0x00, 0xff];

/** The U-Boot commands that read one medium. */
export interface ReadCommands {
  readonly shell: UBootShell;
  select(area: Area): Promise<boolean>;
  readCommand(region: Region, address: number): string;
  /** Runs commands with `area` selected, until one fails. */
  run(area: Area, commands: readonly string[]): Promise<boolean>;
  /** What `ums` calls the area, as in `mmc 2.1:0`. Absent for a medium that is no block device. */
  diskName?(area: Area): string;
}

export class Reader {
  constructor(
    readonly commands: ReadCommands,
    readonly memory: Memory,
    /** Where in RAM a region is read to. It holds one piece. */
    readonly address: number,
  ) {}

  /** Reads a region into the board's RAM. Selecting its area may restart the device, so that is not timed. */
  async fetch(region: Region): Promise<boolean> {
    const { commands, address } = this;
    const read = (): Promise<boolean> => commands.run(region.area, [commands.readCommand(region, address)]);
    return (await commands.select(region.area)) && this.memory.staging.meter.time('read', region.length, read);
  }
}

/** Reads up to `WORDS_PER_REPLY` words of RAM. Undefined if U-Boot lacks `setexpr`. */
async function readWords(shell: UBootShell, address: number, count: number): Promise<number[] | undefined> {
  const names = Array.from({ length: count }, (_, index) => `_${index}`);
  // Before 2021.04, `.l` reads 8 bytes on a 64-bit chip.
  const copies = names.map((name, index) => `setexpr.l ${name} *${arg(address + index * WORD_BYTES)} '&' ffffffff`);
  const join = `setenv ${RESULT_VARIABLE} ${names.map((name) => `\${${name}}`).join(',')}`;
  if (!(await shell.runAll([...copies, join]))) return undefined;
  const words = (await shell.lastResult())?.split(',') ?? [];
  const isComplete = words.length === count && words.every((word) => /^(0x)?[\da-f]{1,8}$/i.test(word));
  return isComplete ? words.map((word) => Number.parseInt(word, 16)) : undefined;
}

/** Whether the read buffer has `bytes`, from `at`. */
function ramMatches({ address, memory }: Reader, checker: Checker, at: number, bytes: Uint8Array): Promise<boolean> {
  const content = { kind: 'bytes', bytes } as const;
  const piece: Piece = { write: 'read', area: 'user', offset: 0, length: bytes.length, content };
  return checker.matches(address + at, piece, address + memory.staging.pieceBytes);
}

/** By `cmp`: whether the word before `at` in the read buffer is repeated for `length` bytes. */
function repeatsWord({ address, commands }: Reader, at: number, length: number): Promise<boolean> {
  return commands.shell.run(`cmp.l ${arg(address + at - WORD_BYTES)} ${arg(address + at)} ${arg(length / WORD_BYTES)}`);
}

/**
 * The byte that all of the read buffer's first `length` bytes have, if they are blank. `cmp` is preferred, since it
 * stops at the first difference, and since a record that ends with its own CRC-32 can have the CRC-32 of zeros.
 */
export async function blankByte(reader: Reader, length: number): Promise<number | undefined> {
  const { checker, compare } = reader.memory;
  if (!checker || (compare && !(await repeatsWord(reader, WORD_BYTES, length - WORD_BYTES)))) return undefined;
  for (const byte of BLANK_BYTES) {
    const place = { write: 'read', area: 'user', offset: 0, length: compare ? WORD_BYTES : length } as const;
    if (await checker.matches(reader.address, { ...place, content: { kind: 'fill', byte } })) return byte;
  }
  return undefined;
}

/** Whether the read buffer starts with `bytes`, by a check that can tell two builds of a file apart. */
export async function bufferHolds(reader: Reader, bytes: Uint8Array, at = 0): Promise<boolean> {
  const exact = reader.memory.digest ?? reader.memory.compare;
  return exact !== undefined && ramMatches(reader, exact, at, bytes);
}

/**
 * The CRC-32 of the read buffer's first `length` bytes, for `hasChecksum`. Undefined if U-Boot has neither `hash` nor
 * `crc32` with `setexpr`.
 */
export async function bufferChecksum(
  { address, commands, memory }: Reader,
  length: number,
): Promise<number | undefined> {
  const { shell } = commands;
  const range = `${arg(address)} ${arg(length)}`;
  const spare = address + memory.staging.pieceBytes;
  const hashed = await shell.number(`hash crc32 ${range} ${RESULT_VARIABLE}`);
  if (hashed !== undefined || !(await shell.run(`crc32 ${range} ${arg(spare)}`))) return hashed;
  return (await readWords(shell, spare, 1))?.[0];
}

/** Builds differ in the byte order in which `crc32` stores its result. */
export function hasChecksum(bytes: Uint8Array, checksum: number): boolean {
  const word = Buffer.alloc(WORD_BYTES);
  word.writeUInt32BE(crc32(bytes));
  return checksum === word.readUInt32BE() || checksum === word.readUInt32LE();
}

export function isAllZeros(bytes: Buffer): boolean {
  return bytes[0] === 0 && bytes.subarray(1).equals(bytes.subarray(0, -1));
}

/** About how far `word`, which stands before `at` in the read buffer, goes on. Never too far, and at most `most`. */
async function runLength(reader: Reader, word: Buffer, at: number, most: number): Promise<number> {
  const { checker, compare } = reader.memory;
  const goesOn = async (from: number, length: number): Promise<boolean> =>
    compare
      ? repeatsWord(reader, at + from, length)
      : checker !== undefined && ramMatches(reader, checker, at + from, Buffer.alloc(length, word));
  if (most < SHORTEST_RUN_BYTES || !(await goesOn(0, SHORTEST_RUN_BYTES))) return 0;
  if (await goesOn(0, most)) return most;
  let found = SHORTEST_RUN_BYTES;
  while (2 * found < most && (await goesOn(found, found))) found *= 2;
  for (let step = found / 2; step >= SHORTEST_RUN_BYTES; step /= 2) {
    if (found + step < most && (await goesOn(found, step))) found += step;
  }
  return found;
}

/** Fills `target` from `start` of the read buffer, word by word. False if U-Boot lacks `setexpr`. */
async function fetchWords(reader: Reader, target: Buffer, start: number): Promise<boolean> {
  for (let at = 0; at < target.length; ) {
    const count = Math.min(WORDS_PER_REPLY, (target.length - at) / WORD_BYTES);
    const words = await readWords(reader.commands.shell, reader.address + start + at, count);
    if (!words) return false;
    for (const word of words) at = target.writeUInt32LE(word, at);
    if (words.some((word) => word !== words[0])) continue;
    const word = Buffer.from(target.subarray(at - WORD_BYTES, at));
    const runBytes = await runLength(reader, word, start + at, target.length - at);
    target.fill(word, at, at + runBytes);
    at += runBytes;
  }
  return true;
}

/** As `fetchWords`, but `target` holds a guess, and only the sectors in which that is wrong are fetched. */
async function correctGuess(reader: Reader, target: Buffer, start: number): Promise<boolean> {
  if (isAllZeros(target)) return fetchWords(reader, target, start);
  if (await bufferHolds(reader, target, start)) return true;
  if (target.length <= SECTOR_BYTES) return fetchWords(reader, target, start);
  const half = roundUp(target.length / 2, SECTOR_BYTES);
  return (
    (await correctGuess(reader, target.subarray(0, half), start)) &&
    correctGuess(reader, target.subarray(half), start + half)
  );
}

/**
 * The bytes of `region`, which `reader.fetch` has just read, or undefined if this U-Boot cannot show them. Where the
 * board has a checker, it confirms every byte. `guess` is what they may be, and becomes the result.
 */
export async function readFetched(
  reader: Reader,
  region: Region,
  guess: Buffer = Buffer.alloc(region.length),
): Promise<Buffer | undefined> {
  const { checker } = reader.memory;
  const blank = await blankByte(reader, region.length);
  if (blank !== undefined) return guess.fill(blank);
  if (!(await correctGuess(reader, guess, 0))) return undefined;
  if (checker && !(await ramMatches(reader, checker, 0, guess))) {
    throw unreliableCheck(`U-Boot's "${checker.name}" denies the bytes that it showed at ${placeName(region)}`);
  }
  return guess;
}

/** How many bytes `readFetched` brings in a millisecond, if none are blank. Undefined if it cannot bring any. */
export async function measureFetchRate({ address, commands: { shell } }: Reader): Promise<number | undefined> {
  const replies = 8;
  const startMs = shell.client.clock.nowMs();
  for (let count = 0; count < replies; count++)
    if (!(await readWords(shell, address, WORDS_PER_REPLY))) return undefined;
  return (replies * REPLY_BYTES) / (shell.client.clock.nowMs() - startMs);
}

/** `region` in parts of at most `maxBytes`, cut at its multiples. */
export function partsOfRegion({ area, offset, length }: Region, maxBytes: number): Region[] {
  const parts: Region[] = [];
  for (let at = offset; at < offset + length; ) {
    const end = Math.min(roundDown(at, maxBytes) + maxBytes, offset + length);
    parts.push({ area, offset: at, length: end - at });
    at = end;
  }
  return parts;
}

/**
 * The bytes of `region`, which is whole sectors, or undefined if this U-Boot cannot show them. A sector full of data
 * costs about 45 round trips, so this suits a partition table or an environment. The download buffer may be overwritten.
 */
export async function readBytes(reader: Reader | undefined, region: Region): Promise<Buffer | undefined> {
  if (!reader) return undefined;
  const found: Buffer[] = [];
  for (const part of partsOfRegion(region, reader.memory.staging.pieceBytes)) {
    if (!(await reader.fetch(part))) {
      throw new UnitFailure('read-failed', `U-Boot cannot read the storage at ${placeName(part)}`, {
        hint: 'Try the unit again. If the same place fails, replace its eMMC.',
      });
    }
    const bytes = await readFetched(reader, part);
    if (!bytes) return undefined;
    found.push(bytes);
  }
  return Buffer.concat(found);
}
