/** Partitions that the board knows by name, where U-Boot cannot say at which offset they lie. They may be on NAND. */
import { formatBytes, SECTOR_BYTES } from '../../core/bytes.js';
import { RunError, UnitFailure } from '../../core/errors.js';
import { fillPieces, readPiece, slice, totalBytes, without } from '../../image/extents/piece.js';
import { endOf } from '../../image/extents/regions.js';
import type { ByteRange } from '../../image/extents/scanned-image.js';
import { SPARSE_MAGIC } from '../../image/packing/sparse-writer.js';
import { flashesNothingTo } from '../../uboot/mmc-device.js';
import { targetBytes } from '../../uboot/nand-build.js';
import { isOnNand, loaderOnNand, prepareOwnTarget } from '../../uboot/own-targets.js';
import { sendPieces } from '../../uboot/send.js';
import { arg } from '../../uboot/shell.js';
import { misplacesSparse, unsuitable, writeTimeoutMs } from '../../uboot/uboot.js';
import type { Layout, NamedWrite } from '../plan/layout.js';
import type { StoragePlan } from '../plan/plan.js';
import type { Media } from './media.js';
import type { MediumWrites, SequentialMedium } from './medium.js';
import type { Card } from './mmc/card.js';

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

async function findTarget({ uboot, device }: Card, { name, partition }: NamedWrite): Promise<Target> {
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
async function checkNamed({ uboot, card }: Media, write: NamedWrite): Promise<Target & { readonly whole: boolean }> {
  const { name, partition } = write;
  if (card.access === 'offset-patch') {
    throw unsuitable(
      `this U-Boot would take "${partition}", if it is unknown, for offset 0`,
      `Define the partition under "partitions", or give "${name}" an offset.`,
    );
  }
  const { target, partitionBytes, isNand } = await findTarget(card, write);
  if (isNand && loaderOffset(write) !== undefined) throw loaderOnNand(partition);
  const bufferBytes = Math.min(uboot.maxDownloadBytes, uboot.quirks.trustedBufferBytes ?? Number.POSITIVE_INFINITY);
  // NAND needs sparse blocks of its own page size, which U-Boot does not tell.
  const takesSparse = !isNand && !write.source?.erase && !misplacesSparse(uboot, partition);
  const whole =
    (await isOneRawDownload(write, bufferBytes)) &&
    !(takesSparse && target !== partition && loaderOffset(write) !== undefined);
  if (!whole && !takesSparse) {
    throw unsuitable(
      `"${name}" needs sparse images, which this U-Boot cannot be trusted with for "${partition}"`,
      `Write one whole image of at most ${formatBytes(bufferBytes)}, with no bmap, or load a U-Boot with a larger buffer.`,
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
  return { target, partitionBytes, isNand, whole };
}

function check({ name, partition }: NamedWrite, complaint: string | undefined): void {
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

/**
 * Bad blocks shift what follows them, so NAND is read in one go, into the only RAM that is known to hold it: the download
 * buffer. That rules out `cmp`, which needs the buffer itself.
 */
function nandVerifier({ uboot, memory }: Media, { name, partition, pieces }: NamedWrite): SequentialMedium['verifier'] {
  const { staging, download, checker } = memory;
  if (download === undefined || !checker || checker.name === 'cmp') return undefined;
  return {
    async holds() {
      const bytes = totalBytes(pieces);
      // Otherwise a read that did nothing would pass, with the bytes that were just sent.
      await staging.send(staging.random(SECTOR_BYTES));
      const read = `nand read ${arg(download)} ${partition} ${arg(bytes)}`;
      if (!(await uboot.shell?.run(read, writeTimeoutMs(bytes)))) return false;
      // The checker may use the start of the buffer, which is checked first.
      for (const piece of pieces) if (!(await checker.matches(download + piece.offset, piece, download))) return false;
      return true;
    },
    mismatch: () =>
      new UnitFailure('verify-mismatch', `"${name}" reads back wrong from partition "${partition}"`, {
        hint: 'NAND must be erased first: say "erase: true" on the write. If it does, replace the chip.',
        details: { write: name },
      }),
  };
}

/** A boot loader that must go in one download counts as a header from end to end. */
function splitOffHeader(write: NamedWrite, whole: boolean): Pick<MediumWrites, 'body' | 'headers' | 'blanks'> {
  const { name, pieces } = write;
  const offset = loaderOffset(write);
  if (offset === undefined) return { body: pieces, headers: [], blanks: [] };
  const head = { area: 'user', offset: 0, length: offset + SECTOR_BYTES } as const;
  const blanks = fillPieces({ ...head, write: name }, 0, head.length);
  if (whole) return { body: [], headers: pieces, blanks };
  const rest = { ...head, offset: head.length, length: Number.POSITIVE_INFINITY };
  return { body: without(pieces, [head]), headers: without(pieces, [rest]), blanks };
}

async function fitPartition(media: Media, write: NamedWrite): Promise<MediumWrites> {
  const { uboot, memory, card } = media;
  const { target, partitionBytes, isNand, whole } = await checkNamed(media, write);
  const flash = async ({ length }: ByteRange): Promise<void> => {
    const [method, timeoutMs] = whole ? ['flash:NAME', writeTimeoutMs(length)] : ['sparse'];
    check(write, await memory.staging.flash(target, method, timeoutMs));
  };
  const medium: SequentialMedium = {
    verifier: isNand ? nandVerifier(media, write) : undefined,
    async write(pieces) {
      card.device.mmc?.otherCommandTouched();
      const eraseMs = writeTimeoutMs((partitionBytes ?? totalBytes(pieces)) / 10);
      if (write.source?.erase) await uboot.client.demand(`erase:${target}`, eraseMs);
      await sendPieces(memory.staging, pieces, { form: whole ? 'whole' : 'sparse', flash });
    },
  };
  return { kind: 'sequential', name: write.name, medium, ...splitOffHeader(write, whole) };
}

/** Each partition is a medium of its own, whose offsets count from its start. */
export async function fitNamed(media: Media, _plan: StoragePlan, { named }: Layout): Promise<MediumWrites[]> {
  const writes: MediumWrites[] = [];
  for (const write of named) writes.push(await fitPartition(media, write));
  return writes;
}
