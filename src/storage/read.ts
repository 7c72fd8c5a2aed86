/**
 * Fetches a few sectors of a board's storage to the host. Fastboot has no command for that, so `setexpr` copies words
 * from RAM into a variable, and `getvar` returns it.
 */
import { SECTOR_BYTES } from '../core/bytes.js';
import { UnitFailure } from '../core/errors.js';
import { bytesPiece, type Piece } from '../image/extents/piece.js';
import type { Region } from '../image/extents/regions.js';
import { placeName } from '../image/extents/regions.js';
import { arg, RESULT_VARIABLE, type UBootShell } from '../uboot/shell.js';
import { unreliableCheck } from '../uboot/uboot.js';
import type { Medium } from './media/mmc.js';

const WORD_BYTES = 4;
/** A reply holds 59 characters: six words in hexadecimal, with commas between them. */
const WORDS_PER_REPLY = 6;
/** What blank storage and padding hold. The board's checker recognises such a range without fetching it. */
const BLANK_BYTES = [0x00, 0xff];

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

async function readSectorFromRam(shell: UBootShell, address: number): Promise<Buffer | undefined> {
  const bytes = Buffer.alloc(SECTOR_BYTES);
  for (let at = 0; at < bytes.length; at += WORDS_PER_REPLY * WORD_BYTES) {
    const words = await readWords(shell, address + at, Math.min(WORDS_PER_REPLY, (bytes.length - at) / WORD_BYTES));
    if (!words) return undefined;
    for (const [index, word] of words.entries()) bytes.writeUInt32LE(word, at + index * WORD_BYTES);
  }
  return bytes;
}

/**
 * The bytes of `region`, which is whole sectors, or undefined if this U-Boot cannot show them. A sector that is not
 * blank costs about 45 round trips, so this suits a partition table or an environment. Where the board has a checker,
 * it confirms every byte. The download buffer may be overwritten.
 */
export async function readBytes(medium: Medium, region: Region): Promise<Buffer | undefined> {
  const { shell } = medium.uboot;
  const { readBack, checker } = medium.memory;
  if (!shell || !medium.device.mmc || readBack === undefined) return undefined;

  if (region.length <= medium.staging.pieceBytes) {
    if (!(await medium.fetch(region))) {
      throw new UnitFailure('read-failed', `U-Boot cannot read the storage at ${placeName(region)}`, {
        hint: 'Try the unit again. If the same place fails, replace its eMMC.',
      });
    }
    for (const byte of BLANK_BYTES) {
      const blank: Piece = { ...region, write: 'read', content: { kind: 'fill', byte } };
      if (await checker?.matches(readBack, blank)) return Buffer.alloc(region.length, byte);
    }
  }
  if (region.length > SECTOR_BYTES) {
    const half = Math.ceil(region.length / SECTOR_BYTES / 2) * SECTOR_BYTES;
    const first = await readBytes(medium, { ...region, length: half });
    const second =
      first && (await readBytes(medium, { ...region, offset: region.offset + half, length: region.length - half }));
    return first && second && Buffer.concat([first, second]);
  }

  const bytes = await readSectorFromRam(shell, readBack);
  if (bytes && checker && !(await checker.matches(readBack, bytesPiece({ ...region, write: 'read' }, bytes)))) {
    throw unreliableCheck(`U-Boot's "${checker.name}" denies the bytes that it showed at ${placeName(region)}`);
  }
  return bytes;
}
