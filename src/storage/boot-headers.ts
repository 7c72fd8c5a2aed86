/** Checks that boot loaders go where the ROM looks, and finds the sectors that decide whether a board boots. */
import { hex, SECTOR_BYTES } from '../core/bytes.js';
import { InputError } from '../core/errors.js';
import { relocateMxsSdHeader } from '../image/boot/mxs.js';
import type { Soc } from '../soc/soc.js';
import type { Placed } from './placement.js';
import { placeName } from './regions.js';
import { AREAS, type Area, type Region, type WriteSpec } from './spec.js';

/** The write that `-b` selects. */
export const BOOTLOADER_WRITE = 'bootloader';

function bootOffsets(socs: readonly Soc[], area: Area): number[] {
  return [...new Set(socs.flatMap((soc) => (area === 'user' ? soc.bootOffsets.user : soc.bootOffsets.bootPartition)))];
}

/** Every sector in which one of these chips may look for a boot header. */
export function romSectors(socs: readonly Soc[]): Region[] {
  return AREAS.flatMap((area) => bootOffsets(socs, area).map((offset) => ({ area, offset, length: SECTOR_BYTES })));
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
  const inRomsPlace = (write: WriteSpec): boolean =>
    write.name !== name &&
    write.content.kind === 'image' &&
    write.partition === undefined &&
    (write.name === BOOTLOADER_WRITE || bootOffsets(socs, write.area).includes(write.offset));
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
