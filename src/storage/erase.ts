/** Erases where that is faster than writing zeros. */
import { MiB, roundDown, SECTOR_BYTES } from '../core/bytes.js';
import type { Medium } from './board/medium.js';
import { bytesPiece, isZeros, type Piece } from './piece.js';
import { endOf, sharedBytes } from './regions.js';
import type { Region } from './spec.js';

/**
 * U-Boot widens an erase to whole erase groups, and mainline does not tell their size. Cells of this size and
 * alignment are whole groups on any card whose group is a power of two up to it; 512 KiB is usual.
 */
const CELL_BYTES = 16 * MiB;
/** Erasing a cell takes as long as writing a 25th of it. */
const ERASE_COST_BYTES = CELL_BYTES / 25;
/** Writing a piece again, which was right until it was erased, costs about three times what writing zeros does. */
const REWRITE_COST = 3;
/** Erases grow while they stay this short, so that a slow card never nears the deadline. */
const QUICK_ERASE_MS = 1000;
const MAX_CELLS_PER_ERASE = 32;

/** What erasing did. */
export interface Erased {
  /** Zeros that need no writing. */
  readonly zeros: ReadonlySet<Piece>;
  /** Every piece that was touched. */
  readonly touched: ReadonlySet<Piece>;
}

interface Cell extends Region {
  readonly pieces: Piece[];
}

/** The cells that the recipe names in full, and in which erasing saves more than it costs. */
function cellsToErase(pieces: readonly Piece[], dirty: ReadonlySet<Piece>): Cell[] {
  const cells = new Map<number, Cell>();
  for (const piece of pieces.filter(({ area }) => area === 'user')) {
    for (let offset = roundDown(piece.offset, CELL_BYTES); offset < endOf(piece); offset += CELL_BYTES) {
      const cell = cells.get(offset) ?? { area: 'user', offset, length: CELL_BYTES, pieces: [] };
      cells.set(offset, cell);
      cell.pieces.push(piece);
    }
  }
  const pays = (cell: Cell): boolean => {
    const bytesOf = (test: (piece: Piece) => boolean): number =>
      cell.pieces.reduce((sum, piece) => sum + (test(piece) ? sharedBytes(piece, cell) : 0), 0);
    const savedBytes = bytesOf((piece) => dirty.has(piece) && isZeros(piece));
    return (
      bytesOf(() => true) === CELL_BYTES &&
      savedBytes > ERASE_COST_BYTES + REWRITE_COST * bytesOf((piece) => !dirty.has(piece))
    );
  };
  return [...cells.values()].filter(pays).sort((a, b) => a.offset - b.offset);
}

/** Erases one cell, having made sure that it held something else, and tells whether it then reads as zeros. */
async function erasesToZeros(medium: Medium, cell: Cell): Promise<boolean> {
  const start = { write: 'probe', area: cell.area, offset: endOf(cell) - SECTOR_BYTES };
  const marker = bytesPiece(start, Buffer.alloc(SECTOR_BYTES, 0xa5));
  if ((await medium.write(marker)) !== undefined || !(await medium.holds(marker))) return false;
  return (await medium.device.mmc?.erase(cell)) === true && medium.holds(bytesPiece(start, Buffer.alloc(SECTOR_BYTES)));
}

/** Erases the cells in which `dirty` zeros make that worth while. It stops at the first sign of trouble. */
export async function eraseZeros(medium: Medium, pieces: readonly Piece[], dirty: ReadonlySet<Piece>): Promise<Erased> {
  const erased = { zeros: new Set<Piece>(), touched: new Set<Piece>() };
  const { client, family } = medium.uboot;
  const { mmc } = medium.device;
  const cells = medium.readBack ? cellsToErase(pieces, dirty) : [];
  if (!mmc || cells.length === 0) return erased;
  if (family === 'nxp' && CELL_BYTES % ((await client.getNumber('erase-block-size')) || CELL_BYTES) !== 0)
    return erased;

  let count = 1;
  for (let first = cells[0]; first; first = cells[0]) {
    const { offset } = first;
    const following = cells.slice(0, count).filter((cell, index) => cell.offset === offset + index * CELL_BYTES);
    const batch = cells.splice(0, following.length).flatMap((cell) => cell.pieces);
    const startMs = client.clock.nowMs();
    const done =
      erased.touched.size === 0
        ? await erasesToZeros(medium, first)
        : await mmc.erase({ ...first, length: following.length * CELL_BYTES });
    for (const piece of batch) erased.touched.add(piece);
    if (!done) break;
    medium.methods.add('mmc erase');
    for (const piece of batch.filter(isZeros)) erased.zeros.add(piece);
    const quick = client.clock.nowMs() - startMs < QUICK_ERASE_MS;
    count = quick ? Math.min(following.length * 2, MAX_CELLS_PER_ERASE) : following.length;
  }
  return erased;
}
