/** Erases where that is faster than writing zeros. */
import { KiB, MiB, roundDown, SECTOR_BYTES } from '../../../core/bytes.js';
import { isZeros, type Piece } from '../../../image/extents/piece.js';
import { contains, endOf, joinAdjacent, overlaps, type Region, sharedBytes } from '../../../image/extents/regions.js';
import type { Erased } from '../medium.js';
import type { VerifiableCard } from './card.js';

/**
 * `mmc erase` passes its range on as it is, and the card erases every erase group that the range touches (U-Boot's
 * drivers/mmc/mmc_write.c). So cells of this size and alignment are erased only once they are known to be whole groups.
 */
const CELL_BYTES = 16 * MiB;
/** No erase group is larger: EXT_CSD counts it in one byte, in units of 512 KiB. */
const LARGEST_GROUP_BYTES = 128 * MiB;
/** Until erasing has been timed, a cell with fewer zeros than this is not worth the trial. */
const TRIAL_COSTS: Costs = { eraseBytes: CELL_BYTES / 25, rewrite: 3 };
/** A marker of this size times writing, where nothing else has yet. */
const TIMED_MARKER_BYTES = 512 * KiB;
/** Erases grow while they stay this short, so that a slow card never nears the deadline. */
const QUICK_ERASE_MS = 1000;
const MAX_CELLS_PER_ERASE = 32;

interface Cell extends Region {
  readonly pieces: Piece[];
}

/** In bytes of zeros that could be written in the same time. */
interface Costs {
  /** Erasing a cell. */
  readonly eraseBytes: number;
  /** Writing one byte again, which was right until it was erased. */
  readonly rewrite: number;
}

function measuredCosts({ meter }: VerifiableCard, eraseMsPerByte: number): Costs {
  const write = meter.msPerByte('write');
  if (write === 0) return TRIAL_COSTS;
  return {
    eraseBytes: (CELL_BYTES * eraseMsPerByte) / write,
    rewrite: meter.msPerByte('download', 'write', 'read', 'check') / write,
  };
}

function bytesIn(cell: Cell, test: (piece: Piece) => boolean): number {
  return cell.pieces.reduce((sum, piece) => sum + (test(piece) ? sharedBytes(piece, cell) : 0), 0);
}

function pays(cell: Cell, dirty: ReadonlySet<Piece>, { eraseBytes, rewrite }: Costs): boolean {
  const savedBytes = bytesIn(cell, (piece) => dirty.has(piece) && isZeros(piece));
  return savedBytes > eraseBytes + rewrite * bytesIn(cell, (piece) => !dirty.has(piece));
}

/** The cells that the recipe names in full. */
function namedCells(pieces: readonly Piece[]): Cell[] {
  const cells = new Map<number, Cell>();
  for (const piece of pieces.filter(({ area }) => area === 'user')) {
    for (let offset = roundDown(piece.offset, CELL_BYTES); offset < endOf(piece); offset += CELL_BYTES) {
      const cell = cells.get(offset) ?? { area: 'user', offset, length: CELL_BYTES, pieces: [] };
      cells.set(offset, cell);
      cell.pieces.push(piece);
    }
  }
  return [...cells.values()]
    .filter((cell) => bytesIn(cell, () => true) === CELL_BYTES)
    .sort((a, b) => a.offset - b.offset);
}

/** All that erasing the cell could take with it, whatever the erase group. */
function worstReach(cell: Region): Region {
  const offset = Math.max(cell.offset - LARGEST_GROUP_BYTES, 0);
  return { area: cell.area, offset, length: endOf(cell) + LARGEST_GROUP_BYTES - offset };
}

/** The erase group, if U-Boot tells it. NXP's does, but for the device that it booted from, which may be another. */
async function reportedGroupBytes({ uboot, device }: VerifiableCard): Promise<number | undefined> {
  const bytes = uboot.quirks.describesBootDevice ? await uboot.client.getNumber('erase-block-size') : undefined;
  return bytes && !(await device.hasRival()) ? bytes : undefined;
}

function markerAt(offset: number, length = SECTOR_BYTES, byte = 0xa5): Piece {
  return { write: 'probe', area: 'user', offset, length, content: { kind: 'fill', byte } };
}

