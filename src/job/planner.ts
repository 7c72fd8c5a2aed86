/** Makes a plan, checking everything that can be checked without a board. */
import { type LoadedIdentity, loadIdentity } from '../recipe/identity-pools.js';
import type { Recipe } from '../recipe/load.js';
import { needsShell } from '../recipe/steps-section.js';
import type { Loader } from '../rom/loader.js';
import { loaderWarnings } from '../rom/loader-advice.js';
import { prepareLoader } from '../rom/prepare-loader.js';
import { checkUartLoader } from '../rom/uart.js';
import { fuseWords } from '../storage/plan/fuse-words.js';
import { planStorage } from '../storage/plan/plan.js';
import { located } from '../storage/plan/sources.js';
import { type FusePlan, planFuses, withSecureBoot } from './fuse-plan.js';
import { type Plan, type PlanOptions, refuseRecipe, type Selection } from './plan.js';
import { STAGES } from './run.js';
import { select } from './selection.js';
import { checkSteps } from './steps/check.js';
import { checkValues, unitValues, type ValueUser, valuesUsedBy, valueUsersOf } from './unit-values.js';

function checkShell(recipe: Recipe, { steps }: Selection, hasLink: boolean | undefined): void {
  if (recipe.shell?.kind === 'local') {
    refuseRecipe(
      recipe.locate('shell'),
      '"local" would test this computer, not the board',
      'Only "flashline audio test" accepts it.',
    );
  }
  if (!recipe.shell && !hasLink) {
    const step = steps.find(needsShell);
    if (step) {
      const otherwise =
        step.kind === 'host' || step.kind === 'ask' ? 'give it "when: last"' : `pass --skip ${step.name}`;
      refuseRecipe(
        step.origin,
        `the step "${step.name}" needs a way to reach the booted board`,
        `Add a "shell" section, or ${otherwise}.`,
      );
    }
    refuseRecipe(
      recipe.locate('audio'),
      'the audio test needs a way to reach the board',
      'Add a "shell" section, or pass --skip audio,boot.',
    );
  }
}

async function loaderOf({ loader: spec, locate }: Recipe, searchPath: string | undefined): Promise<Loader | undefined> {
  if (!spec) return undefined;
  try {
    const loader = await prepareLoader({ ...spec, searchPath });
    if (spec.uart !== undefined) checkUartLoader(loader);
    return loader;
  } catch (error) {
    throw located(locate('loader'), error);
  }
}

function mayHaveConsole(recipe: Recipe, options: PlanOptions): boolean {
  return options.hasLink === true || recipe.console !== undefined || recipe.shell?.kind === 'serial';
}

/** Leaves out a pool whose values only skipped writes or fuses would store: the record would name what the board lacks. */
function poolsInUse(pools: LoadedIdentity, recipe: Recipe, selected: readonly ValueUser[]): LoadedIdentity | undefined {
  const isLeftOut = (kind: 'serial' | 'mac'): boolean => {
    const usesKind = (user: ValueUser): boolean => valuesUsedBy(user).some((name) => name.startsWith(kind));
    return valueUsersOf(recipe).some(usesKind) && !selected.some(usesKind);
  };
  const serial = isLeftOut('serial') ? undefined : pools.serial;
  const mac = isLeftOut('mac') ? undefined : pools.mac;
  return serial || mac ? { ...pools, serial, mac, scans: pools.scans && serial !== undefined } : undefined;
}

export async function planRecipe(typed: Recipe, options: PlanOptions): Promise<Plan> {
  const recipe = await withSecureBoot(typed);
  const selection = select(recipe, options);
  const { stages } = selection;
  if (selection.usesShell) checkShell(recipe, selection, options.hasLink);
  await checkSteps(recipe, selection.steps, options);
  const stageWarnings = STAGES.filter(({ name }) => stages.includes(name)).flatMap(
    (stage) => stage.checkRecipe?.(recipe, selection, options) ?? [],
  );

  const pools = recipe.identity && (await loadIdentity(recipe.identity, recipe.dir));
  const sampleUnit = unitValues(pools?.sample ?? {});
  checkValues(valueUsersOf(recipe), sampleUnit);
  if (recipe.soc) fuseWords(recipe.fuses, recipe.soc, sampleUnit);
  const [burns, writes] = [stages.includes('fuses'), stages.includes('write')];
  // Every write is checked before a burn, selected or not.
  const stored = burns
    ? [...recipe.storage.writes, ...recipe.fuses]
    : recipe.storage.writes.filter(({ name }) => selection.writes.includes(name));
  const users = [...stored, ...selection.steps];
  const holdsIdentity = (user: ValueUser): boolean => valuesUsedBy(user).length > 0;
  const usesIdentity = users.some(holdsIdentity);
  if (stored.some(holdsIdentity) && !burns && !writes) {
    refuseRecipe(
      recipe.locate('identity'),
      'a write that holds the identity cannot be verified alone',
      'Leave that write out with --skip.',
    );
  }

  const loader =
    stages.includes('load') && !options.withoutLoader ? await loaderOf(recipe, options.searchPath) : undefined;
  const socs = recipe.soc ? [recipe.soc] : (loader?.socs ?? []);
  const storageOptions = { ...options, selected: selection.writes, socs, sampleUnit, onlyCompares: !writes };
  const storage = await planStorage(recipe.storage, storageOptions);
  let fuses: FusePlan | undefined;
  try {
    if (burns && recipe.soc) fuses = await planFuses(recipe, recipe.soc, storage, storageOptions);
  } catch (error) {
    await storage.close();
    throw error;
  }
  return {
    ...selection,
    recipe,
    verify: burns ? 'required' : selection.verify,
    loader,
    socs,
    storage,
    fuses,
    identity: pools && (usesIdentity || (!options.only && writes)) ? poolsInUse(pools, recipe, users) : undefined,
    warnings: [
      ...loaderWarnings(loader, mayHaveConsole(recipe, options)),
      ...storage.warnings,
      ...(fuses?.warnings ?? []),
      ...stageWarnings,
    ],
    close: async () => void (await Promise.all([storage.close(), fuses?.close()])),
  };
}

/**
 * The plan for a visit (visit.ts): the loader, and the writes named in `options.only`, which must hold no identity.
 * No other file of the recipe need exist.
 */
export async function planVisit(recipe: Recipe, options: PlanOptions): Promise<Plan> {
  const writes = options.only ?? [];
  const loader = options.withoutLoader ? undefined : await loaderOf(recipe, options.searchPath);
  const socs = recipe.soc ? [recipe.soc] : (loader?.socs ?? []);
  const storage = await planStorage(recipe.storage, { ...options, selected: writes, socs, sampleUnit: {} });
  return {
    ...{ stages: ['load'], writes, steps: [], partial: true, verify: 'required', usesUBoot: true, usesShell: false },
    ...{ recipe, loader, socs, storage, fuses: undefined, identity: undefined },
    warnings: loaderWarnings(loader, mayHaveConsole(recipe, options)),
    close: storage.close,
  };
}
