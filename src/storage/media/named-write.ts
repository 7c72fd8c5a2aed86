/** Writes and reads back a partition that is given by name: see named-partitions.ts. */
import { randomBytes } from 'node:crypto';
import { KiB, SECTOR_BYTES } from '../../core/bytes.js';
import { RunError, UnitFailure } from '../../core/errors.js';
import { type Piece, readPiece, slice, split, totalBytes, without } from '../../image/extents/piece.js';
import { endOf } from '../../image/extents/regions.js';
import { arg } from '../../uboot/shell.js';
import { writeTimeoutMs } from '../../uboot/uboot.js';
import type { Medium } from './mmc.js';
import { loaderOffset, type NamedJob } from './named.js';

const DOWNLOAD_PART_BYTES = 1024 * KiB;

/** The bytes of pieces that follow each other, in parts of a size that a download accepts. */
async function* partsOf(pieces: readonly Piece[]): AsyncGenerator<Uint8Array> {
  const part = Buffer.allocUnsafe(DOWNLOAD_PART_BYTES);
  for (const piece of pieces) {
    for (let offset = piece.offset; offset < endOf(piece); ) {
      const at = offset % part.length;
      const end = Math.min(endOf(piece), offset - at + part.length);
      await readPiece(slice(piece, offset, end), part.subarray(at));
      offset = end;
      if (offset % part.length === 0) yield part;
    }
  }
  const restBytes = totalBytes(pieces) % part.length;
  if (restBytes > 0) yield part.subarray(0, restBytes);
}

function check({ name, partition }: NamedJob, complaint: string | undefined): void {
  if (complaint === undefined) return;
  const message = `U-Boot could not write "${name}" to partition "${partition}": ${complaint}`;
  if (/too large|exceed/.test(complaint)) {
    throw new RunError('storage-too-small', message, { hint: 'Write a partition table with more room first.' });
  }
  if (/cannot find partition|invalid NAND device/.test(complaint)) {
    throw new RunError('partition-unknown', message, { hint: "Check the name against U-Boot's mtdparts." });
  }
  throw new UnitFailure('write-failed', message, {
    hint: 'Flash the unit again. If it fails again, replace its storage.',
  });
}

/** Writes `pieces`, which are the job's or stand in for its first ones. */
export async function writeNamed(medium: Medium, job: NamedJob, pieces: readonly Piece[]): Promise<void> {
  const { staging, uboot } = medium;
  const bytes = totalBytes(pieces);
  medium.device.mmc?.otherCommandTouched();
  if (job.source?.erase)
    await uboot.client.demand(`erase:${job.target}`, writeTimeoutMs((job.partitionBytes ?? bytes) / 10));
  if (job.whole) {
    staging.forget();
    await uboot.client.downloadParts(bytes, partsOf(pieces));
    staging.sentBytes += bytes;
    return check(job, await medium.flash(job.target, 'flash:NAME', writeTimeoutMs(bytes)));
  }
  // The last first: if the partition is too small, nothing has been written, and a boot header comes after its loader.
  const headerEnd = (loaderOffset(job) ?? -SECTOR_BYTES) + SECTOR_BYTES;
  const head = without(pieces, [{ area: 'user', offset: headerEnd, length: Number.POSITIVE_INFINITY }]);
  const rest = without(pieces, [{ area: 'user', offset: 0, length: headerEnd }]);
  for (const piece of [...head, ...rest].flatMap((each) => split(each, staging.pieceBytes)).toReversed()) {
    await staging.sparse(piece);
    check(job, await medium.flash(job.target, 'sparse'));
  }
}

/**
 * Reads a `readable` job back from NAND. Bad blocks shift what follows them, so it is read in one go, into the only RAM
 * that is known to hold it: the download buffer.
 */
export async function holdsNamed(
  { uboot, staging, memory: { download = 0, checker } }: Medium,
  job: NamedJob,
): Promise<boolean> {
  const bytes = totalBytes(job.pieces);
  // Otherwise a read that did nothing would pass, with the bytes that were just sent.
  await staging.send(randomBytes(SECTOR_BYTES));
  const read = `nand read ${arg(download)} ${job.partition} ${arg(bytes)}`;
  if (!(await uboot.shell?.run(read, writeTimeoutMs(bytes)))) return false;
  // The checker may use the start of the buffer, which is checked first.
  for (const piece of job.pieces) if (!(await checker?.matches(download + piece.offset, piece, download))) return false;
  return true;
}
