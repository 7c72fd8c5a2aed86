/** A quick look at whether a board still holds what was once written to it. It writes nothing. */
import { KiB, roundDown, SECTOR_BYTES } from '../core/bytes.js';
import { type Piece, piecesWithin, slice, totalBytes } from '../image/extents/piece.js';
import { endOf } from '../image/extents/regions.js';
import type { RandomAccessWrites } from './media/medium.js';
import type { StoragePlan } from './plan/plan.js';
import { TABLE_WRITE } from './spec.js';
import type { Verifier } from './verifier.js';

const SAMPLES_PER_IMAGE = 16;
const SAMPLE_BYTES = 4 * KiB;

/** Samples that are spread evenly over the bytes of `pieces`. */
export function samplesOf(
  pieces: readonly Piece[],
  count: number = SAMPLES_PER_IMAGE,
  sampleBytes: number = SAMPLE_BYTES,
): Piece[] {
  const stepBytes = Math.max(sampleBytes, roundDown(totalBytes(pieces) / count, SECTOR_BYTES));
  const samples: Piece[] = [];
  let skipBytes = 0;
  for (const piece of pieces) {
    let offset = piece.offset + skipBytes;
    for (; offset < endOf(piece); offset += stepBytes) {
      samples.push(slice(piece, offset, Math.min(offset + sampleBytes, endOf(piece))));
    }
    skipBytes = offset - endOf(piece);
  }
  return samples;
}

/** The recipe's partition table, or the one inside its disk image. */
function tableOf({ sources }: StoragePlan, { body }: RandomAccessWrites): Piece[] {
  const ranges = sources.flatMap(({ content }) => (content.kind === 'image' && content.table?.tableRanges) || []);
  const inImages = ranges.flatMap((range) => piecesWithin(body, { ...range, area: 'user' }));
  return [...body.filter(({ write }) => write === TABLE_WRITE), ...inImages];
}

async function countWrong(verifier: Verifier, pieces: readonly Piece[]): Promise<number> {
  let wrong = 0;
  for (const piece of pieces) if (!(await verifier.holds(piece))) wrong++;
  return wrong;
}

/**
 * Names the first thing that the board has lost, of its boot header, its partition table and its images. A system that
 * has run changes its filesystems, so most samples of an image are enough; a boot loader must match in all.
 */
export async function findLostContent(
  verifier: Verifier,
  plan: StoragePlan,
  writes: RandomAccessWrites,
): Promise<string | undefined> {
  if ((await countWrong(verifier, writes.headers)) > 0) return 'its boot header';
  if ((await countWrong(verifier, tableOf(plan, writes))) > 0) return 'its partition table';
  for (const { name, content } of plan.sources) {
    if (content.kind !== 'image') continue;
    // Zeros prove nothing: a blank eMMC has them too.
    const samples = samplesOf(writes.body.filter((piece) => piece.write === name && piece.content.kind === 'image'));
    const wrong = await countWrong(verifier, samples);
    const isLoader = content.loader !== undefined && !content.table;
    if (wrong > 0 && (isLoader || wrong >= samples.length / 2)) return `"${name}"`;
  }
  return undefined;
}
