/** `flash --backup`: saves what a run will overwrite, once the board has passed every check and before the first write. */
import { InputError } from '../../core/errors.js';
import { unsuitable } from '../../uboot/uboot.js';
import type { Plan } from '../plan.js';
import { flashOf } from '../stages/write.js';
import type { Unit } from '../unit.js';
import { BackupFolder } from './folder.js';
import { partsCovering } from './parts.js';
import { backUp } from './run.js';

/** Refuses, before USB is touched, a backup that could not be made. */
export async function checkBackup(plan: Plan, dir: string): Promise<void> {
  if (!plan.stages.includes('write')) {
    throw new InputError('usage', '--backup saves what a run overwrites, and this run writes no storage', {
      hint: 'Leave it out, or use "flashline backup".',
    });
  }
  await BackupFolder.open(dir);
}

/** After a restart the storage may be half written, so a backup that is finished is not made again. */
export async function backUpFirst(unit: Unit): Promise<void> {
  const { plan, options, board, tracker, soFar } = unit;
  if (options.backup === undefined || soFar.backup) return;
  const { pieces, unplaced } = (await flashOf(unit)).footprint();
  if (unplaced.length > 0) {
    throw unsuitable(
      `only U-Boot knows where "${unplaced[0]}" goes, so what it overwrites cannot be saved`,
      'Nothing was written. Leave out that write with --skip, or flash without --backup.',
    );
  }
  const parts = partsCovering(pieces);
  soFar.backup = await backUp({
    ...{ board, parts, pieces, dir: options.backup, recipe: plan.recipe, reporter: tracker, signal: options.signal },
    setsBoot: plan.storage.bootConfig.partconf !== undefined,
    mustReturn: true,
  });
}
