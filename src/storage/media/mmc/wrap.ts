/**
 * Finds a card that claims more than it has. Such a card shows the same bytes at two addresses, and every piece still
 * reads back right just after it is written.
 *
 * Its true size can be anything, but any size up to D has a multiple between D/2 and D. So a stretch that the run is
 * going to write anyway is filled with a marker, and single sectors are read at those distances from it, one for each
 * marker's length. Nothing is written outside the recipe's bytes, so a cut at any point harms nothing.
 */
import { hex, KiB, roundUp, SECTOR_BYTES } from '../../../core/bytes.js';
import { UnitFailure } from '../../../core/errors.js';
import { type Piece, split } from '../../../image/extents/piece.js';
import { endOf, joinAdjacent, overlaps, placeName, type Region } from '../../../image/extents/regions.js';
import type { VerifiableCard } from './card.js';

const SMALLEST_WRAP_BYTES = 64 * KiB;
/** Reading one sector and checking it takes about as long as writing this much. */
const PROBE_COST_BYTES = 64 * KiB;
/** This many cost too little to be worth a longer marker. */
const MIN_PROBES = 32;
/** The most sectors that are read for one marker. */
const MAX_PROBES = 512;
const MARK_ATTEMPTS = 3;

/** A place for the marker, and the side of it on which its alias is looked for. */
interface Marker extends Region {
  readonly side: 'below' | 'above';
  /** The greatest distance from one of its sectors to another sector of the card, on that side. */
  readonly reach: number;
}

/** One marker, and the sectors that would show it on a card that wraps. */
interface Search {
  readonly marker: Region;
  readonly offsets: readonly number[];
}

/** What a search may use. */
export interface WrapScope {
  /** All that the run names. */
  readonly pieces: readonly Piece[];
  /** The part of that which is going to be written. */
  readonly dirty: ReadonlySet<Piece>;
  /** The card must really hold this much. */
  readonly neededBytes: number;
}

/** Both ends of each unbroken stretch of `pieces`. */
function markersIn(pieces: readonly Piece[], maxBytes: number, cardBytes: number): Marker[] {
  return joinAdjacent(pieces.filter(({ area }) => area === 'user')).flatMap((stretch): Marker[] => {
    const length = Math.min(stretch.length, maxBytes);
    const end = endOf(stretch);
    return [
      { area: 'user', offset: end - length, length, side: 'below', reach: end - SECTOR_BYTES },
      { ...stretch, length, side: 'above', reach: cardBytes - SECTOR_BYTES - stretch.offset },
    ];
  });
}

/**
 * Sectors that lie, between them, at every distance from `nearest` to `farthest` from some sector of the marker. If the
 * marker is too short for that, the distances are the multiples of a power of two.
 */
function probeOffsets(marker: Marker, nearest: number, farthest: number): number[] {
  const neededStep = (farthest - nearest + SECTOR_BYTES) / MAX_PROBES;
  const isExhaustive = marker.length >= neededStep;
  const step = isExhaustive ? marker.length : 2 ** Math.ceil(Math.log2(neededStep));
  const offsets: number[] = [];
  for (let distance = isExhaustive ? farthest : farthest - (farthest % step); distance >= nearest; distance -= step) {
    offsets.push(marker.side === 'above' ? marker.offset + distance : endOf(marker) - SECTOR_BYTES - distance);
  }
  return offsets;
}

