/** The library's planning. */
import { toFlashlineError } from '../core/errors.js';
import { defaultFolders } from '../core/folders.js';
import type { Plan as JobPlan } from '../job/plan.js';
import { planRecipe } from '../job/planner.js';
import type { StageName } from '../job/result.js';
import { loadRecipe } from '../recipe/load.js';
import { Handles } from './handles.js';

export interface PlanOptions {
  /** Values for the recipe's `${NAME}`. The environment is not read: pass `process.env` for that. */
  readonly variables?: Readonly<Record<string, string | undefined>>;
  /** Names of writes and stages, as for `--only` and `--skip`. */
  readonly only?: readonly string[];
  readonly skip?: readonly string[];
  /** In place of the recipe's. */
  readonly verify?: 'required' | 'auto' | 'off';
  /** Consents to the recipe's fuses, as `--allow-fuses` does. */
  readonly allowFuses?: boolean;
  /** Default: the command's own cache. */
  readonly cacheDir?: string;
  readonly signal?: AbortSignal;
}

/** A checked recipe whose images have been read. It serves any number of boards, at once or in turn. */
export interface Plan {
  readonly name: string;
  readonly stages: readonly StageName[];
  readonly warnings: readonly string[];
  /** Closes its image files. */
  close(): Promise<void>;
}

export const plans: Handles<Plan, JobPlan> = new Handles('plan()');

/** Reads and checks a recipe and all its files. It needs no board, and rejects with a `FlashlineError`. */
export async function plan(recipeFile: string, options: PlanOptions = {}): Promise<Plan> {
  const { variables, only, skip, verify, allowFuses, cacheDir = defaultFolders().cacheDir, signal } = options;
  try {
    signal?.throwIfAborted();
    const inner = await planRecipe(await loadRecipe(recipeFile, variables), {
      only,
      skip,
      verify,
      allowFuses,
      cacheDir,
      signal,
    });
    return plans.wrap(
      { name: inner.recipe.name, stages: inner.stages, warnings: inner.warnings, close: inner.close },
      inner,
    );
  } catch (error) {
    throw toFlashlineError(error, signal);
  }
}
