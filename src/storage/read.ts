/**
 * Reads a medium into the board's RAM, and a few sectors of it to the host. Fastboot has no command for the latter, so
 * `setexpr` copies words from RAM into a variable, and `getvar` returns it.
 */
import { SECTOR_BYTES } from '../core/bytes.js';
import { UnitFailure } from '../core/errors.js';
import { bytesPiece, type Piece } from '../image/extents/piece.js';
import { type Area, placeName, type Region } from '../image/extents/regions.js';
import type { Memory } from '../uboot/memory.js';
import { arg, RESULT_VARIABLE, type UBootShell } from '../uboot/shell.js';
import { unreliableCheck } from '../uboot/uboot.js';

const WORD_BYTES = 4;
/** A reply holds 59 characters: six words in hexadecimal, with commas between them. */
const WORDS_PER_REPLY = 6;
/** What blank storage and padding hold. The board's checker recognises such a range without fetching it. */
const BLANK_BYTES = [0x00, 0xff];

/** The U-Boot commands that read one medium. */
export interface ReadCommands {
  readonly shell: UBootShell;
  select(area: Area): Promise<boolean>;
  readCommand(region: Region, address: number): string;
  /** Runs commands with `area` selected, until one fails. */
  run(area: Area, commands: readonly string[]): Promise<boolean>;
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
export async function readBytes(reader: Reader | undefined, region: Region): Promise<Buffer | undefined> {
  if (!reader) return undefined;
  const { checker, staging } = reader.memory;

  if (region.length <= staging.pieceBytes) {
    if (!(await reader.fetch(region))) {
      throw new UnitFailure('read-failed', `U-Boot cannot read the storage at ${placeName(region)}`, {
        hint: 'Try the unit again. If the same place fails, replace its eMMC.',
      });
    }
    for (const byte of BLANK_BYTES) {
      const blank: Piece = { ...region, write: 'read', content: { kind: 'fill', byte } };
      if (await checker?.matches(reader.address, blank)) return Buffer.alloc(region.length, byte);
    }
  }
  if (region.length > SECTOR_BYTES) {
    const half = Math.ceil(region.length / SECTOR_BYTES / 2) * SECTOR_BYTES;
    const first = await readBytes(reader, { ...region, length: half });
    const second =
      first && (await readBytes(reader, { ...region, offset: region.offset + half, length: region.length - half }));
    return first && second && Buffer.concat([first, second]);
  }

  const bytes = await readSectorFromRam(reader.commands.shell, reader.address);
  if (bytes && checker && !(await checker.matches(reader.address, bytesPiece({ ...region, write: 'read' }, bytes)))) {
    throw unreliableCheck(`U-Boot's "${checker.name}" denies the bytes that it showed at ${placeName(region)}`);
  }
  return bytes;
}
