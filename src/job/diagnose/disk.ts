/** A board's eMMC or SD card, for a diagnosis. Sectors are fetched once, and checksums are made on the board. */
import { KiB, roundDown, roundUp, SECTOR_BYTES } from '../../core/bytes.js';
import { hasCode, UnitFailure } from '../../core/errors.js';
import type { Checksum } from '../../image/boot/fields.js';
import { type Area, endOf, placeName, type Region } from '../../image/extents/regions.js';
import type { ReadAt } from '../../image/extents/scanned-image.js';
import type { Card } from '../../storage/media/mmc/card.js';
import { blankByte, type Reader, readBytes } from '../../storage/read.js';
import { largest } from '../../storage/search.js';
import { arg, RESULT_VARIABLE } from '../../uboot/shell.js';
import { unreliableCheck } from '../../uboot/uboot.js';

const READ_ATTEMPTS = 3;
/** A boot partition is up to 255 of these (EXT_CSD 226). */
const BOOT_SIZE = { unitBytes: 128 * KiB, most: 255 } as const;
/** U-Boot cuts a variable's value to 59 characters. */
const SHOWN_DIGITS = 56;

export type Place = Pick<Region, 'area' | 'offset'>;

export function sectorAt({ area, offset }: Place): Region {
  return { area, offset: roundDown(offset, SECTOR_BYTES), length: SECTOR_BYTES };
}

/** Whether the bytes are as erasing leaves them. */
export function isBlank(bytes: Uint8Array): boolean {
  return (bytes[0] === 0 || bytes[0] === 0xff) && bytes.every((byte) => byte === bytes[0]);
}

function wholeSectors(region: Region): Region {
  const offset = roundDown(region.offset, SECTOR_BYTES);
  return { area: region.area, offset, length: roundUp(endOf(region), SECTOR_BYTES) - offset };
}

/** A read can fail once on a sound card. */
async function retrying<T>(read: () => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await read();
    } catch (error) {
      if (!hasCode(error, 'read-failed') || attempt === READ_ATTEMPTS) throw error;
    }
  }
}

/** Reads a region into the board's RAM, or rejects with `read-failed`. */
export function fetchOrFail(reader: Reader, region: Region): Promise<void> {
  return retrying(async () => {
    if (await reader.fetch(region)) return;
    throw new UnitFailure('read-failed', `U-Boot cannot read the storage at ${placeName(region)}`, {
      hint: 'Replace the eMMC or the card.',
    });
  });
}

export class Disk {
  private readonly sectors = new Map<string, Buffer>();

  private constructor(
    private readonly reader: Reader,
    /** An SD card has only `user`. */
    readonly sizes: { readonly user: number } & Readonly<Partial<Record<Area, number>>>,
  ) {}

  /** Undefined if this U-Boot cannot show the card's bytes. */
  static async open(card: Card): Promise<Disk | undefined> {
    const { reader } = card;
    const showsBytes = await reader?.commands.shell.run(`setexpr.l _0 *${arg(reader.address)}`);
    const user = showsBytes && (await card.sizeOf('user', Number.POSITIVE_INFINITY));
    if (!reader || !user) return undefined;
    if (!(await reader.commands.select('boot0'))) return new Disk(reader, { user });
    const reaches = (units: number): Promise<boolean> =>
      reader.fetch(sectorAt({ area: 'boot0', offset: units * BOOT_SIZE.unitBytes - 1 }));
    const boot = (await largest(BOOT_SIZE.most, reaches)) * BOOT_SIZE.unitBytes;
    return new Disk(reader, { user, boot0: boot, boot1: boot });
  }

  holds(region: Region): boolean {
    return region.offset >= 0 && endOf(region) <= (this.sizes[region.area] ?? 0);
  }

  /** Any range. What lies outside the area is zeros, since a damaged header may point anywhere. */
  async read({ area, offset }: Place, length: number = SECTOR_BYTES): Promise<Buffer> {
    const span = wholeSectors({ area, offset, length });
    const starts = Array.from({ length: span.length / SECTOR_BYTES }, (_, index) => span.offset + index * SECTOR_BYTES);
    const isWanted = (start: number): boolean =>
      !this.sectors.has(`${area}@${start}`) && this.holds(sectorAt({ area, offset: start }));
    // One request for the whole range lets the board say at once that it is blank.
    if (starts.every(isWanted)) await this.load(span);
    for (const start of starts.filter(isWanted)) await this.load(sectorAt({ area, offset: start }));
    const bytes = Buffer.concat(
      starts.map((start) => this.sectors.get(`${area}@${start}`) ?? Buffer.alloc(SECTOR_BYTES)),
    );
    return bytes.subarray(offset - span.offset, offset - span.offset + length);
  }

  /** In the form that the table and filesystem readers take. */
  readerOf(area: Area): ReadAt {
    return (offset, length) => this.read({ area, offset }, length);
  }

  /** Whether the region has this checksum. Undefined if the board cannot work it out. */
  async hasChecksum(region: Region, { algorithm, value }: Checksum): Promise<boolean | undefined> {
    const { commands, memory, address } = this.reader;
    const span = wholeSectors(region);
    if (!this.holds(span)) return false;
    // The algorithm's name is text from the board.
    if (span.length > memory.staging.pieceBytes || !/^[a-z\d]{3,8}$/.test(algorithm)) return undefined;
    await fetchOrFail(this.reader, span);
    const start = address + region.offset - span.offset;
    if (algorithm === 'crc32') {
      return memory.checker?.hasCrc?.(
        start,
        region.length,
        Number.parseInt(value, 16),
        address + memory.staging.pieceBytes,
      );
    }
    const digest = await commands.shell.result(
      `hash ${algorithm} ${arg(start)} ${arg(region.length)} ${RESULT_VARIABLE}`,
    );
    return digest === undefined ? undefined : digest.slice(0, SHOWN_DIGITS) === value.slice(0, SHOWN_DIGITS);
  }

  /** Whether the board finds these whole sectors blank. Nothing is fetched. */
  async isBlank(region: Region): Promise<boolean> {
    if (!this.holds(region)) return true;
    await fetchOrFail(this.reader, region);
    return (await blankByte(this.reader, region.length)) !== undefined;
  }

  private async load(span: Region): Promise<void> {
    const bytes = await retrying(() => readBytes(this.reader, span));
    if (!bytes) throw unreliableCheck(`U-Boot has "setexpr", but does not show the bytes at ${placeName(span)}`);
    for (let at = 0; at < bytes.length; at += SECTOR_BYTES) {
      this.sectors.set(`${span.area}@${span.offset + at}`, bytes.subarray(at, at + SECTOR_BYTES));
    }
  }
}
