/** Prepares writes to partitions that the board knows by name, where U-Boot cannot say at which offset they lie. */
import { formatBytes, SECTOR_BYTES } from '../../core/bytes.js';
import { RunError } from '../../core/errors.js';
import { readPiece, slice, totalBytes } from '../../image/extents/piece.js';
import { endOf } from '../../image/extents/regions.js';
import { SPARSE_MAGIC } from '../../image/packing/sparse-writer.js';
import { flashesNothingTo } from '../../uboot/mmc-device.js';
import { targetBytes } from '../../uboot/nand-build.js';
import { isOnNand, loaderOnNand, prepareOwnTarget } from '../../uboot/own-targets.js';
import { misplacesSparse } from '../../uboot/uboot.js';
import type { NamedWrite } from '../plan/layout.js';
import type { Medium } from './mmc.js';

/** A named write that this U-Boot can do. */
export interface NamedJob extends NamedWrite {
  readonly target: string;
  /** In one raw download, which NAND needs. Otherwise as sparse pieces. */
  readonly whole: boolean;
  /** Reading back is possible, from NAND. */
  readonly readable: boolean;
  readonly partitionBytes: number | undefined;
}

async function isOneRawDownload({ pieces }: NamedWrite, maxDownloadBytes: number): Promise<boolean> {
  const [first, last] = [pieces[0], pieces.at(-1)];
  if (!first || !last || totalBytes(pieces) !== endOf(last) || endOf(last) > maxDownloadBytes) return false;
  // U-Boot would decode bytes that merely start like a sparse image.
  return (await readPiece(slice(first, 0, 4))).readUInt32LE() !== SPARSE_MAGIC;
}

/** Where the boot header lies in a named write that is a boot loader. */
export function loaderOffset({ source }: NamedWrite): number | undefined {
  return source?.content.kind === 'image' && source.offset === 0 ? source.content.loader?.offset : undefined;
}

interface Target {
  readonly target: string;
  readonly partitionBytes: number | undefined;
  readonly isNand: boolean;
}

async function findTarget({ uboot, device }: Medium, { name, partition }: NamedWrite): Promise<Target> {
  const { client, quirks } = uboot;
  if (quirks.targetsFollowVariables) await prepareOwnTarget(uboot, partition, device.number);
  device.mmc?.otherCommandTouched();
  const onDevice = `${device.number}#${partition}`;
  const inTable = device.sparseTarget('user') && (await client.getNumber(`partition-size:${onDevice}`));
  if (typeof inTable === 'number') return { target: onDevice, partitionBytes: inTable, isNand: false };

  // A bare name that looks like a number would mean some device's first partition.
  const isNumber = /^(0x)?[\da-f]+(\.[\da-f]*)?$/i.test(partition) && quirks.namesDevices;
  const size = isNumber ? undefined : await targetBytes(uboot, partition);
  if (size === undefined && !(await flashesNothingTo(uboot, partition))) {
    throw new RunError('partition-unknown', `the board knows no partition "${partition}", for the write "${name}"`, {
      hint: 'Check the name, or define the partition under "partitions" so that the table is written too. If a GPT has just replaced an MBR, restart U-Boot.',
    });
  }
  const isNand = await isOnNand(uboot, partition);
  if (!isNand && !quirks.targetsFollowVariables && (await device.hasRival())) {
    throw new RunError(
      'storage-ambiguous',
      `U-Boot knows a partition "${partition}", but it may be on another MMC device`,
      {
        hint: 'Take the other card out, or define the partition under "partitions".',
      },
    );
  }
  return { target: partition, partitionBytes: size === 'unknown' ? undefined : size, isNand };
}

/** Checks, without writing, that the board knows the partition and that the write can be done. */
export async function prepareNamed(medium: Medium, write: NamedWrite): Promise<NamedJob> {
  const { uboot, memory } = medium;
  const { name, partition } = write;
  if (medium.access === 'offset-patch') {
    throw new RunError('uboot-unsuitable', `this U-Boot would take "${partition}", if it is unknown, for offset 0`, {
      hint: `Define the partition under "partitions", or give "${name}" an offset.`,
    });
  }
  const { target, partitionBytes, isNand } = await findTarget(medium, write);
  if (isNand && loaderOffset(write) !== undefined) throw loaderOnNand(partition);
  const bufferBytes = Math.min(uboot.maxDownloadBytes, uboot.quirks.trustedBufferBytes ?? Number.POSITIVE_INFINITY);
  // NAND needs sparse blocks of its own page size, which U-Boot does not tell.
  const takesSparse = !isNand && !write.source?.erase && !misplacesSparse(uboot, partition);
  const whole =
    (await isOneRawDownload(write, bufferBytes)) &&
    !(takesSparse && target !== partition && loaderOffset(write) !== undefined);
  if (!whole && !takesSparse) {
    throw new RunError(
      'uboot-unsuitable',
      `"${name}" needs sparse images, which this U-Boot cannot be trusted with for "${partition}"`,
      {
        hint: `Write one whole image of at most ${formatBytes(bufferBytes)}, with no bmap, or load a U-Boot with a larger buffer.`,
      },
    );
  }
  const neededBytes = Math.max(...write.claims.map(endOf));
  // Releases that take only bare names may give the size in blocks. U-Boot refuses a raw download that is too large.
  if (
    !whole &&
    (partitionBytes ?? Number.POSITIVE_INFINITY) * (target === partition ? SECTOR_BYTES : 1) < neededBytes
  ) {
    throw new RunError(
      'storage-too-small',
      `"${name}" takes ${formatBytes(neededBytes)}, more than the board's partition "${partition}"`,
      {
        hint: 'Write a partition table with more room first.',
      },
    );
  }
  const hasCrc = memory.checker !== undefined && memory.checker.name !== 'cmp';
  const readable = isNand && memory.download !== undefined && hasCrc;
  return { ...write, target, whole, readable, partitionBytes };
}
