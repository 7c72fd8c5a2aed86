/** Checks everything that can be checked without a board. A plan is shared by any number of units. */
import { InputError } from '../core/errors.js';
import { type LoadedIdentity, loadIdentity } from '../recipe/identity-pools.js';
import type { Recipe } from '../recipe/load.js';
import type { Loader } from '../rom/loader.js';
import { loaderWarnings } from '../rom/loader-advice.js';
import { prepareLoader } from '../rom/prepare-loader.js';
import { checkUartLoader } from '../rom/uart.js';
import type { Soc } from '../soc/soc.js';
import { fuseWords } from '../storage/fuse-words.js';
import { planStorage, type StoragePlan } from '../storage/plan.js';
import { located, type SourceOptions } from '../storage/sources.js';
import type { VerifyMode } from '../storage/spec.js';
import { PermanentGuard } from '../uuu/permanent.js';
import { type FusePlan, planFuses } from './fuses-stage.js';
import type { StageName } from './result.js';
import { type SelectionOptions, select } from './selection.js';
import { checkValues, unitValues, type ValueUser, valuesUsedBy } from './unit-values.js';

export interface PlanOptions extends SelectionOptions, SourceOptions {
  /** In place of the recipe's. */
  readonly verify?: VerifyMode | undefined;
  /** The command line's half of the consent to burn fuses. */
  readonly allowFuses?: boolean | undefined;
  /** Each unit will be given its shell, so the recipe needs none. */
  readonly hasLink?: boolean | undefined;
  /** The value of PATH, so that a loader's missing program is found now. */
  readonly searchPath?: string | undefined;
  /** The board is in fastboot already, so the loader's files need not exist. */
  readonly withoutLoader?: boolean | undefined;
}

