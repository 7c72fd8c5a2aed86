/** The fuses that a plan burns, and the storage that must be seen on the board before that. */
import type { Recipe } from '../recipe/load.js';
import type { Soc } from '../soc/soc.js';
import { type Clearance, checkClosing } from '../storage/plan/closing.js';
import { fuseWords, type PlannedWord } from '../storage/plan/fuse-words.js';
import { planStorage, type StoragePlan, type StoragePlanOptions } from '../storage/plan/plan.js';
import { secureBootFuses } from '../storage/plan/secure-boot.js';
import { located } from '../storage/plan/sources.js';
import { TABLE_WRITE, type UnitValues } from '../storage/spec.js';

export interface FusePlan {
  /** In the order of burning, for an imaginary unit. */
  readonly words: readonly PlannedWord[];
  /** Every write of the recipe, whatever the selection. */
  readonly storage: StoragePlan;
  /** The selection leaves writes out, so this stage compares the board with `storage` itself. */
  readonly comparesFirst: boolean;
  readonly warnings: readonly string[];
  close(): Promise<void>;
}

/** The recipe, with the fuses that its `secureBoot` stands for among the others. */
export async function withSecureBoot(recipe: Recipe): Promise<Recipe> {
  const { secureBoot, soc, fuses, locate } = recipe;
  if (!secureBoot || !soc) return recipe;
  return {
    ...recipe,
    fuses: [...fuses, ...(await secureBootFuses(secureBoot, soc))],
    locate: (section) => locate(section === 'fuses' ? 'secureBoot' : section),
  };
}

/** One unit's words, and those that its chip must hold already. */
export async function unitWords(
  recipe: Recipe,
  { layout }: StoragePlan,
  soc: Soc,
  unit: UnitValues,
): Promise<Clearance & { words: PlannedWord[] }> {
  const words = fuseWords(recipe.fuses, soc, unit);
  if (!soc.fuseMap) return { words, keyHash: [], warnings: [] };
  try {
    const provesKeyHash = recipe.secureBoot !== undefined;
    return { words, ...(await checkClosing(words, soc.fuseMap, layout, { provesKeyHash })) };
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
    const { words, warnings } = await unitWords(recipe, storage, soc, options.sampleUnit);
    return { words, storage, comparesFirst, warnings, close };
  } catch (error) {
    await close();
    throw error;
  }
}
