/** Writes to partitions that the board knows by name, where U-Boot cannot say at which offset they lie. */
import { formatBytes, KiB, SECTOR_BYTES } from '../core/bytes.js';
import { RunError, UnitFailure } from '../core/errors.js';
import { SPARSE_MAGIC } from '../image/sparse-writer.js';
import { flashesNothingTo } from './board/device.js';
import type { Medium } from './board/medium.js';
import { arg, RESULT_VARIABLE } from './board/uboot.js';
import type { NamedWrite } from './layout.js';
import { type Piece, readPiece, slice, split, totalBytes } from './piece.js';
import { endOf } from './regions.js';
import type { NamedRegion } from './table.js';

/** The slowest write or erase that is waited for, where one command does it all. */
const SLOWEST_BYTES_PER_MS = 1000;
const BASE_TIMEOUT_MS = 24_000;
const DOWNLOAD_PART_BYTES = 1024 * KiB;
/** Releases whose sparse code misplaces data. No probe shows that, so here the version is believed, to refuse. */
const BAD_SPARSE_RELEASE = /U-Boot (2014\.|2016\.0[1-5])/;

/** A named write that this U-Boot can do. */
export interface NamedJob extends NamedWrite {
  readonly target: string;
  /** In one raw download, which NAND needs. Otherwise as sparse pieces. */
  readonly whole: boolean;
  /** Reading back is possible, from NAND. */
  readonly readable: boolean;
  readonly partitionBytes: number | undefined;
}

/** Asks the board's table for a partition's place. */
export async function locatePartition({ device: { mmc } }: Medium, name: string): Promise<NamedRegion | undefined> {
  // U-Boot tries a name as a number first, and reads a leading 0 as octal.
  if (!mmc || name.startsWith('0') || !(await mmc.select('user'))) return undefined;
  const sectors = (what: string): Promise<number | undefined> =>
    mmc.shell.number(`part ${what} mmc ${mmc.device} ${name} ${RESULT_VARIABLE}`);
  const start = await sectors('start');
  const size = start === undefined ? undefined : await sectors('size');
  return start !== undefined && size
    ? { name, area: 'user', offset: start * SECTOR_BYTES, length: size * SECTOR_BYTES }
    : undefined;
}

async function isOneRawDownload({ pieces }: NamedWrite, maxDownloadBytes: number): Promise<boolean> {
  const [first, last] = [pieces[0], pieces.at(-1)];
  if (!first || !last || totalBytes(pieces) !== endOf(last) || endOf(last) > maxDownloadBytes) return false;
  // U-Boot would decode bytes that merely start like a sparse image.
  return (await readPiece(slice(first, 0, 4))).readUInt32LE() !== SPARSE_MAGIC;
}

/** Checks, without writing, that the board knows the partition and that the write fits. */
export async function prepareNamed(medium: Medium, write: NamedWrite): Promise<NamedJob> {
  const { uboot, device, memory } = medium;
  const { name, partition, pieces } = write;
  if (medium.access === 'offset-patch') {
    throw new RunError('uboot-unsuitable', `this U-Boot would take "${partition}", if it is unknown, for offset 0`, {
      hint: `Define the partition under "partitions", or give "${name}" an offset.`,
    });
  }
  // The device's own table comes first. A bare name that looks like a number would mean another device's partition 1.
  const onDevice = device.sparseTarget('user') ? [`${device.number}#${partition}`] : [];
  const isNumber = /^(0x)?[\da-f]+(\.[\da-f]*)?$/i.test(partition);
  let target: string | undefined;
  let partitionBytes: number | undefined;
  for (const each of [...onDevice, ...(isNumber ? [] : [partition])]) {
    partitionBytes = await uboot.client.getNumber(`partition-size:${each}`);
    if (partitionBytes === undefined && !(await flashesNothingTo(uboot, each))) continue;
    target = each;
    break;
  }
  device.mmc?.otherCommandTouched();
  if (target === undefined) {
    throw new RunError('partition-unknown', `the board knows no partition "${partition}", for the write "${name}"`, {
      hint: 'Check the name, or define the partition under "partitions" so that the table is written too.',
    });
  }
  const whole = await isOneRawDownload(write, uboot.maxDownloadBytes);
  const neededBytes = Math.max(...write.claims.map(endOf));
  // Some releases give the size in blocks or modulo 4 GiB, so it proves only that a write fits. U-Boot refuses a raw
  // download that does not, before writing any of it.
  if (!whole && (partitionBytes ?? Number.POSITIVE_INFINITY) * (onDevice.length > 0 ? 1 : SECTOR_BYTES) < neededBytes) {
    throw new RunError(
      'storage-too-small',
      `"${name}" takes ${formatBytes(neededBytes)}, more than the board's partition "${partition}"`,
      {
        hint: 'Write a partition table with more room first.',
      },
    );
  }
  if (
    !whole &&
    (BAD_SPARSE_RELEASE.test(uboot.version) || (uboot.family === 'nxp' && /^(boot|misc)/.test(partition)))
  ) {
    throw new RunError(
      'uboot-unsuitable',
      `"${name}" needs sparse images, which this U-Boot mishandles for "${partition}"`,
      {
        hint: `Write a whole image of at most ${formatBytes(uboot.maxDownloadBytes)}, or load a current U-Boot.`,
      },
    );
  }
  const fitsRam =
    whole &&
    memory.checker &&
    memory.download !== undefined &&
    2 * totalBytes(pieces) + medium.staging.pieceBytes < uboot.maxDownloadBytes;
  const readable = Boolean(
    fitsRam && memory.checker?.name !== 'cmp' && (await uboot.shell?.run('nand info')) && target === partition,
  );
  return { ...write, target, whole, readable, partitionBytes };
}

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

function timeoutFor(bytes: number): number {
  return BASE_TIMEOUT_MS + bytes / SLOWEST_BYTES_PER_MS;
}

function check({ name, partition }: NamedJob, complaint: string | undefined): void {
  if (complaint === undefined) return;
  const message = `U-Boot could not write "${name}" to partition "${partition}": ${complaint}`;
  if (/too large|exceed/.test(complaint)) {
    throw new RunError('storage-too-small', message, { hint: 'Write a partition table with more room first.' });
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
    await uboot.client.demand(`erase:${job.target}`, timeoutFor((job.partitionBytes ?? bytes) / 10));
  if (job.whole) {
    staging.forget();
    await uboot.client.downloadParts(bytes, partsOf(pieces));
    staging.sentBytes += bytes;
    return check(job, await medium.flash(job.target, 'flash:NAME', timeoutFor(bytes)));
  }
  // The last first: if the partition is too small, nothing has been written.
  for (const piece of pieces.flatMap((each) => split(each, staging.pieceBytes)).toReversed()) {
    await staging.sparse(piece);
    check(job, await medium.flash(job.target, 'sparse'));
  }
}

/** Reads a `readable` job back from NAND, into the half of the buffer that the download did not reach. */
export async function holdsNamed(
  { uboot, memory: { download = 0, checker } }: Medium,
  job: NamedJob,
): Promise<boolean> {
  const bytes = totalBytes(job.pieces);
  const address = download + bytes;
  if (!(await uboot.shell?.run(`nand read ${arg(address)} ${job.partition} ${arg(bytes)}`))) return false;
  // Backwards, since a checker may overwrite what lies after a piece.
  for (const piece of job.pieces.toReversed())
    if (!(await checker?.matches(address + piece.offset, piece))) return false;
  return true;
}
