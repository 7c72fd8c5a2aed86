/**
 * Ways to ask U-Boot whether its RAM holds a piece. A mismatch and a missing command are the same bare FAIL, so none
 * is used until it has said yes to the right bytes and no to the wrong ones.
 */
import { createHash } from 'node:crypto';
import { SECTOR_BYTES } from '../core/bytes.js';
import { bytesPiece, crcOf, type Piece, readPiece } from '../image/extents/piece.js';
import type { DataExtent } from '../image/extents/scanned-image.js';
import { arg, RESULT_VARIABLE, type UBootShell } from './shell.js';
import type { Staging } from './staging.js';
import { unreliableCheck } from './uboot.js';

export interface Checker {
  /** The U-Boot command that it rests on. */
  readonly name: string;
  /** May afterwards overwrite 8 bytes at `spare`, which by default is `address` plus the largest piece's length. */
  matches(address: number, piece: Piece, spare?: number): Promise<boolean>;
  /** The same check, by the CRC-32 of bytes that are not at hand. */
  hasCrc?(address: number, length: number, crc: number, spare?: number): Promise<boolean>;
  /** The same check as one command, where it is one, so that several can go in one request. */
  command?(address: number, piece: Piece): Promise<string>;
}

/** What probing found. Without `bufferAddress`, nobody knows where downloads land. */
export interface Calibration {
  readonly checker?: Checker | undefined;
  readonly bufferAddress?: number;
}

/** A piece that is sent for comparing lies this much later in RAM, so that a bad cell cannot spoil both copies alike. */
const COMPARE_LEAD_BYTES = SECTOR_BYTES;

function hex8(value: number): string {
  return arg(value).padStart(8, '0');
}

function swapped(value: number): number {
  return Buffer.from(hex8(value), 'hex').readUInt32LE();
}

/** `spareFor` gives a few bytes of RAM for the result of checking an address. */
function crcCheckers(shell: UBootShell, spareFor: (address: number) => number): Checker[] {
  const checker = (name: string, test: (range: string, crc: number, spare: number) => Promise<boolean>): Checker => ({
    name,
    matches: async (address, piece, spare = spareFor(address)) =>
      test(`${arg(address)} ${arg(piece.length)}`, await crcOf(piece), spare),
    hasCrc: (address, length, crc, spare = spareFor(address)) => test(`${arg(address)} ${arg(length)}`, crc, spare),
  });
  // crc32 stores its result big-endian, but in minimal builds in the processor's order.
  const stored = (name: string, wordIs: (address: number, value: number) => Promise<boolean>): Checker[] =>
    [swapped, Number].map((order) =>
      checker(
        name,
        async (range, crc, spare) => (await shell.run(`crc32 ${range} ${arg(spare)}`)) && wordIs(spare, order(crc)),
      ),
    );
  const verifying = (range: string, crc: number): string => `crc32 -v ${range} ${hex8(crc)}`;
  const command = async (address: number, piece: Piece): Promise<string> =>
    verifying(`${arg(address)} ${arg(piece.length)}`, await crcOf(piece));
  return [
    { ...checker('crc32 -v', (range, crc) => shell.run(verifying(range, crc))), command },
    checker(
      'hash',
      async (range, crc) =>
        (await shell.run(`hash crc32 ${range} ${RESULT_VARIABLE}`)) && (await shell.lastResult()) === hex8(crc),
    ),
    ...stored(
      'crc32 and cmp',
      async (address, value) =>
        (await shell.run(`mw.l ${arg(address + 4)} ${arg(value)}`)) &&
        shell.run(`cmp.b ${arg(address)} ${arg(address + 4)} 4`),
    ),
    ...stored('crc32 and itest', (address, value) => shell.run(`itest.l *${arg(address)} == ${arg(value)}`)),
  ];
}

function compare(shell: UBootShell, first: number, second: number, length: number): Promise<boolean> {
  return shell.run(`cmp.b ${arg(first)} ${arg(second)} ${arg(length)}`);
}

/** Sends the piece a second time. */
function compareChecker(shell: UBootShell, staging: Staging, bufferAddress: number): Checker {
  return {
    name: 'cmp',
    async matches(address, piece) {
      await staging.plain(piece, COMPARE_LEAD_BYTES);
      return compare(shell, bufferAddress + COMPARE_LEAD_BYTES, address, piece.length);
    },
  };
}

/** U-Boot cuts a variable's value to 59 characters. 32 of them are proof enough. */
const DIGEST_DIGITS = 32;

/** Every board of a run asks for the same extents. */
const digests = new WeakMap<DataExtent, string>();

async function digestOf(piece: Piece): Promise<string> {
  const extent = piece.content.kind === 'image' ? piece.content.extent : undefined;
  const known = extent && digests.get(extent);
  if (known) return known;
  const digest = createHash('sha256')
    .update(await readPiece(piece))
    .digest('hex');
  if (extent) digests.set(extent, digest);
  return digest;
}

/** The best check for a board that may hold an older build: see `holdsExactly`. */
export async function findDigestChecker(
  shell: UBootShell,
  staging: Staging,
  bufferAddress: number,
): Promise<Checker | undefined> {
  const checker: Checker = {
    name: 'hash sha256',
    async matches(address, piece) {
      // The host hashes while the board does.
      const [hashed, digest] = await Promise.all([
        shell.run(`hash sha256 ${arg(address)} ${arg(piece.length)} ${RESULT_VARIABLE}`),
        digestOf(piece),
      ]);
      return hashed && (await shell.lastResult())?.slice(0, DIGEST_DIGITS) === digest.slice(0, DIGEST_DIGITS);
    },
  };
  const nonce = staging.random(SECTOR_BYTES);
  await staging.send(nonce);
  return (await discerns(checker, bufferAddress, nonce)) ? checker : undefined;
}