export interface Plan {
  readonly recipe: Recipe;
  readonly stages: readonly StageName[];
  /** The selection leaves out part of the recipe, so a pass is no finished board. */
  readonly partial: boolean;
  /** The names of the writes that it does or verifies. */
  readonly writes: readonly string[];
  readonly verify: VerifyMode;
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

function refuse(where: string, problem: string, hint: string, code = 'recipe-invalid'): never {
  throw new InputError(code, `${where}: ${problem}`, { hint });
}

function checkShell(recipe: Recipe, stages: readonly StageName[], hasLink: boolean | undefined): void {
  if (!stages.includes('boot') && !stages.includes('audio')) return;
  if (recipe.shell?.kind === 'local') {
    refuse(
      recipe.locate('shell'),
      '"local" would test this computer, not the board',
      'Only "flashline audio test" accepts it.',
    );
  }
  if (!recipe.shell && !hasLink) {
    refuse(
      recipe.locate('audio'),
      'the audio test needs a way to reach the board',
      'Add a "shell" section, or pass --skip audio,boot.',
    );
  }
}

function checkFuses(
  recipe: Recipe,
  stages: readonly StageName[],
  verify: VerifyMode,
  allowed: boolean | undefined,
): void {
  if (!stages.includes('fuses')) return;
  const where = recipe.locate('fuses');
  if (!allowed) {
    throw new InputError('consent-needed', `${where}: this recipe burns fuses, which cannot be undone`, {
      hint: 'Pass --allow-fuses to go ahead, or --skip fuses.',
    });
  }
  if (verify === 'off' && stages.includes('write')) {
    refuse(
      where,
      'fuses are burnt only after verification, which is off',
      'Leave verification on, or pass --skip fuses.',
    );
  }
}

/** Refuses a permanent boot command that lacks consent, and returns a warning for one that has it. */
function checkPermanentBoot({ boot: { command = '' }, locate }: Recipe, allowed: boolean | undefined): string[] {
  const guard = new PermanentGuard(allowed ?? false);
  try {
    guard.check(command);
  } catch (error) {
    throw located(locate('boot'), error);
  }
  const found = guard.find(command);
  return found ? [`the boot command runs "${found}", which changes the board for ever and is not checked`] : [];
}

function verifyMode(recipe: Recipe, stages: readonly StageName[], options: PlanOptions): VerifyMode {
  const mode = options.verify ?? recipe.verify ?? 'auto';
  if (!stages.includes('write')) return 'required';
  if (stages.includes('verify')) return mode;
  if (mode === 'required')
    refuse(recipe.locate('verify'), 'verification is required, so it cannot be skipped', 'Use --verify off.');
  return 'off';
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

/** Leaves out a pool whose values only skipped writes or fuses would store: the record would name what the board lacks. */
function poolsInUse(pools: LoadedIdentity, recipe: Recipe, selected: readonly ValueUser[]): LoadedIdentity | undefined {
  const isLeftOut = (kind: 'serial' | 'mac'): boolean => {
    const usesKind = (user: ValueUser): boolean => valuesUsedBy(user).some((name) => name.startsWith(kind));
    return [...recipe.storage.writes, ...recipe.fuses].some(usesKind) && !selected.some(usesKind);
  };
  const serial = isLeftOut('serial') ? undefined : pools.serial;
  const mac = isLeftOut('mac') ? undefined : pools.mac;
  return serial || mac ? { ...pools, serial, mac, scans: pools.scans && serial !== undefined } : undefined;
}

export async function planRecipe(recipe: Recipe, options: PlanOptions): Promise<Plan> {
  const selection = select(recipe, options);
  const mode = verifyMode(recipe, selection.stages, options);
  const stages = selection.stages.filter((stage) => stage !== 'verify' || mode !== 'off');
  checkShell(recipe, stages, options.hasLink);
  checkFuses(recipe, stages, mode, options.allowFuses);
  const bootWarnings = stages.includes('boot') ? checkPermanentBoot(recipe, options.allowFuses) : [];

  const pools = recipe.identity && (await loadIdentity(recipe.identity, recipe.dir));
  const sampleUnit = unitValues(pools?.sample ?? {});
  checkValues([...recipe.storage.writes, ...recipe.fuses], sampleUnit);
  if (recipe.soc) fuseWords(recipe.fuses, recipe.soc, sampleUnit);
  const burns = stages.includes('fuses');
  // Every write is checked before a burn, selected or not.
  const users = burns
    ? [...recipe.storage.writes, ...recipe.fuses]
    : recipe.storage.writes.filter(({ name }) => selection.writes.includes(name));
  const usesIdentity = users.some((user) => valuesUsedBy(user).length > 0);
  if (usesIdentity && !burns && !stages.includes('write') && stages.includes('verify')) {
    refuse(
      recipe.locate('identity'),
      'a write that holds the identity cannot be verified alone',
      'Leave that write out with --skip.',
    );
  }

  const loader =
    stages.includes('load') && !options.withoutLoader ? await loaderOf(recipe, options.searchPath) : undefined;
  const mayHaveConsole = options.hasLink === true || recipe.console !== undefined || recipe.shell?.kind === 'serial';
  const socs = recipe.soc ? [recipe.soc] : (loader?.socs ?? []);
  const storageOptions = { ...options, selected: selection.writes, socs, sampleUnit };
  const storage = await planStorage(recipe.storage, storageOptions);
  let fuses: FusePlan | undefined;
  try {
    if (burns && recipe.soc) fuses = await planFuses(recipe, recipe.soc, storage, storageOptions);
  } catch (error) {
    await storage.close();
    throw error;
  }
  return {
    recipe,
    stages,
    partial: selection.partial,
    writes: selection.writes,
    verify: burns ? 'required' : mode,
    loader,
    socs,
    storage,
    fuses,
    identity:
      pools && (usesIdentity || (!options.only && stages.includes('write')))
        ? poolsInUse(pools, recipe, users)
        : undefined,
    warnings: [...loaderWarnings(loader, mayHaveConsole), ...storage.warnings, ...bootWarnings],
    close: async () => void (await Promise.all([storage.close(), fuses?.close()])),
  };
}

/** Whether the plan needs the board in U-Boot. Otherwise it needs only its shell. */
export function needsUBoot(plan: Plan): boolean {
  return plan.stages.some((stage) => stage !== 'audio');
}
