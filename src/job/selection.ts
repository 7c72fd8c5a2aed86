/** Works out which stages, writes and steps `--only` and `--skip` leave. */
import { InputError } from '../core/errors.js';
import { suggest } from '../core/suggest.js';
import type { Recipe } from '../recipe/load.js';
import type { StepSpec } from '../recipe/steps-section.js';
import { TABLE_WRITE, type VerifyMode } from '../storage/spec.js';
import { type PlanOptions, refuseRecipe, type Selection } from './plan.js';
import type { StageName } from './result.js';
import { STAGES } from './run.js';
import { hasWorkInUBoot } from './stages/load.js';
import { valuesUsedBy } from './unit-values.js';

const STAGE_NAMES = STAGES.map(({ name }) => name);

/** The stages for which the recipe has something to do. */
function stagesOf(recipe: Recipe, writes: readonly string[]): StageName[] {
  return STAGES.filter((stage) => stage.appliesTo(recipe, writes)).map(({ name }) => name);
}

function verifyMode(recipe: Recipe, wanted: ReadonlySet<StageName>, options: PlanOptions): VerifyMode {
  const mode = options.verify ?? recipe.verify ?? 'auto';
  if (!wanted.has('write')) return 'required';
  if (wanted.has('verify')) return mode;
  if (mode !== 'required') return 'off';
  refuseRecipe(recipe.locate('verify'), 'verification is required, so it cannot be skipped', 'Use --verify off.');
}

function resolveNames(typed: readonly string[], names: readonly string[], verb: string): string[] {
  return typed.map((name) => {
    const found = names.find((known) => known.toLowerCase() === name.trim().toLowerCase());
    if (found !== undefined) return found;
    throw new InputError('selection-unknown', `this recipe has no write, step or stage "${name}" to ${verb}`, {
      hint: suggest(name, names),
    });
  });
}

function isAfterBoot({ when }: StepSpec): boolean {
  return when === 'booted' || when === 'last';
}

export function select(recipe: Recipe, options: PlanOptions): Selection {
  const allWrites = [...(recipe.storage.table ? [TABLE_WRITE] : []), ...recipe.storage.writes.map(({ name }) => name)];
  const ownNames = [...allWrites, ...recipe.steps.map(({ name }) => name)];
  const names = [...ownNames, ...STAGE_NAMES];
  const only = options.only && resolveNames(options.only, names, 'select');
  const skip = resolveNames(options.skip ?? [], names, 'skip');
  // A write or a step may be called "boot". The name then does not mean the stage.
  const named = (list: readonly string[], stage: StageName): boolean =>
    list.includes(stage) && !ownNames.includes(stage);

  const onlyWrites = allWrites.filter((name) => only?.includes(name));
  const writes = (onlyWrites.length > 0 ? onlyWrites : allWrites).filter((name) => !skip.includes(name));
  const wanted = new Set(stagesOf(recipe, writes));
  const hadBoot = wanted.has('boot');
  if (only) {
    const writing = named(only, 'write') || onlyWrites.length > 0;
    const implied: Partial<Record<StageName, boolean>> = { write: writing, verify: writing };
    for (const stage of wanted) if (!named(only, stage) && !implied[stage]) wanted.delete(stage);
  }
  for (const stage of wanted) if (named(skip, stage)) wanted.delete(stage);

  const isChosen = ({ name }: StepSpec): boolean =>
    (!only || named(only, 'steps') || only.includes(name)) && !named(skip, 'steps') && !skip.includes(name);
  const staysInUBoot = hadBoot && named(skip, 'boot');
  const steps = recipe.steps.filter((step) => isChosen(step) && !(staysInUBoot && isAfterBoot(step)));
  if (steps.length > 0) wanted.add('steps');
  else wanted.delete('steps');
  // Only U-Boot can tell which unit a board is.
  const needsUBoot = (step: StepSpec): boolean =>
    step.kind === 'uboot' || (valuesUsedBy(step).length > 0 && hasWorkInUBoot(recipe, allWrites));

  // Whatever happens in U-Boot needs it loaded, and a board that was in U-Boot must boot before its shell is used.
  const usesUBoot = STAGES.some(({ name, needs }) => wanted.has(name) && needs === 'uboot') || steps.some(needsUBoot);
  const afterBoot = STAGES.filter(({ name, needs }) => wanted.has(name) && needs === 'booted');
  if (usesUBoot && !named(skip, 'load')) wanted.add('load');
  for (const { name } of usesUBoot && hadBoot ? afterBoot : []) {
    if (named(skip, 'boot')) wanted.delete(name);
    else wanted.add('boot');
  }
  if (usesUBoot && hadBoot && steps.some(isAfterBoot)) wanted.add('boot');
  const stages = STAGE_NAMES.filter((stage) => wanted.has(stage));
  const asksForLoad = only !== undefined && named(only, 'load') && stages.length > 0;
  if (stages.every((stage) => stage === 'load') && !asksForLoad) {
    const subject = only || skip.length > 0 ? 'this selection leaves' : `the recipe "${recipe.name}" has`;
    const hint =
      allWrites.length > 0
        ? `Its writes are: ${allWrites.join(', ')}.`
        : 'Give it "write", "steps" or "audio". To load a boot loader only, use "flashline boot".';
    throw new InputError('nothing-to-do', `${subject} nothing to do`, { hint });
  }
  // Loading is only a means: a board that is in fastboot already misses nothing without it.
  const lacksStage = stagesOf(recipe, allWrites).some((stage) => stage !== 'load' && !wanted.has(stage));
  const verify = verifyMode(recipe, wanted, options);
  const runsOnBoard = steps.some(({ kind }) => kind === 'run' || kind === 'put');
  return {
    stages: stages.filter((stage) => stage !== 'verify' || verify !== 'off'),
    verify,
    usesUBoot,
    usesShell: wanted.has('boot') || runsOnBoard || afterBoot.some(({ name }) => wanted.has(name)),
    writes: wanted.has('write') || wanted.has('verify') ? writes : [],
    steps,
    partial: lacksStage || writes.length < allWrites.length || steps.length < recipe.steps.length,
  };
}