/** The slow way, by `cmp`, if it works. */
export async function findCompareChecker(
  shell: UBootShell,
  staging: Staging,
  bufferAddress: number,
): Promise<Checker | undefined> {
  const nonce = staging.random(SECTOR_BYTES);
  const halvesMatch = async (second: Buffer): Promise<boolean> => {
    await staging.send(Buffer.concat([nonce, second]));
    return compare(shell, bufferAddress, bufferAddress + nonce.length, nonce.length);
  };
  const works = (await halvesMatch(nonce)) && !(await halvesMatch(staging.random(nonce.length)));
  return works ? compareChecker(shell, staging, bufferAddress) : undefined;
}

/** `bytes` as a piece that is only ever in RAM. */
export function probePiece(bytes: Uint8Array): Piece {
  return bytesPiece({ write: 'probe', area: 'user', offset: 0 }, bytes);
}

async function discerns(checker: Checker, address: number, right: Buffer): Promise<boolean> {
  const wrong = right.map((byte, index) => (index === right.length - 1 ? ~byte : byte));
  if (!(await checker.matches(address, probePiece(right)))) return false;
  if (await checker.matches(address, probePiece(wrong))) {
    throw unreliableCheck(`U-Boot's "${checker.name}" accepts wrong bytes`);
  }
  return true;
}

/** Without a download. Where there is no `mw`, the CRC of nothing is stored, which is four zeros. */
async function placeKnownBytes(shell: UBootShell, address: number): Promise<Buffer | undefined> {
  const at = arg(address);
  if (await shell.run(`mw.b ${at} a5 ${arg(SECTOR_BYTES)}`)) return Buffer.alloc(SECTOR_BYTES, 0xa5);
  const isStored = (await shell.run(`crc32 ${at} 0 ${at}`)) || (await shell.run(`hash crc32 ${at} 0 *${at}`));
  return isStored ? Buffer.alloc(4) : undefined;
}

/** A `cmp` that found no download buffer may be sound, with the buffer elsewhere. Known bytes tell. */
async function refuseWrongCompare(shell: UBootShell, address: number): Promise<void> {
  if (!(await shell.run(`mw.b ${arg(address)} a5 2`))) return;
  const acceptsSame = await compare(shell, address, address + 1, 1);
  await shell.run(`mw.b ${arg(address)} 5a 1`);
  const acceptsOther = await compare(shell, address, address + 1, 1);
  const isWrong = acceptsOther || (!acceptsSame && (await compare(shell, address, address, 1)));
  if (isWrong) throw unreliableCheck('U-Boot has "cmp", but it gives wrong answers about bytes in RAM');
}

/** Call this when no check has recognised bytes that are surely at `address`. That is fine only if there is none. */
async function refuseIfAnyCheckExists(shell: UBootShell, address: number, isBuffer: boolean): Promise<void> {
  const at = arg(address);
  const hasCmp = await compare(shell, address, address, 4);
  const canTestWord = hasCmp || (await shell.run('itest 1 == 1'));
  const exists = {
    crc32: (await shell.run(`crc32 -v ${at} 0 00000000`)) || (canTestWord && (await shell.run(`crc32 ${at} 4`))),
    hash: await shell.run(`hash crc32 ${at} 4`),
    // It compares with a download, so it is of no use elsewhere.
    cmp: hasCmp && isBuffer,
  };
  const [name] = Object.entries(exists).find(([, isThere]) => isThere) ?? [];
  if (name) throw unreliableCheck(`U-Boot has "${name}", but it gives wrong answers about bytes in RAM`);
}

/**
 * Finds the best checker, and which of `candidates` is the download buffer: no variable tells. `freeAddress` is RAM
 * that may be used even if the buffer is not found. `movedBuffer` is where U-Boot has agreed to put its buffer.
 */
export async function calibrate(
  shell: UBootShell,
  staging: Staging,
  candidates: readonly number[],
  freeAddress: number | undefined,
  movedBuffer: number | undefined,
): Promise<Calibration> {
  const nonce = staging.random(SECTOR_BYTES);
  await staging.send(nonce);
  const checkers = crcCheckers(shell, (address) => address + staging.pieceBytes);
  // A guess is only ever read.
  const searchers = crcCheckers(shell, (address) => (freeAddress ?? address) + SECTOR_BYTES);
  for (const [index, searcher] of searchers.entries()) {
    for (const bufferAddress of candidates) {
      if (await discerns(searcher, bufferAddress, nonce)) return { checker: checkers[index], bufferAddress };
    }
  }
  for (const bufferAddress of candidates) {
    const checker = await findCompareChecker(shell, staging, bufferAddress);
    if (checker) return { checker, bufferAddress };
  }
  const known = freeAddress !== undefined && (await placeKnownBytes(shell, freeAddress));
  if (known) {
    for (const checker of checkers) {
      if (await discerns(checker, freeAddress, known)) return { checker };
    }
    await refuseIfAnyCheckExists(shell, freeAddress, false);
    await refuseWrongCompare(shell, freeAddress);
  }
  if (movedBuffer === undefined) return {};
  await refuseIfAnyCheckExists(shell, movedBuffer, true);
  return { bufferAddress: movedBuffer };
}
