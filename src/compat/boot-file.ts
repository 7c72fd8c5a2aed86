/** Takes a boot loader out of the file that a script names, which may be a whole disk. */
import { basename } from 'node:path';
import { asBuffer, MiB } from '../core/bytes.js';
import { InputError } from '../core/errors.js';
import { sha256Of } from '../core/pin.js';
import { abilitiesOf } from '../image/boot/abilities.js';
import { readBootImage } from '../image/boot/boot-image.js';
import { readerOf, type ScannedImage } from '../image/extents/scanned-image.js';
import { isOnChip, mismatchOf } from '../rom/chip-match.js';
import type { ImageLoader, SendOptions } from '../rom/loader.js';
import { SOCS } from '../soc/chips.js';

/** meta-freescale puts this, and then the length, behind the boot loader of a disk image (libuuu/rominfo.cpp). */
const TAG = 'UUUBURNXXOEUZX7+A-XY5601QQWWZ';
const DISK_SEARCH_BYTES = 8 * MiB;
/** The most that is held in memory for a boot ROM or an SPL. */
const MAX_BYTES = 256 * MiB;

function badLoader(message: string, hint: string): InputError {
  return new InputError('loader-invalid', message, { hint });
}

/** Whether the image starts as a disk with a partition table does. */
export async function isDisk(image: ScannedImage): Promise<boolean> {
  return asBuffer(await readerOf(image)(510, 2)).readUInt16BE() === 0x55aa;
}

/** The image, or its first `limitBytes`. */
export async function bytesOf(image: ScannedImage, name: string, limitBytes?: number): Promise<Buffer> {
  const length = Math.min(image.sizeBytes, limitBytes ?? image.sizeBytes);
  if (length <= MAX_BYTES) return asBuffer(await readerOf(image)(0, length));
  throw new InputError('file-too-large', `${name} is over the limit of 256 MiB for a boot ROM or an SPL`, {
    hint: 'Name the boot loader itself, or add -scanlimited 0x800000.',
  });
}

/** The boot loader that a disk image marks with Yocto's tag, if it does. */
async function taggedLoader(image: ScannedImage, name: string, limitBytes?: number): Promise<Buffer | undefined> {
  if (!(await isDisk(image))) return undefined;
  const head = await bytesOf(image, name, limitBytes ?? DISK_SEARCH_BYTES);
  const end = head.indexOf(TAG);
  const length = Number.parseInt(head.toString('latin1', end + TAG.length, end + TAG.length + 10), 10);
  return end > 0 && length > 0 && length <= end ? head.subarray(end - length, end) : undefined;
}

/** What `-scanterm` means: of a disk image its tagged boot loader, and undefined for any other file. */
export async function scanTerm(image: ScannedImage, name: string, limitBytes?: number): Promise<Buffer | undefined> {
  const tagged = await taggedLoader(image, name, limitBytes);
  if (tagged || !(await isDisk(image))) return tagged;
  throw badLoader(
    `${name} is a disk image that does not mark where its boot loader ends`,
    "Name the boot loader's own file too: flash.bin, imx-boot or u-boot.imx.",
  );
}

/** The bytes in which a boot ROM's program is looked for. */
export async function bootBytesOf(image: ScannedImage, name: string, limitBytes?: number): Promise<Buffer> {
  const limit = limitBytes ?? ((await isDisk(image)) ? DISK_SEARCH_BYTES : undefined);
  return (await taggedLoader(image, name, limit)) ?? bytesOf(image, name, limit);
}

/** Unlike a recipe's loader, this may be an SPL alone: the script says what follows it. */
export function loaderOf(bytes: Uint8Array, file: string, options: SendOptions): ImageLoader {
  const image = readBootImage(bytes, file);
  if (!image || image.kind === 'egon') {
    throw badLoader(`${file} has no i.MX boot header`, 'Name u-boot.imx, SPL, flash.bin, imx-boot or u-boot.sb.');
  }
  const isSpl = image.kind === 'program' && SOCS.some((soc) => isOnChip(soc, image.program.address));
  const secondStage = image.kind === 'containers' || isSpl ? image.secondStage : undefined;
  const socs = SOCS.filter((soc) => mismatchOf(image, secondStage, soc) === undefined);
  const name = basename(file.replace(/\/\*$/, ''));
  const abilities = abilitiesOf(image.stream, secondStage);
  return { kind: 'image', name, sha256: sha256Of(bytes), socs, image, secondStage, abilities, ...options };
}
