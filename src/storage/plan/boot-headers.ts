/** Checks that boot loaders go where the ROM looks, and finds the sectors that decide whether a board boots. */
import path from 'node:path';
import { asBuffer, hex, KiB, MiB, SECTOR_BYTES } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { isContainerAt } from '../../image/boot/container.js';
import { isDeviceTreeAt } from '../../image/boot/fit.js';
import { relocateMxsSdHeader } from '../../image/boot/mxs.js';
import { AREAS, type Area, placeName, type Region } from '../../image/extents/regions.js';
import { readerOf } from '../../image/extents/scanned-image.js';
import type { Soc } from '../../soc/soc.js';
import type { WriteSpec } from '../spec.js';
import type { Placed } from './placement.js';
import type { Source } from './sources.js';

/** The write that `-b` selects. */
export const BOOTLOADER_WRITE = 'bootloader';

/** A later stage lies before a disk's first partition, or is one of the first files in it. */
const STAGE_SEARCH_BYTES = 16 * MiB;
const FIT_HEAD_BYTES = 4 * KiB;
/** The header of `u-boot.img`, from U-Boot's include/image.h. */
const LEGACY = { magic: 0x2705_1956, osOffset: 28, osUBoot: 17 } as const;

function bootOffsets(socs: readonly Soc[], area: Area): number[] {
  return [...new Set(socs.flatMap((soc) => (area === 'user' ? soc.bootOffsets.user : soc.bootOffsets.bootPartition)))];
}

/** Every sector in which one of these chips may look for a boot header. */
export function romSectors(socs: readonly Soc[]): Region[] {
  return AREAS.flatMap((area) => bootOffsets(socs, area).map((offset) => ({ area, offset, length: SECTOR_BYTES })));
}

/** Whether the write, going by its name and place alone, is what the ROM loads. */
export function isInRomsPlace(write: WriteSpec, socs: readonly Soc[]): boolean {
  return (
    (write.content.kind === 'image' || write.content.kind === 'unit-image') &&
    write.partition === undefined &&
    (write.name === BOOTLOADER_WRITE || bootOffsets(socs, write.area).includes(write.offset))
  );
}

/** Whether U-Boot proper starts at `offset`, in one of the forms that an SPL loads. */
function isLaterStageAt(bytes: Buffer, offset: number): boolean {
  if (bytes.readUInt32BE(offset) === LEGACY.magic) return bytes[offset + LEGACY.osOffset] === LEGACY.osUBoot;
  if (!isDeviceTreeAt(bytes, offset)) return isContainerAt(bytes, offset);
  // A FIT names its parts before any large data. A kernel's has no such names.
  const head = bytes.toString('latin1', offset, offset + FIT_HEAD_BYTES);
  return head.includes('images\0') && /u-?boot|\batf\b|arm-trusted-firmware/i.test(head);
}

/** Whether the write is a stage of the boot loader, or a disk or filesystem with one near its start. */
export async function holdsLoaderStage({ name, content }: Source): Promise<boolean> {
  if (content.kind !== 'image') return false;
  // A bare u-boot.bin has no header to go by.
  if (content.loader || /^u-?boot(-proper)?$/i.test(name) || /^u-boot.*\.bin$/i.test(path.basename(content.path)))
    return true;
  const read = readerOf(content.image);
  for (let start = 0; start < Math.min(content.image.sizeBytes, STAGE_SEARCH_BYTES); start += MiB) {
    const bytes = asBuffer(await read(start, MiB + FIT_HEAD_BYTES));
    const end = Math.min(MiB, bytes.length - LEGACY.osOffset);
    for (let offset = 0; offset < end; offset += SECTOR_BYTES) if (isLaterStageAt(bytes, offset)) return true;
  }
  return false;
}

/**
 * The sector in which the ROM will find this write's boot loader, if it has one for the ROM. `recipeWrites` tells a
 * misplaced loader from a spare copy or a later stage, which may lie anywhere once another write is in the ROM's place.
 */
export function bootSectorOf(
  placed: Placed,
  socs: readonly Soc[],
  recipeWrites: readonly WriteSpec[],
): Region | undefined {
  const { source, claims, name, origin } = placed;
  const [claim] = claims;
  if (source?.content.kind !== 'image' || !source.content.loader || !claim) return undefined;
  const { loader, raw } = source.content;
  const sector = { area: claim.area, offset: claim.offset + loader.offset, length: SECTOR_BYTES };
  const refuse = (problem: string, hint: string): never => {
    throw new InputError('boot-offset', `${origin}: "${name}" ${problem}`, { hint });
  };

  if (loader.kind === 'mxs' && !raw)
    refuse('is an .sb file, which boots only over USB', 'Store u-boot.sd, made by "mxsboot sd".');
  if (
    loader.kind === 'mxs-sd' &&
    !Buffer.from(loader.sector).equals(relocateMxsSdHeader(loader.sector, sector.offset))
  ) {
    refuse(
      `has a u-boot.sd header that was not made for ${placeName(sector)}`,
      `Start its partition at 1MiB, or make it with "mxsboot -p ${sector.offset / SECTOR_BYTES} sd".`,
    );
  }
  const offsets = bootOffsets(socs, claim.area);
  if (offsets.length === 0 || offsets.includes(sector.offset)) return sector;
  const inRomsPlace = (write: WriteSpec): boolean => write.name !== name && isInRomsPlace(write, socs);
  if (raw || (name !== BOOTLOADER_WRITE && (source.partition !== undefined || recipeWrites.some(inRomsPlace))))
    return undefined;
  const wanted = offsets.map((offset) => offset - loader.offset).filter((offset) => offset >= 0);
  return refuse(
    `puts its boot header at ${placeName(sector)}, but the ROM of ${socs.map((soc) => soc.name).join(' or ')} looks at ${offsets.map((offset) => hex(offset)).join(' or ')}`,
    wanted[0] === undefined || source.content.table
      ? 'This image was built for another chip.'
      : `Write it at "offset: ${hex(wanted[0])}". For a copy that the ROM is not meant to find, say "raw: true".`,
  );
}
