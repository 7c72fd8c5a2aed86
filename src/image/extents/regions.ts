/** Arithmetic on ranges of a board's storage. */
import { hex } from '../../core/bytes.js';
import type { ByteRange } from './scanned-image.js';

export const AREAS = ['user', 'boot0', 'boot1'] as const;

/** The hardware partitions of an eMMC. U-Boot numbers them in this order. An SD card has only the first. */
export type Area = (typeof AREAS)[number];

/** Bytes of one area. */
export interface Region extends ByteRange {
  readonly area: Area;
}

export function endOf(region: ByteRange): number {
  return region.offset + region.length;
}

/** How many bytes the two have in common. */
export function sharedBytes(a: Region, b: Region): number {
  return a.area === b.area ? Math.max(0, Math.min(endOf(a), endOf(b)) - Math.max(a.offset, b.offset)) : 0;
}

export function overlaps(a: Region, b: Region): boolean {
  return sharedBytes(a, b) > 0;
}

export function contains(outer: Region, inner: Region): boolean {
  return sharedBytes(outer, inner) === inner.length;
}

/** Orders regions by area, then by offset. */
export function byPosition(a: Region, b: Region): number {
  return AREAS.indexOf(a.area) - AREAS.indexOf(b.area) || a.offset - b.offset;
}

/** The unbroken stretches that regions without overlaps make up, in order. */
export function joinAdjacent(regions: readonly Region[]): Region[] {
  const stretches: { area: Region['area']; offset: number; length: number }[] = [];
  for (const { area, offset, length } of regions.toSorted(byPosition)) {
    const last = stretches.at(-1);
    if (last?.area === area && endOf(last) === offset) last.length += length;
    else stretches.push({ area, offset, length });
  }
  return stretches;
}

/** `byte 0x400`, or `byte 0x400 of boot0`. */
export function placeName({ area, offset }: Pick<Region, 'area' | 'offset'>): string {
  return `byte ${hex(offset)}${area === 'user' ? '' : ` of ${area}`}`;
}
