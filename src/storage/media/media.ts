/** The media that a board's U-Boot turns out to offer. None of it outlives the connection. */
import type { Random } from '../../core/random.js';
import type { Soc } from '../../soc/soc.js';
import type { BusShare } from '../../uboot/bus-share.js';
import { type Memory, probeMemory } from '../../uboot/memory.js';
import { findDevice } from '../../uboot/mmc-device.js';
import type { UBoot } from '../../uboot/uboot.js';
import type { DeviceSpec } from '../spec.js';
import { Card } from './mmc/card.js';

export interface Media {
  readonly uboot: UBoot;
  /** The RAM and the checkers that all media share. */
  readonly memory: Memory;
  /** The eMMC or SD card. On a board without one, it can be neither written nor read. */
  readonly card: Card;
}

export interface MediaOptions {
  readonly spec: DeviceSpec;
  readonly socs: readonly Soc[];
  readonly share: BusShare;
  readonly random?: Random | undefined;
  /** False if everything goes to partition names, which may be on NAND. */
  readonly needsDevice: boolean;
}

/** Finds out what the U-Boot can do, without writing to the storage. */
export async function probeMedia(
  uboot: UBoot,
  { spec, socs, share, random, needsDevice }: MediaOptions,
): Promise<Media> {
  const device = await findDevice(uboot, spec.mmc, needsDevice);
  const memory = await probeMemory(uboot, share, random, socs, spec.bufferAddress);
  return { uboot, memory, card: await Card.probe(uboot, device, memory, spec.access) };
}
