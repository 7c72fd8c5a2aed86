/** What differs between the fastboots of mainline, old mainline and NXP's fork, and the writing that they share. */
import { roundDown, roundUp, SECTOR_BYTES } from '../../core/bytes.js';
import type { MmcController } from '../emmc/controller.js';
import type { Machine } from '../uboot/machine.js';
import { gptWrites, readGpt } from '../uboot/partition-table.js';
import type { Extent } from './sparse.js';

/** The last download. */
export interface Download {
  readonly address: number;
  readonly bytes: number;
}

/** Its methods return replies, such as `OKAY0.4`. */
export interface Dialect {
  bufferAddress(): number;
  /** `INFO` lines, if any, then the final reply. */
  getvar(name: string): string[];
  flash(name: string, download: Download): string;
  erase(name: string): string;
  /** A `UCmd` has succeeded. */
  commandRan?(): void;
}

/** Where the buffer is at first. */
export function builtInBuffer({ features, hardware }: Machine): number {
  return features.bufferAddress ?? hardware.chip.bufferAddress;
}

/** Writes whole sectors, so the last one ends with whatever follows the download in RAM. */
export function writeRaw(machine: Machine, mmc: MmcController, download: Download, offset: number): boolean {
  return mmc.write(offset, machine.hardware.ram.borrow(download.address, roundUp(download.bytes, SECTOR_BYTES)));
}

/** Erases the whole erase groups in `target`. Its edges survive. */
export function eraseInward(mmc: MmcController, { offset, bytes }: Extent): boolean {
  const start = roundUp(offset, mmc.card.eraseGroupBytes);
  const end = roundDown(offset + bytes, mmc.card.eraseGroupBytes);
  return end <= start || mmc.erase(start, end - start);
}

/** Writes the protective MBR and both copies of the GPT that was downloaded. */
export function writeGpt(
  machine: Machine,
  mmc: MmcController,
  { address }: Download,
  lastSector?: number,
): 'written' | 'invalid' | 'failed' {
  const read = (offset: number, bytes: number): Buffer => machine.hardware.ram.read(address + offset, bytes);
  const gpt = readGpt(read, mmc.bytes);
  if (!gpt) return 'invalid';
  const writes = [{ offset: 0, data: read(0, SECTOR_BYTES) }, ...gptWrites(gpt, lastSector)];
  return writes.every(({ offset, data }) => offset >= 0 && mmc.write(offset, data)) ? 'written' : 'failed';
}
