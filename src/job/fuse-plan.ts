/** The fuses that a plan burns, and the storage that must be seen on the board before that. */
import type { Recipe } from '../recipe/load.js';
import type { Soc } from '../soc/soc.js';
import { checkClosing } from '../storage/plan/closing.js';
import { fuseWords, type PlannedWord } from '../storage/plan/fuse-words.js';
import { planStorage, type StoragePlan, type StoragePlanOptions } from '../storage/plan/plan.js';
import { located } from '../storage/plan/sources.js';
import { TABLE_WRITE, type UnitValues } from '../storage/spec.js';
import type { FuseWord } from '../uboot/fuses.js';

export interface FusePlan {
  /** In the order of burning, for an imaginary unit. */
  readonly words: readonly PlannedWord[];
  /** Every write of the recipe, whatever the selection. */
  readonly storage: StoragePlan;
  /** The selection leaves writes out, so this stage compares the board with `storage` itself. */
  readonly comparesFirst: boolean;
  close(): Promise<void>;
}

/** One unit's words, and those that its chip must hold already. */
export async function unitWords(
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
    return { words, storage, comparesFirst, close };
  } catch (error) {
    await close();
    throw error;
  }
}
