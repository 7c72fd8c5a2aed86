/** Whether a part that its fuses have closed accepts what is stored on it. If not, its ROM waits for a download. */
import type { BootMedium, Chip } from '../rom-contract.js';
import { chipOf } from './chips.js';
import { habRefusal } from './formats/csf.js';
import { readIvt } from './formats/header.js';
import { attempt, bufferSource, from, sourceOf } from './formats/source.js';
import { readFirstStage } from './formats/stages.js';

/** Whether the first stage on `medium` is signed under `keyHash`. */
export function isSignedUnder({ id }: Pick<Chip, 'id'>, medium: BootMedium, keyHash: Buffer): boolean {
  const chip = chipOf(id);
  const area = sourceOf((offset, bytes) => medium.read(offset, bytes));
  const image = from(area, (medium.isBootPartition ? chip.bootPartitionOffset : chip.userAreaOffset) ?? 0);
  const isAccepted = attempt(() => {
    const [part] = readFirstStage(chip, image).parts;
    const ivt = part && readIvt(bufferSource(part.data));
    return ivt && habRefusal(from(bufferSource(part.data), -part.address), ivt, keyHash) === undefined;
  });
  return isAccepted === true;
}
