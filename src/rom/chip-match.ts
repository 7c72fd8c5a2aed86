/** Which chips a boot image can be for, as far as its format and its addresses show. */
import { hex } from '../core/bytes.js';
import type { BootImage, ContainersImage, ProgramImage } from '../image/boot/boot-image.js';
import { startsImx8FromDram } from '../image/boot/container.js';
import type { RomProgram } from '../image/boot/ivt.js';
import type { SecondStage } from '../image/boot/second-stage.js';
import { SOCS } from '../soc/chips.js';
import type { AddressRange, Soc } from '../soc/soc.js';

const MKIMAGE_32BIT_VERSION = 0x40;

const FORMAT_NAMES: Readonly<Record<Soc['header'], string>> = {
  ivt: 'an IVT',
  'ivt-v1': 'a version 1 header',
  container: 'containers',
  mxs: 'an mxs boot stream',
  egon: 'an Allwinner header',
};

function isIn(range: AddressRange | undefined, address: number): boolean {
  return range !== undefined && address >= range.start && address < range.end;
}

export function isOnChip(soc: Soc, address: number): boolean {
  return soc.onChipRam.some((range) => isIn(range, address));
}

function isInDram(soc: Soc, address: number): boolean {
  return isIn({ start: soc.dramBase, end: soc.dramLoadEnd }, address);
}

function formatOf(image: BootImage): Soc['header'] {
  if (image.kind === 'program') return image.program.version === 1 ? 'ivt-v1' : 'ivt';
  return image.kind === 'containers' ? 'container' : image.kind;
}

function dcdMismatch({ dcd }: RomProgram, soc: Soc): string | undefined {
  const setsUp = (chip: Soc): boolean => dcd?.steps.some(({ address }) => isIn(chip.dramController, address)) ?? false;
  return !setsUp(soc) && SOCS.some(setsUp) ? 'its DCD sets up the DRAM controller of another chip' : undefined;
}

function programMismatch({ program, plugin, barebox, bits }: ProgramImage, soc: Soc): string | undefined {
  if (bits !== undefined && bits !== soc.bits) return `it is ${bits}-bit code`;
  if (plugin && !isOnChip(soc, plugin.address)) return `its plugin loads at ${hex(plugin.address, 8)}`;
  // Nothing sets up the DRAM of a 64-bit chip before its first stage.
  const fits = isOnChip(soc, program.address) || (soc.bits === 32 && isInDram(soc, program.address));
  if (!fits) return `it loads at ${hex(program.address, 8)}`;
  if (soc.bits === 64 && program.version === MKIMAGE_32BIT_VERSION && !barebox) return 'its IVT is for a 32-bit chip';
  return dcdMismatch(program, soc);
}

function containersMismatch({ containers }: ContainersImage, soc: Soc): string | undefined {
  if (!soc.hasSystemController && containers.some(startsImx8FromDram)) return 'it starts a core of an i.MX8 or 8X';
  const addresses = containers.at(-1)?.images.map(({ loadAddress }) => loadAddress) ?? [];
  if (addresses.some((address) => isOnChip(soc, address))) return undefined;
  const others = SOCS.filter(({ header }) => header === 'container');
  const foreign = addresses.find((address) => others.some((other) => isOnChip(other, address)));
  return foreign === undefined ? undefined : `it loads at ${hex(foreign, 8)}`;
}

function secondStageMismatch(stage: SecondStage | undefined, soc: Soc): string | undefined {
  if (stage?.kind === 'ivt') {
    const { program } = stage;
    if (!isInDram(soc, program.address)) return `its second stage loads at ${hex(program.address, 8)}`;
    return soc.bits === 64 ? 'its second stage is for a 32-bit chip' : dcdMismatch(program, soc);
  }
  // An i.MX8M's addresses are all valid on an i.MX6Q.
  if (soc.bits === 32 && stage?.kind === 'fit' && stage.images.some(({ arch }) => arch === 'arm64')) {
    return 'its second stage is 64-bit code';
  }
  const parts = stage?.kind === 'fit' ? stage.images : stage?.kind === 'legacy' ? [stage] : [];
  // Trusted firmware may go to on-chip RAM, but U-Boot itself is always in DRAM.
  const addresses = parts.flatMap(({ loadAddress }) => (loadAddress ? [loadAddress] : []));
  if (addresses.length === 0 || addresses.some((address) => isInDram(soc, address))) return undefined;
  return `its second stage loads at ${hex(Math.max(...addresses), 8)}`;
}

/** What shows that the image is not for `soc`, or undefined if it may be. */
export function mismatchOf(image: BootImage, secondStage: SecondStage | undefined, soc: Soc): string | undefined {
  const format = formatOf(image);
  if (format !== soc.header) return `it has ${FORMAT_NAMES[format]}, and this ROM needs ${FORMAT_NAMES[soc.header]}`;
  if (image.kind === 'program') return programMismatch(image, soc) ?? secondStageMismatch(secondStage, soc);
  if (image.kind !== 'containers') return undefined;
  return containersMismatch(image, soc) ?? secondStageMismatch(secondStage, soc);
}
