/** The checks that reading back allows, beyond "is this piece there". */
import { formatBytes, KiB } from '../core/bytes.js';
import { UnitFailure } from '../core/errors.js';
import { type Piece, slice } from '../image/extents/piece.js';
import { endOf, placeName } from '../image/extents/regions.js';
import type { Medium } from './media/mmc.js';
import { largest } from './search.js';

const SAMPLE_BYTES = 8 * KiB;
/** Reading this much takes no longer than the round trips for two samples. */
const SMALL_PIECE_BYTES = 64 * KiB;
const SMALL_IMAGE_BYTES = 1024 * KiB;

/** Both ends of the piece, or all of a small one. */
export function samplesOf(piece: Piece): Piece[] {
  if (piece.length <= SMALL_PIECE_BYTES) return [piece];
  const end = endOf(piece);
  return [slice(piece, piece.offset, piece.offset + SAMPLE_BYTES), slice(piece, end - SAMPLE_BYTES, end)];
}

/** Whether the board holds the piece's samples. */
export async function holdsSample(medium: Medium, piece: Piece): Promise<boolean> {
  for (const sample of samplesOf(piece)) if (!(await medium.holds(sample))) return false;
  return true;
}

/**
 * Whether the board holds the piece, where it may hold an older build of it. Resolves with undefined if it seems to,
 * but this U-Boot has no check that could tell.
 *
 * A CRC-32 finds damage, but cannot tell builds apart: two builds of a file that carries its own CRC-32 can add the same
 * to the CRC-32 of every range around them. Such a file can be a few bytes long, lie anywhere and use any constants, so
 * neither searching the image for one nor taking CRCs of smaller ranges rules it out. Only a digest or `cmp` does.
 */
export async function holdsExactly(medium: Medium, piece: Piece): Promise<boolean | undefined> {
  const { digest, compare } = medium.memory;
  if (compare && piece.content.kind === 'fill') return (await medium.fetch(piece)) && medium.fetchedFill(piece);
  const exact = digest ?? compare;
  if (exact) return medium.holds(piece, exact);
  return (await medium.holds(piece)) ? undefined : false;
}

/**
 * Whether the board holds the piece or something like it, such as an older build. This is nearly free where it holds
 * something else. A small image, as firmware is, is taken whole: two builds of it can differ at both ends.
 */
export function holdsSimilar(medium: Medium, piece: Piece): Promise<boolean> {
  const { content } = piece;
  const isFirmware = content.kind === 'image' && content.image.sizeBytes <= SMALL_IMAGE_BYTES;
  return isFirmware && medium.readBack !== 'cmp' ? medium.holds(piece) : holdsSample(medium, piece);
}

/** The error for a piece that reads back wrong, with the first byte that differs. */
export async function mismatch(medium: Medium, piece: Piece): Promise<UnitFailure> {
  const readable = await medium.fetch(piece);
  const prefixMatches = (length: number): Promise<boolean> =>
    medium.fetched(slice(piece, piece.offset, piece.offset + length));
  const goodBytes = readable ? await largest(piece.length, prefixMatches) : 0;
  // A piece whose CRC is right this time round can only be named by its start.
  const found = goodBytes < piece.length;
  const offset = piece.offset + (found ? goodBytes : 0);
  const problem = !readable ? 'cannot be read back' : found ? 'reads back wrong' : 'differs somewhere';
  const where = readable && found ? 'at' : `in the ${formatBytes(piece.length)} from`;
  return new UnitFailure('verify-mismatch', `"${piece.write}" ${problem} ${where} ${placeName({ ...piece, offset })}`, {
    hint: 'Flash the unit again. If the same place fails, replace its eMMC; if the place changes, suspect its RAM or supply.',
    details: { write: piece.write, area: piece.area, offset },
  });
}
