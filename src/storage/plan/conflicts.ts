/** Refuses writes that would spoil each other, a partition, or what the recipe says to keep. */
import { hex } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { type Piece, without } from '../../image/extents/piece.js';
import { contains, endOf, overlaps, placeName, type Region } from '../../image/extents/regions.js';
import { TABLE_WRITE } from '../spec.js';
import type { Placed } from './placement.js';
import { startsTheDisk } from './sources.js';
import type { NamedRegion } from './table.js';

function firstShared(a: Region, b: Region): string {
  return placeName({ area: a.area, offset: Math.max(a.offset, b.offset) });
}

/** A write's claims, without the padding that it leaves to a partition table. */
function neededBy({ claims, spared = [] }: Placed): readonly Region[] {
  const spans = claims.map((claim): Piece => ({ ...claim, write: '', content: { kind: 'fill', byte: 0 } }));
  return without(spans, spared);
}

/** A padded boot loader starts the disk too, but leaves the table to another write. */
function isWholeDisk({ source, spared }: Placed): boolean {
  return source?.content.kind === 'image' && startsTheDisk(source) && !spared;
}

/** Each write may overlap an earlier one only if it says `overlay`. */
export function checkOverlaps(writes: readonly Placed[]): void {
  const earlier: { name: string; claim: Region }[] = [];
  for (const write of writes) {
    const { name, origin, source } = write;
    for (const claim of neededBy(write)) {
      const other = earlier.find((each) => overlaps(each.claim, claim) && (each.name === name || !source?.overlay));
      earlier.push({ name, claim });
      if (!other) continue;
      throw new InputError(
        'writes-overlap',
        `${origin}: "${name}" overlaps "${other.name}" at ${firstShared(claim, other.claim)}`,
        {
          hint:
            other.name === TABLE_WRITE
              ? 'Move the write. A GPT\'s entries can be moved too, with "partitions.entriesOffset".'
              : `"${other.name}" ends at ${hex(endOf(other.claim))}. Move one of them, or say "overlay: true" on the later one.`,
        },
      );
    }
  }
}

/** A write by offset lies wholly inside a partition or wholly outside: a boot loader must not grow into the first. */
export function checkBorders(write: Placed, partitions: readonly NamedRegion[]): void {
  const { name, origin, source, claims } = write;
  if (!source || source.overlay || source.content.kind === 'fill') return;
  for (const claim of claims) {
    const crossed = partitions.find((partition) => overlaps(partition, claim) && !contains(partition, claim));
    if (!crossed || isWholeDisk(write)) continue;
    const span = `${hex(claim.offset)} to ${hex(endOf(claim))}`;
    throw new InputError(
      'writes-overlap',
      `${origin}: "${name}" (${span}) crosses the edge of partition "${crossed.name}"`,
      {
        hint: `That partition spans ${hex(crossed.offset)} to ${hex(endOf(crossed))}. Move the partition or the write.`,
      },
    );
  }
}

/**
 * A fill or a whole-disk image is written around what is kept. Anything else would be of no use with a hole in it, and
 * so would a partition table or a boot header.
 */
export function checkKept(write: Placed, kept: readonly Region[], vital: readonly Region[]): void {
  const { name, origin, source } = write;
  const goesAround = source?.content.kind === 'fill' || isWholeDisk(write);
  for (const claim of goesAround ? vital : neededBy(write)) {
    const hit = kept.find((region) => overlaps(region, claim));
    if (!hit) continue;
    throw new InputError(
      'keep-overlap',
      `${origin}: "${name}" needs ${firstShared(claim, hit)}, which "keep" protects`,
      {
        hint: 'Move the write, leave it out with --skip, or narrow what is kept.',
      },
    );
  }
}
