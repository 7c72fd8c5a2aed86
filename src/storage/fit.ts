/** Fits a plan to the board in front of us, and refuses before any write what cannot be done safely on it. */
import { hasCode, messageOf } from '../core/errors.js';
import type { Soc } from '../soc/soc.js';
import { unsuitable } from '../uboot/uboot.js';
import type { Media } from './media/media.js';
import type { MediumWrites } from './media/medium.js';
import { boardReader, unknownPartition } from './media/mmc/fat.js';
import { locatePartitions } from './media/mmc/locate-partition.js';
import { checkAccess, diskBytesFor, fitMmc, tooSmall } from './media/mmc.js';
import { fitNamed } from './media/named.js';
import { layOut } from './plan/layout.js';
import type { StoragePlan } from './plan/plan.js';
import type { UnitValues } from './spec.js';

/** A row for each medium. It takes its share of the layout, and refuses what it cannot write. */
const MEDIA = [fitMmc, fitNamed];

export async function fitToBoard(
  media: Media,
  plan: StoragePlan,
  socs: readonly Soc[],
  unit: UnitValues,
): Promise<MediumWrites[]> {
  checkAccess(media.card, plan.layout.body.slice(0, 1));
  const { named, unplacedFiles, keptNames } = plan.layout;
  const writtenNames = [...named, ...unplacedFiles].map(({ partition }) => partition);
  const boardPartitions = await locatePartitions(media.card, [...writtenNames, ...keptNames]);
  const diskBytes = await diskBytesFor(media.card, plan);
  const readBoard = boardReader(media.card);
  const layout = await layOut(plan, { socs, diskBytes, unit, boardPartitions, readBoard }).catch((error: unknown) => {
    // All this passed on the imaginary disk.
    const lacksRoom = hasCode(error, 'partition-layout', 'image-too-large');
    throw lacksRoom ? tooSmall(`on this board, ${messageOf(error)}`) : error;
  });

  const [unplaced] = layout.unplacedFiles;
  if (unplaced) throw unknownPartition(unplaced);
  const [keptName] = layout.keptNames;
  const [byName] = layout.named;
  if ((keptName !== undefined && layout.body.length > 0) || (byName && layout.kept.length > 0)) {
    throw unsuitable(
      `this U-Boot cannot tell where partition "${keptName ?? byName?.partition}" lies, so "keep" cannot be honoured`,
      'Check the name, give offsets instead, or load a U-Boot with CONFIG_CMD_PART and CONFIG_FASTBOOT_UUU_SUPPORT.',
    );
  }
  const writes: MediumWrites[] = [];
  for (const fitMedium of MEDIA) writes.push(...(await fitMedium(media, plan, layout)));
  return writes;
}
