/** Where in DRAM an SPL is sent its second stage. From U-Boot's f_sdp.c and configs/. */
import { KiB, MiB, roundUp } from '../core/bytes.js';
import { LEGACY_HEADER_BYTES, type SecondStage } from '../image/boot/second-stage.js';
import type { AddressRange, Soc } from '../soc/soc.js';

/** Tells the SPL to use its CONFIG_SDP_LOADADDR. Half of the boards leave that unset, so it is the last resort. */
const SPL_DEFAULT = 0;
const FIRST_CHOICE_BYTES = 4 * MiB;
/** The SPL keeps headers right below a part, and a device tree right above it. */
const MARGIN_BYTES = 512 * KiB;
/** The SPL's own heap and data, from the base of DRAM. */
const SPL_DATA: Readonly<Record<Soc['bits'], AddressRange>> = {
  32: { start: 0x0820_0000, end: 0x0b50_0000 },
  64: { start: 0x0220_0000, end: 0x0230_0000 },
};

/** The address to write the stage to, and then to jump to. */
export function splAddressOf(stage: SecondStage, soc: Soc | undefined): number {
  // The SPL runs a legacy image where it lies.
  if (stage.kind === 'legacy') return Math.max(stage.loadAddress - LEGACY_HEADER_BYTES, 0);
  // It calls the entry that an IVT names, and runs no DCD.
  if (stage.kind === 'ivt') return stage.program.address;
  if (stage.kind === 'container' || !soc) return SPL_DEFAULT;

  // It copies the parts of a FIT to their addresses, so the FIT must lie clear of them all.
  const taken = stage.images.flatMap(({ loadAddress, sizeBytes }): AddressRange[] =>
    loadAddress === undefined
      ? []
      : [{ start: loadAddress - MARGIN_BYTES, end: loadAddress + sizeBytes + MARGIN_BYTES }],
  );
  taken.push({ start: soc.dramBase + SPL_DATA[soc.bits].start, end: soc.dramBase + SPL_DATA[soc.bits].end });
  let address = soc.dramBase + FIRST_CHOICE_BYTES;
  for (const { start, end } of taken.sort((a, b) => a.start - b.start)) {
    if (address < end && address + stage.bytes.length > start) address = roundUp(end, MiB);
  }
  return address + stage.bytes.length <= soc.dramLoadEnd ? address : SPL_DEFAULT;
}
