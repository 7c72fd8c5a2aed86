/** A plan: all that is known of a run without a board. `planner.ts` makes it, and any number of units share it. */
import { InputError } from '../core/errors.js';
import type { LoadedIdentity } from '../recipe/identity-pools.js';
import type { Recipe } from '../recipe/load.js';
import type { StepSpec } from '../recipe/steps-section.js';
import type { Loader } from '../rom/loader.js';
import type { Soc } from '../soc/soc.js';
import type { StoragePlan } from '../storage/plan/plan.js';
import type { SourceOptions } from '../storage/plan/sources.js';
import type { VerifyMode } from '../storage/spec.js';
import type { FusePlan } from './fuse-plan.js';
import type { StageName } from './result.js';

export interface PlanOptions extends SourceOptions {
  /** Names of writes, steps and stages. */
  readonly only?: readonly string[] | undefined;
  readonly skip?: readonly string[] | undefined;
  /** In place of the recipe's. */
  readonly verify?: VerifyMode | undefined;
  /** The command line's half of the consent to burn fuses, and to permanent steps. */
  readonly allowFuses?: boolean | undefined;
  /** Each unit will be given its shell, so the recipe needs none. */
  readonly hasLink?: boolean | undefined;
  /** The value of PATH, so that a loader's missing program is found now. */
  readonly searchPath?: string | undefined;
  /** The board is in fastboot already, so the loader's files need not exist. */
  readonly withoutLoader?: boolean | undefined;
}

/** What `--only`, `--skip` and `--verify` leave of a recipe. */
export interface Selection {
  readonly stages: readonly StageName[];
  /** The names of the writes that it does or verifies. */
  readonly writes: readonly string[];
  /** In the order in which they run. */
  readonly steps: readonly StepSpec[];
  /** A write, a step or a stage of the recipe is left out, so a pass is no finished board. */
  readonly partial: boolean;
  readonly verify: VerifyMode;
  readonly usesUBoot: boolean;
  readonly usesShell: boolean;
}

export interface Plan extends Selection {
  readonly recipe: Recipe;
  readonly loader: Loader | undefined;
  /** The chips that the board may have. Empty if nothing says. */
  readonly socs: readonly Soc[];
  readonly storage: StoragePlan;
  /** Absent if this selection burns none. */
  readonly fuses: FusePlan | undefined;
  /** Absent if this selection gives out no identity. */
  readonly identity: LoadedIdentity | undefined;
  readonly warnings: readonly string[];
  /** Closes the images. */
  close(): Promise<void>;
}

export function refuseRecipe(where: string, problem: string, hint: string): never {
  throw new InputError('recipe-invalid', `${where}: ${problem}`, { hint });
}