/**
 * Erases a first cell, and calls `touch` with what that may have changed. It tells whether the cell then reads as zeros,
 * and whether the `neighbours`, sectors just outside it, are still there. If so, the group divides every cell, or the
 * card erases single sectors.
 */
async function tryErasing(
  card: VerifiableCard,
  cell: Cell,
  neighbours: readonly Piece[],
  touch: (region: Region) => void,
): Promise<boolean> {
  const length = card.meter.has('write') ? SECTOR_BYTES : Math.min(TIMED_MARKER_BYTES, card.staging.pieceBytes);
  const inside = markerAt(endOf(cell) - length, length);
  for (const marker of [inside, ...neighbours]) {
    touch(marker);
    if ((await card.write(marker)) !== undefined || !(await card.verifier.holds(marker))) return false;
  }
  touch(cell);
  const done = await card.erase(cell);
  for (const marker of neighbours) {
    if (await card.verifier.holds(marker)) continue;
    touch(worstReach(cell));
    return false;
  }
  return done && card.verifier.holds(markerAt(inside.offset, length, 0));
}

/** The cell to erase first, and the sectors that show whether an erase stays inside it. Undefined if none is safe. */
async function chooseTrial(
  card: VerifiableCard,
  cells: readonly Cell[],
  pieces: readonly Piece[],
): Promise<{ cell: Cell; neighbours: Piece[] } | undefined> {
  const [first] = cells;
  const groupBytes = first && (await reportedGroupBytes(card));
  if (first && groupBytes) return CELL_BYTES % groupBytes === 0 ? { cell: first, neighbours: [] } : undefined;
  // The group has to be measured, in a place where even the largest would reach only bytes that the recipe names.
  const named = joinAdjacent(pieces);
  const cell = cells.find((each) => named.some((stretch) => contains(stretch, worstReach(each))));
  if (!cell) return undefined;
  const outside = [cell.offset - SECTOR_BYTES, endOf(cell)].filter((offset) => offset >= 0);
  return { cell, neighbours: outside.map((offset) => markerAt(offset)) };
}

/** Erases the cells in which `dirty` zeros make that worth while. It stops at the first sign of trouble. */
export async function eraseZeros(
  card: VerifiableCard,
  pieces: readonly Piece[],
  dirty: ReadonlySet<Piece>,
): Promise<Erased> {
  const erased = { zeros: new Set<Piece>(), touched: new Set<Piece>() };
  const { clock } = card.uboot.client;
  const worthErasing = namedCells(pieces).filter((cell) => pays(cell, dirty, TRIAL_COSTS));
  const trial = await chooseTrial(card, worthErasing, pieces);
  if (!trial) return erased;

  const touch = (region: Region): void => {
    for (const piece of pieces) if (overlaps(piece, region)) erased.touched.add(piece);
  };
  const noteZeros = (cell: Cell): void => {
    for (const piece of cell.pieces.filter(isZeros)) erased.zeros.add(piece);
  };
  if (!(await tryErasing(card, trial.cell, trial.neighbours, touch))) return erased;
  card.meter.methods.add('mmc erase');
  noteZeros(trial.cell);

  // A card or the host can stall once, so the rest is decided by the quickest of at least two erases.
  let bestMsPerByte = card.meter.msPerByte('erase');
  let cells = worthErasing.filter((cell) => cell !== trial.cell);
  let count = 1;
  for (let first = cells[0]; first; first = cells[0]) {
    const { offset } = first;
    const following = cells.slice(0, count).filter((cell, index) => cell.offset === offset + index * CELL_BYTES);
    const range = { area: first.area, offset, length: following.length * CELL_BYTES };
    const startMs = clock.nowMs();
    touch(range);
    if (!(await card.erase(range))) break;
    const ms = clock.nowMs() - startMs;
    following.forEach(noteZeros);
    bestMsPerByte = Math.min(bestMsPerByte, ms / range.length);
    const costs = measuredCosts(card, bestMsPerByte);
    cells = cells.slice(following.length).filter((cell) => pays(cell, dirty, costs));
    count = ms < QUICK_ERASE_MS ? Math.min(following.length * 2, MAX_CELLS_PER_ERASE) : following.length;
  }
  return erased;
}
