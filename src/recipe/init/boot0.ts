/** Stores a boot loader as uuu's `emmc_all` does: in boot0, at the chip's offset, with the eMMC set to boot from there. */
import { hex } from '../../core/bytes.js';
import type { Soc } from '../../soc/soc.js';
import type { FoundLoader } from './loaders.js';

/** Where a boot loader's file starts in boot0. */
export interface Boot0Place {
  readonly area: 'boot0';
  readonly offset: number;
  /** For `partconf`. NXP's U-Boot has `emmc_ack=1` for the boards that need it. */
  readonly ack: boolean;
  /** What to tell the user if the offset does not suit every chip that the board may have. */
  readonly doubt: string | undefined;
}

/** Undefined if the ROM of these chips does not boot this file from boot0. */
export function placeInBoot0({ header, environment }: FoundLoader, socs: readonly Soc[]): Boot0Place | undefined {
  const [romOffset, ...others] = new Set(socs.flatMap(({ bootOffsets }) => bootOffsets.bootPartition));
  if (romOffset === undefined || romOffset < header.offset) return undefined;
  const elsewhere = socs.filter(({ bootOffsets }) => bootOffsets.bootPartition.some((each) => each !== romOffset));
  const chips = elsewhere.map(({ name }) => name).join(' or ');
  const places = others.map((each) => hex(each)).join(' or ');
  const doubt = `The boot header goes to ${hex(romOffset)} of boot0, but an ${chips} may look at ${places}. Check the chip and its revision.`;
  return {
    area: 'boot0',
    offset: romOffset - header.offset,
    ack: environment?.get('emmc_ack') === '1',
    doubt: others.length > 0 ? doubt : undefined,
  };
}
