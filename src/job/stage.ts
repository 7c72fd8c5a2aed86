/** What a stage is. `run.ts` lists them, and `stages/` has a file for each. */
import type { Recipe } from '../recipe/load.js';
import type { Plan, PlanOptions, Selection } from './plan.js';
import type { Findings, StageName } from './result.js';
import type { Unit } from './unit.js';
import type { UnitOptions } from './unit-options.js';

/** The three checks come in this order, and all before the first write. */
export interface Stage {
  readonly name: StageName;
  /** The state in which the stage finds the board. For `steps`, that depends on the step. */
  readonly needs?: 'uboot' | 'booted';
  /** A stage that runs at several points is listed at each. All entries but one are further parts, which only run. */
  readonly isFurtherPart?: boolean;
  /** It runs before any stage's `checkBoard`, so it must not change the board. */
  readonly precedesChecks?: boolean;
  /** `restart` connects again, and starts over from the first stage. */
  readonly onLinkLoss: 'restart' | 'fail';
  /** Whether the recipe has something for it to do. `writes` are the names of the writes that are selected. */
  appliesTo(recipe: Recipe, writes: readonly string[]): boolean;
  /** Whether the plan has something for this part to do. Yes, unless given. */
  hasWork?(plan: Plan): boolean;
  /** Refuses a recipe or a selection, when the plan is made. Returns warnings. */
  checkRecipe?(recipe: Recipe, selection: Selection, options: PlanOptions): readonly string[];
  /** Refuses a caller that does not offer what the stage needs, before USB is touched. */
  checkOptions?(plan: Plan, options: Omit<UnitOptions, 'place'>): void;
  /** Refuses this board or this unit. It runs again after a restart. */
  checkBoard?(unit: Unit): Promise<unknown>;
  run(unit: Unit): Promise<Findings>;
}
