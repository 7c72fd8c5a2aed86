/** Which regions of a board a backup saves, and what their files are called. */
import { formatBytes, hex } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { AREAS, type Area, endOf, joinAdjacent, type Region } from '../../image/extents/regions.js';
import type { ByteRange } from '../../image/extents/scanned-image.js';
import type { Media } from '../../storage/media/media.js';
import { locatePartition } from '../../storage/media/mmc/locate-partition.js';
import type { Reader } from '../../storage/read.js';
import { unsuitable } from '../../uboot/uboot.js';

/** A recipe has at most 256 writes, and each file is kept open. */
const MAX_FILES = 200;

/** One file of a backup. */
export interface Part extends Region {
  /** Without `.img`. */
  readonly name: string;
  readonly isWholeArea?: boolean | undefined;
}

/** With none of these, every area is saved. */
export interface BackupScope {
  readonly area?: Area | undefined;
  readonly partition?: string | undefined;
  readonly range?: ByteRange | undefined;
}

export function cannotRead(problem: string): Error {
  return unsuitable(
    `this U-Boot cannot make a backup: ${problem}`,
    'Nothing was written. Load a U-Boot with the options in docs/flashing-u-boot.config.',
  );
}

/** The reader of the medium that has the area. All of today's areas are the card's. */
export function readerFor({ card, uboot }: Media, _area: Area): Reader {
  if (card.reader) return card.reader;
  throw cannotRead(uboot.shell ? 'no RAM was found to read into' : 'its fastboot runs no commands');
}

export async function partsFor(media: Media, { area, partition, range }: BackupScope): Promise<Part[]> {
  const { card } = media;
  readerFor(media, area ?? 'user');
  if (partition !== undefined) {
    const found = await locatePartition(card, partition);
    if (found) return [found];
    throw new InputError('partition-unknown', `the board has no partition "${partition}"`, {
      hint: 'Give its name in the GPT, or its number. If the table is damaged, use --range, or save all of the user area.',
    });
  }
  const parts: Part[] = [];
  for (const each of area || range ? [area ?? 'user'] : AREAS) {
    const length = (await card.sizeOf(each, range ? endOf(range) : Number.POSITIVE_INFINITY)) ?? 0;
    if (length === 0 && each === (area ?? 'user')) {
      throw new InputError('storage-missing', `U-Boot finds no ${each} area that it can read`, {
        hint: 'An SD card has only the user area. Check --mmc.',
      });
    }
    if (range && endOf(range) > length) {
      throw new InputError('storage-too-small', `the range ends at ${hex(endOf(range))}, beyond the ${each} area`, {
        hint: `That area holds ${formatBytes(length)}, and so ends at ${hex(length)}.`,
      });
    }
    if (range) parts.push({ name: 'range', area: each, ...range });
    else if (length > 0) parts.push({ name: each, area: each, offset: 0, length, isWholeArea: true });
  }
  return parts;
}

/** The parts that cover `regions`. If those are too scattered, the narrowest gaps between them are saved too. */
export function partsCovering(regions: readonly Region[]): Part[] {
  const stretches = joinAdjacent(regions);
  const gaps = stretches.flatMap((stretch, index): Region[] => {
    const next = stretches[index + 1];
    return next?.area === stretch.area
      ? [{ ...stretch, offset: endOf(stretch), length: next.offset - endOf(stretch) }]
      : [];
  });
  const bridged = gaps.sort((a, b) => a.length - b.length).slice(0, Math.max(0, stretches.length - MAX_FILES));
  return joinAdjacent([...stretches, ...bridged]).map((each) => ({
    name: `${each.area}-${hex(each.offset)}`,
    ...each,
  }));
}
