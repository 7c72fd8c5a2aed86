/**
 * Where a run has put the unit's own files, and files in FAT partitions. The record keeps that, so that a board which
 * has passed can be looked at without the files, which may be gone.
 */
import { KiB } from '../core/bytes.js';
import { crcOf, type Piece, slice } from '../image/extents/piece.js';
import type { Region } from '../image/extents/regions.js';
import type { StoragePlan } from './plan/plan.js';
import type { Source } from './plan/sources.js';
import type { Verifier } from './verifier.js';

const SAMPLE_BYTES = 64 * KiB;

export interface FileMark extends Region {
  readonly write: string;
  /** Of the first `SAMPLE_BYTES`, where they are the unit's own. */
  readonly crc32?: number;
}

export function isUnitsOwn({ content }: Source): boolean {
  return content.kind === 'unit-image' || (content.kind === 'image' && content.image.isPrivate === true);
}

function isMarked(source: Source): boolean {
  return isUnitsOwn(source) || source.fatPath !== undefined;
}

export async function marksOf({ sources }: StoragePlan, pieces: readonly Piece[]): Promise<FileMark[]> {
  const marks: FileMark[] = [];
  for (const source of sources.filter(isMarked)) {
    for (const piece of pieces.filter(({ write }) => write === source.name)) {
      const { write, area, offset, length, content } = piece;
      // A filesystem's own sectors change whenever it is mounted.
      const isContent = isUnitsOwn(source) && content.kind !== 'bytes';
      const sample = slice(piece, offset, offset + Math.min(length, SAMPLE_BYTES));
      marks.push({ write, area, offset, length, ...(isContent && { crc32: await crcOf(sample) }) });
    }
  }
  return marks;
}

/** The plan without the writes that marks stand for. */
export function withoutMarked(plan: StoragePlan): StoragePlan {
  return { ...plan, sources: plan.sources.filter((source) => !isMarked(source)), fatFiles: [] };
}

/** Whether the board holds what the mark says, or undefined if this U-Boot cannot tell. */
export async function holdsMark(verifier: Verifier | undefined, mark: FileMark): Promise<boolean | undefined> {
  if (mark.crc32 === undefined) return true;
  return verifier?.holdsCrc({ ...mark, length: Math.min(mark.length, SAMPLE_BYTES) }, mark.crc32);
}
