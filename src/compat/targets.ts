/** Sends an image to one of U-Boot's own fastboot targets, keeping clear of the names that it would misread. */
import { asBuffer, formatBytes, hex, MiB, SECTOR_BYTES } from '../core/bytes.js';
import { InputError } from '../core/errors.js';
import type { OnProgress } from '../core/reporter.js';
import { findBootHeader } from '../image/boot/header.js';
import { flatPiece, imagePieces } from '../image/extents/piece.js';
import { readerOf, type ScannedImage } from '../image/extents/scanned-image.js';
import { SPARSE_MAGIC } from '../image/packing/sparse-writer.js';
import type { BusShare } from '../uboot/bus-share.js';
import { flashesNothingTo } from '../uboot/mmc-device.js';
import { isOnNand, loaderOnNand, prepareOwnTarget } from '../uboot/own-targets.js';
import { sendPieces, type Transfer } from '../uboot/send.js';
import { pieceBytesFor, Staging } from '../uboot/staging.js';
import { misplacesSparse, OFFSET_PATCH_LIMIT, type UBoot, unsuitable, writeTimeoutMs } from '../uboot/uboot.js';

/** A boot header lies within this much of a file's start. */
const HEAD_BYTES = MiB;
/** U-Boot is silent while it erases, and a whole eMMC can take minutes. */
export const ERASE_TIMEOUT_MS = 600_000;

/** Whether the target is a byte offset, as the offset patch takes it. */
export function isOffset(target: string): boolean {
  return /^0x[\da-f]+$/i.test(target);
}

/** Refuses the names that mean one thing to one U-Boot and another to the next. */
export function checkTargetName(target: string, verb: 'flash' | 'erase'): void {
  const refuse = (problem: string, hint: string): never => {
    throw new InputError('target-unsafe', `"${target}" ${problem}`, { hint });
  };
  if (!/^[\w.:#+@/-]+$/.test(target)) refuse('is not the name of a partition', 'Check it for stray characters.');
  if (/^\d+(\.\d+)?$/.test(target) || (verb === 'erase' && isOffset(target))) {
    const offset = verb === 'flash' ? ' Write an offset in hexadecimal, with 0x.' : '';
    refuse(
      'may be taken for the first partition of an MMC device',
      `Write 2:0 for all of mmc 2, and 2:1 for its first partition.${offset}`,
    );
  }
  if (isOffset(target) && Number(target) % SECTOR_BYTES !== 0) {
    refuse('is not a multiple of 512', 'An offset counts bytes, and U-Boot writes whole sectors.');
  }
}

/** Elsewhere a sparse image is stored as it came, or in the wrong place. From fb_mmc.c and NXP's fb_fsl_dev.c. */
function decodesSparse(uboot: UBoot, target: string): boolean {
  return !/^(gpt|mbr|mmc\dboot\d|zimage.*)$/i.test(target) && !misplacesSparse(uboot, target);
}

export interface Sending {
  readonly uboot: UBoot;
  readonly share: BusShare;
  /** The device that NXP's targets must be on. */
  readonly mmc?: number | undefined;
  /** Send it in pieces even if one download could hold it. */
  readonly inPieces?: boolean | undefined;
  readonly maxPieceBytes?: number | undefined;
  readonly timeoutMs?: number | undefined;
  readonly onProgress: OnProgress;
}

function send(image: ScannedImage, target: string, form: Transfer['form'], sending: Sending): Promise<void> {
  const { uboot, share, maxPieceBytes = uboot.maxDownloadBytes, timeoutMs, onProgress } = sending;
  const staging = new Staging(uboot.client, share, pieceBytesFor(Math.min(maxPieceBytes, uboot.maxDownloadBytes), 1));
  const start = { write: 'image', area: 'user', offset: form === 'plain' ? Number(target) : 0 } as const;
  return sendPieces(staging, form === 'whole' ? [flatPiece(image)] : imagePieces(start, image), {
    form,
    onProgress,
    flash: ({ offset, length }) =>
      uboot.client.demand(`flash:${form === 'plain' ? hex(offset) : target}`, writeTimeoutMs(length, timeoutMs)),
  });
}

async function sendToOffset(image: ScannedImage, target: string, isPatched: boolean, sending: Sending): Promise<void> {
  if (!isPatched) {
    throw unsuitable(
      `this U-Boot does not take "${target}" for an offset, and might overwrite a partition instead`,
      `"flashline fastboot flash ${target} FILE" reaches that offset by other commands.`,
    );
  }
  if (Number(target) + image.sizeBytes > OFFSET_PATCH_LIMIT) {
    throw unsuitable('the offset patch reaches only the first 2 GiB', 'Load a U-Boot from 2021.04 or later.');
  }
  await send(image, target, 'plain', sending);
}

/** Nothing is read back. */
export async function sendToTarget(image: ScannedImage, target: string, sending: Sending): Promise<void> {
  const { uboot } = sending;
  const { maxDownloadBytes } = uboot;
  const isPatched = await flashesNothingTo(uboot, '0x0');
  if (isOffset(target)) return sendToOffset(image, target, isPatched, sending);
  if (isPatched && target !== 'gpt' && !(target === 'mbr' && image.sizeBytes <= SECTOR_BYTES)) {
    throw unsuitable(`this U-Boot would take "${target}", if it is unknown, for offset 0`, 'Give an offset: 0x400.');
  }
  await prepareOwnTarget(uboot, target, sending.mmc);
  const head = asBuffer(await readerOf(image)(0, HEAD_BYTES));
  if (findBootHeader(head) && (await isOnNand(uboot, target))) throw loaderOnNand(target);
  const startsLikeSparse = head.readUInt32LE() === SPARSE_MAGIC;
  const fits = image.sizeBytes <= maxDownloadBytes;
  if (
    decodesSparse(uboot, target) &&
    (sending.inPieces || image.format.includes('sparse') || startsLikeSparse || !fits)
  ) {
    return send(image, target, 'sparse', sending);
  }
  if (!fits) {
    throw unsuitable(
      `this U-Boot takes "${target}" only in one download, of at most ${formatBytes(maxDownloadBytes)}`,
      `The image has ${formatBytes(image.sizeBytes)}. Check that it is the right one, or write it at an offset.`,
    );
  }
  await send(image, target, 'whole', sending);
}
