/** The library's planning. */
import { toFlashlineError } from '../core/errors.js';
import { defaultFolders } from '../core/folders.js';
import type { ReleaseMark } from '../core/pin.js';
import type { Plan as JobPlan } from '../job/plan.js';
import { planRecipe } from '../job/planner.js';
import type { StageName } from '../job/result.js';
import { openRecipe } from '../recipe/release/open.js';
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
  /** The files of public keys, as for `--trust`. Only a release that one of them has signed is then accepted. */
  readonly trust?: readonly string[];
  /** Default: the command's own cache. */
  readonly cacheDir?: string;
  readonly signal?: AbortSignal;
}

/** A checked recipe whose images have been read. It serves any number of boards, at once or in turn. */
export interface Plan {
  readonly name: string;
  readonly stages: readonly StageName[];
  readonly warnings: readonly string[];
  /** Absent for a recipe that is not in a release. */
  readonly release?: ReleaseMark;
  /** Closes its image files. */
  close(): Promise<void>;
}

export const plans: Handles<Plan, JobPlan> = new Handles('plan()');

/** Reads and checks a recipe or a release, and all its files. It needs no board, and rejects with a `FlashlineError`. */
export async function plan(recipeFile: string, options: PlanOptions = {}): Promise<Plan> {
  const {
    variables = {},
    trust,
    only,
    skip,
    verify,
    allowFuses,
    cacheDir = defaultFolders().cacheDir,
    signal,
  } = options;
  try {
    signal?.throwIfAborted();
    const recipe = await openRecipe(recipeFile, { variables, trust, cacheDir, signal });
    const { name, release } = recipe;
    const inner = await planRecipe(recipe, {
      only,
      skip,
      verify,
      allowFuses,
      cacheDir,
      signal,
    });
    return plans.wrap(
      { name, stages: inner.stages, warnings: inner.warnings, ...(release && { release }), close: inner.close },
      inner,
    );
  } catch (error) {
    throw toFlashlineError(error, signal);
  }
}
