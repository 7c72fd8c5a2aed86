/** The `fuses` stage. Nothing is burnt until every write of the recipe has been seen on the board in this run. */
import { codeOf, messageOf, UnitFailure } from '../core/errors.js';
import type { Recipe } from '../recipe/load.js';
import type { Soc } from '../soc/soc.js';
import { FuseBox } from '../storage/board/fuses.js';
import type { Medium } from '../storage/board/medium.js';
import { checkClosing } from '../storage/closing.js';
import { fitToBoard } from '../storage/fit.js';
import { Flash } from '../storage/flash.js';
import { type FuseWord, fuseWords, type PlannedWord } from '../storage/fuse-words.js';
import { planStorage, type StoragePlan, type StoragePlanOptions } from '../storage/plan.js';
import type { StorageListener } from '../storage/report.js';
import { located } from '../storage/sources.js';
import { TABLE_WRITE, type UnitValues } from '../storage/spec.js';
import type { StageFacts } from './result.js';

export interface FusePlan {
  readonly recipe: Recipe;
  /** In the order of burning, for an imaginary unit. */
  readonly words: readonly PlannedWord[];
  /** Every write of the recipe, whatever the selection. */
  readonly storage: StoragePlan;
  /** The selection leaves writes out, so this stage compares the board with `storage` itself. */
  readonly comparesFirst: boolean;
  close(): Promise<void>;
}

/** Fuses that have been inspected, and may be burnt. */
export interface PreparedFuses {
  readonly burn: () => Promise<StageFacts>;
}

/** One unit's words, and those that its chip must hold already. */
async function unitWords(
  recipe: Recipe,
  { layout }: StoragePlan,
  soc: Soc,
  unit: UnitValues,
): Promise<{ words: PlannedWord[]; keyHash: FuseWord[] }> {
  const words = fuseWords(recipe.fuses, soc, unit);
  try {
    return { words, keyHash: soc.fuseMap ? await checkClosing(words, soc.fuseMap, layout) : [] };
  } catch (error) {
    throw located(recipe.locate('fuses'), error);
  }
}

/** `selection` is the plan of the writes that the run does or verifies, and `options` are those that made it. */
export async function planFuses(
  recipe: Recipe,
  soc: Soc,
  selection: StoragePlan,
  options: StoragePlanOptions,
): Promise<FusePlan> {
  const all = [...(recipe.storage.table ? [TABLE_WRITE] : []), ...recipe.storage.writes.map(({ name }) => name)];
  const comparesFirst = all.some((name) => !options.selected.includes(name));
  const storage = comparesFirst ? await planStorage(recipe.storage, { ...options, selected: all }) : selection;
  const close = async (): Promise<void> => (comparesFirst ? storage.close() : undefined);
  try {
    const { words } = await unitWords(recipe, storage, soc, options.sampleUnit);
    return { recipe, words, storage, comparesFirst, close };
  } catch (error) {
    await close();
    throw error;
  }
}

interface FuseUnit {
  readonly medium: Medium;
  readonly soc: Soc;
  readonly values: UnitValues;
  readonly listener: StorageListener;
}

async function compareStorage(storage: StoragePlan, { medium, soc, values, listener }: FuseUnit): Promise<void> {
  listener.step('comparing');
  const fitted = await fitToBoard(medium, storage, [soc], values);
  // Nothing is set here, so what counts is the boot partition that the eMMC has, not the one that the recipe asks for.
  const flash = await Flash.prepare(medium, { ...storage, bootConfig: {} }, fitted, 'required', listener);
  try {
    await flash.compare();
  } catch (error) {
    if (codeOf(error) !== 'verify-mismatch') throw error;
    throw new UnitFailure('verify-mismatch', `no fuse was burnt, since ${messageOf(error)}`, {
      hint: 'The board is not flashed with this recipe, or has changed its storage by booting. Run the whole recipe.',
      cause: error,
    });
  }
}

/** Refuses, before any write, a chip that cannot take the unit's fuses. */
export async function prepareFuses(plan: FusePlan, unit: FuseUnit): Promise<PreparedFuses> {
  const { words, keyHash } = await unitWords(plan.recipe, plan.storage, unit.soc, unit.values);
  const box = await FuseBox.inspect(unit.medium, unit.soc, words, keyHash);
  return {
    async burn() {
      if (plan.comparesFirst) await compareStorage(plan.storage, unit);
      const burntWords = await box.burn();
      return { burntWords, summary: burntWords > 0 ? `${burntWords} burnt and read back` : 'already burnt' };
    },
  };
}
