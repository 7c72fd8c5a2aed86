/** Whether a board would boot from what is stored on it. */
import type { BootMedium, Chip } from '../rom-contract.js';
import { chipOf, type RomChip } from './chips.js';
import { habRefusal } from './formats/csf.js';
import { readIvt } from './formats/header.js';
import { sbOffsetOn } from './formats/sb.js';
import { attempt, BadImage, bufferSource, from, type Source, sourceOf } from './formats/source.js';
import { hasBootHeader, readFirstStage, readSecondStage } from './formats/stages.js';

/**
 * `none`: the ROM finds no header and waits for a download. `partial`: it starts an image whose rest is missing or
 * damaged, so the board neither boots nor falls back. A real loader with an IVT has no checksum: it counts as
 * `partial` only when its entry is blank or its second stage is bad.
 */
export type BootImageState = 'none' | 'partial' | 'complete';

function headerOffset(chip: RomChip, medium: BootMedium, area: Source): number | undefined {
  if (medium.isBootPartition) return chip.bootPartitionOffset;
  if (chip.format !== 'sb') return chip.userAreaOffset;
  const offset = attempt(() => sbOffsetOn(area));
  return offset instanceof BadImage ? undefined : offset;
}

function isComplete(chip: RomChip, image: Source): boolean {
  const first = attempt(() => readFirstStage(chip, image));
  if (first instanceof BadImage) return false;
  if (!first.needsSecondStage) return true;
  const offsets = chip.format === 'container' ? [first.end] : chip.secondStageOffsets;
  return offsets.some((offset) => !(attempt(() => readSecondStage(from(image, offset))) instanceof BadImage));
}

function isSignedUnder(chip: RomChip, image: Source, keyHash: Buffer): boolean {
  const isAccepted = attempt(() => {
    const [part] = readFirstStage(chip, image).parts;
    const ivt = part && readIvt(bufferSource(part.data));
    return ivt && habRefusal(from(bufferSource(part.data), -part.address), ivt, keyHash) === undefined;
  });
  return isAccepted === true;
}

/** What the chip's ROM finds on `medium`. A part that its fuses have closed takes only what is signed under `keyHash`. */
export function bootImageState({ id }: Pick<Chip, 'id'>, medium: BootMedium, keyHash?: Buffer): BootImageState {
  const chip = chipOf(id);
  const area = sourceOf((offset, bytes) => (offset < medium.bytes ? medium.read(offset, bytes) : Buffer.alloc(0)));
  const offset = headerOffset(chip, medium, area);
  if (offset === undefined || !hasBootHeader(chip, from(area, offset))) return 'none';
  if (keyHash && !isSignedUnder(chip, from(area, offset), keyHash)) return 'none';
  return isComplete(chip, from(area, offset)) ? 'complete' : 'partial';
}
