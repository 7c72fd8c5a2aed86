/** Works out which stages and writes `--only` and `--skip` leave. */
import { InputError } from '../core/errors.js';
import { suggest } from '../core/suggest.js';
import type { Recipe } from '../recipe/load.js';
import { TABLE_WRITE } from '../storage/spec.js';
import { STAGE_NAMES, type StageName } from './result.js';

export interface SelectionOptions {
  /** Names of writes and stages. */
  readonly only?: readonly string[] | undefined;
  readonly skip?: readonly string[] | undefined;
}

export interface Selection {
  readonly stages: readonly StageName[];
  readonly writes: readonly string[];
  /** A write or a stage of the recipe is left out. */
  readonly partial: boolean;
}

/** The stages for which the recipe has something to do. */
function stagesOf(recipe: Recipe, writes: readonly string[]): StageName[] {
  const onBoard = writes.length > 0 || recipe.fuses.length > 0 || recipe.loader !== undefined;
  const has: Record<StageName, boolean> = {
    load: onBoard,
    write: writes.length > 0,
    verify: writes.length > 0,
    fuses: recipe.fuses.length > 0,
    boot: onBoard && (recipe.shell !== undefined || recipe.audio !== undefined),
    audio: recipe.audio !== undefined,
  };
  return STAGE_NAMES.filter((stage) => has[stage]);
}

function resolveNames(typed: readonly string[], names: readonly string[], verb: string): string[] {
  return typed.map((name) => {
    const found = names.find((known) => known.toLowerCase() === name.trim().toLowerCase());
    if (found !== undefined) return found;
    throw new InputError('selection-unknown', `this recipe has no write or stage "${name}" to ${verb}`, {
      hint: suggest(name, names),
    });
  });
}

export function select(recipe: Recipe, options: SelectionOptions): Selection {
  const allWrites = [...(recipe.storage.table ? [TABLE_WRITE] : []), ...recipe.storage.writes.map(({ name }) => name)];
  const names = [...allWrites, ...STAGE_NAMES];
  const only = options.only && resolveNames(options.only, names, 'select');
  const skip = resolveNames(options.skip ?? [], names, 'skip');
  // A write may be called "boot". Its name then means the write.
  const named = (list: readonly string[], stage: StageName): boolean =>
    list.includes(stage) && !allWrites.includes(stage);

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

  // Whatever happens in U-Boot needs it loaded, and a board that was in U-Boot must boot before its audio is tested.
  const inUBoot = [...wanted].some((stage) => stage !== 'audio');
  if (inUBoot && !named(skip, 'load')) wanted.add('load');
  if (inUBoot && wanted.has('audio') && hadBoot) {
    if (named(skip, 'boot')) wanted.delete('audio');
    else wanted.add('boot');
  }
  const stages = STAGE_NAMES.filter((stage) => wanted.has(stage));
  if (stages.every((stage) => stage === 'load') && !(only && named(only, 'load') && stages.length > 0)) {
    throw new InputError(
      'nothing-to-do',
      only || skip.length > 0 ? 'this selection leaves nothing to do' : `the recipe "${recipe.name}" has nothing to do`,
      {
        hint:
          allWrites.length > 0
            ? `Its writes are: ${allWrites.join(', ')}.`
            : 'Give it "write" or "audio". To load a boot loader only, use "flashline boot".',
      },
    );
  }
  // Loading is only a means: a board that is in fastboot already misses nothing without it.
  const lacksStage = stagesOf(recipe, allWrites).some((stage) => stage !== 'load' && !wanted.has(stage));
  return {
    stages,
    writes: wanted.has('write') || wanted.has('verify') ? writes : [],
    partial: lacksStage || writes.length < allWrites.length,
  };
}