function planSearches({ pieces, dirty, neededBytes }: WrapScope, cardBytes: number): Search[] {
  const spanBytes = neededBytes / 2;
  // At the square root, writing the marker and reading the sectors take equally long.
  const balancedBytes = Math.min(Math.sqrt(spanBytes * PROBE_COST_BYTES), spanBytes / MIN_PROBES);
  const markerBytes = roundUp(Math.max(balancedBytes, spanBytes / MAX_PROBES), SECTOR_BYTES);
  const longestFirst = (some: readonly Piece[]): Marker[] =>
    markersIn(some, markerBytes, cardBytes).sort((a, b) => b.length - a.length);
  const free = longestFirst(pieces.filter((piece) => dirty.has(piece)));
  const all = longestFirst(pieces);
  const greatestReach = all.reduce((most, { reach }) => Math.max(most, reach), 0);
  const farthest = Math.min(neededBytes - SECTOR_BYTES, greatestReach);
  if (farthest < SMALLEST_WRAP_BYTES) return [];

  const searches: Search[] = [];
  for (let nearest = roundUp(farthest / 2, SECTOR_BYTES); nearest <= farthest; ) {
    const reaches = ({ reach }: Marker): boolean => reach >= nearest;
    const suffices = (marker: Marker): boolean => reaches(marker) && marker.length * MAX_PROBES > farthest - nearest;
    // A marker over bytes that are right already costs writing them again, so that one is as short as it can be.
    const marker = free.find(suffices) ?? all.findLast(suffices) ?? all.find(reaches);
    if (!marker) break;
    const last = Math.min(marker.reach, farthest);
    const outside = (offset: number): boolean => offset < marker.offset || offset >= endOf(marker);
    searches.push({ marker, offsets: probeOffsets(marker, nearest, last).filter(outside) });
    nearest = last + SECTOR_BYTES;
  }
  return searches;
}

/** How far the card can be read. Room beyond `neededBytes` lets a marker in the middle serve for every distance. */
async function readableBytes(card: VerifiableCard, neededBytes: number): Promise<number> {
  for (const share of [1, 1 / 2, 1 / 16]) {
    const bytes = neededBytes + roundUp(neededBytes * share, SECTOR_BYTES);
    if (await card.verifier.reader.fetch({ area: 'user', offset: bytes - SECTOR_BYTES, length: SECTOR_BYTES }))
      return bytes;
  }
  return neededBytes;
}

function filled({ area, offset, length }: Region, byte: number): Piece {
  return { write: 'marker', area, offset, length, content: { kind: 'fill', byte } };
}

/** A place that never takes the marker will not take its own bytes either, and fails the unit then. */
async function mark(card: VerifiableCard, marker: Region, byte: number): Promise<void> {
  for (const part of split(filled(marker, byte), card.staging.pieceBytes)) {
    for (let attempt = 1; attempt <= MARK_ATTEMPTS; attempt++) {
      if ((await card.write(part)) === undefined && (await card.verifier.holdsSample(part))) break;
    }
  }
}

/** Resolves with the offset of a sector that follows what is written to the marker, if there is one. */
async function findAlias(card: VerifiableCard, { marker, offsets }: Search): Promise<number | undefined> {
  // Neither 0x00 nor 0xff, which cards are full of.
  let byte = (card.staging.random(1).readUInt8() % 0xfe) + 1;
  await mark(card, marker, byte);
  for (const offset of offsets) {
    const showsMarker = (): Promise<boolean> =>
      card.verifier.holds(filled({ ...marker, offset, length: SECTOR_BYTES }, byte));
    if (!(await showsMarker())) continue;
    // The sector may have held that value by chance.
    byte = (byte % 0xfe) + 1;
    await mark(card, marker, byte);
    if (await showsMarker()) return offset;
  }
  return undefined;
}

/** Fails a card that wraps. Resolves with the pieces that the search has overwritten, which must be written afterwards. */
export async function checkForWrap(card: VerifiableCard, scope: WrapScope): Promise<Piece[]> {
  if (scope.neededBytes <= SMALLEST_WRAP_BYTES) return [];
  const searches = planSearches(scope, await readableBytes(card, scope.neededBytes));
  for (const search of searches) {
    const alias = await findAlias(card, search);
    if (alias === undefined) continue;
    const { marker } = search;
    throw new UnitFailure(
      'storage-wraps',
      `what is written from ${placeName(marker)} appears at ${hex(alias)}: the card wraps its addresses`,
      {
        hint: 'It is smaller than it claims, or counterfeit. Replace it.',
        details: { area: marker.area, offset: marker.offset, alias },
      },
    );
  }
  return scope.pieces.filter((piece) => searches.some(({ marker }) => overlaps(marker, piece)));
}
