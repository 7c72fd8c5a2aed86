/** The checks that reading back allows, beyond "is this piece there". */
import { randomBytes } from 'node:crypto';
import { formatBytes, hex, KiB, SECTOR_BYTES } from '../core/bytes.js';
import { UnitFailure } from '../core/errors.js';
import { holdsSelfCheckedFile } from '../image/crc32.js';
import type { Medium } from './board/medium.js';
import { bytesPiece, type Piece, readPiece, slice } from './piece.js';
import { endOf, placeName } from './regions.js';
import { largest } from './search.js';

const SAMPLE_BYTES = 8 * KiB;
/** Reading this much takes no longer than the round trips for two samples. */
const SMALL_PIECE_BYTES = 64 * KiB;
const SMALL_IMAGE_BYTES = 1024 * KiB;
const SMALLEST_WRAP_BYTES = 64 * KiB;

function isSmall(piece: Piece): boolean {
  return piece.length <= SMALL_PIECE_BYTES;
}

/** Whether the board holds both ends of the piece, or all of a small one. */
export async function holdsSample(medium: Medium, piece: Piece): Promise<boolean> {
  if (isSmall(piece)) return medium.holds(piece);
  const end = endOf(piece);
  return (
    (await medium.holds(slice(piece, piece.offset, piece.offset + SAMPLE_BYTES))) &&
    medium.holds(slice(piece, end - SAMPLE_BYTES, end))
  );
}

const selfChecked = new WeakMap<object, boolean>();

/** Whether an older build of the piece could have the same CRC-32. A small image, as firmware is, is not chanced. */
async function mayFoolCrc(piece: Piece): Promise<boolean> {
  const { content } = piece;
  if (content.kind === 'fill') return false;
  if (content.kind === 'bytes' || content.image.sizeBytes <= SMALL_IMAGE_BYTES) return true;
  const key = content.extent ?? piece;
  const answer = selfChecked.get(key) ?? holdsSelfCheckedFile(await readPiece(piece));
  selfChecked.set(key, answer);
  return answer;
}

/**
 * Whether the board holds a piece that this run has not written, and so may hold an older build of. Resolves with
 * undefined if it seems to, but this U-Boot has no check that could tell.
 */
export async function holdsFromBefore(medium: Medium, piece: Piece): Promise<boolean | undefined> {
  const { checker, digest, compare } = medium.memory;
  if (digest && piece.content.kind !== 'fill') return medium.holds(piece, digest);
  // The host thinks while the board reads.
  const [fetched, needsMore] = await Promise.all([medium.fetch(piece), checker?.name !== 'cmp' && mayFoolCrc(piece)]);
  if (!fetched || !(await medium.fetched(piece))) return false;
  return !needsMore || (compare && medium.fetched(piece, compare));
}

/** Whether the piece needs no writing. This is nearly free where the board holds something else. */
export async function holdsAlready(medium: Medium, piece: Piece): Promise<boolean> {
  return (isSmall(piece) || (await holdsSample(medium, piece))) && (await holdsFromBefore(medium, piece)) === true;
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

/**
 * A card that claims more than it has ignores the top address bits, and every piece still reads back right just after
 * it is written. So this marks the end of `piece`, which must be written afterwards, and looks for the mark lower down.
 */
export async function checkForWrap(medium: Medium, piece: Piece): Promise<void> {
  const offset = endOf(piece) - SECTOR_BYTES;
  if (offset < SMALLEST_WRAP_BYTES) return;
  const mark = bytesPiece({ write: piece.write, area: piece.area, offset }, randomBytes(SECTOR_BYTES));
  // Whatever power of two the card wraps at, it is a divisor of this one.
  const alias = offset - 2 ** Math.floor(Math.log2(offset));
  if ((await medium.write(mark)) !== undefined || !(await medium.holds({ ...mark, offset: alias }))) return;
  throw new UnitFailure(
    'storage-wraps',
    `what is written at ${placeName(mark)} appears at ${hex(alias)}: the card wraps its addresses`,
    {
      hint: 'It is smaller than it claims, or counterfeit. Replace it.',
      details: { area: piece.area, offset, alias },
    },
  );
}
