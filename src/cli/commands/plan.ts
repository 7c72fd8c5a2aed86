/** `flashline plan`: every check that needs no board, and a drawing of the disk. */
import type { Command } from 'commander';
import { needsShell } from '../../recipe/steps-section.js';
import type { CliContext } from '../context.js';
import { addRecipeOptions, type RecipeOptions, readRecipe, selectionOf } from '../options/recipe.js';
import { planWithProgress, WITHOUT_A_BOARD } from '../run/planning.js';
import { drawPlan, planDocument } from '../views/plan.js';

const EXAMPLES = `
Examples:
  flashline plan recipe.yaml
  flashline plan recipe.yaml --only rootfs --set BUILDROOT=../output
  flashline plan --loader u-boot.imx core-image.wic.zst`;

export function define(command: Command, context: CliContext): void {
  addRecipeOptions(command)
    .description(
      'Reads and checks a recipe and all its files, and draws the disk. It fills the cache, so the first flash starts at once.',
    )
    .addHelpText('after', EXAMPLES)
    .action(async (file: string, options: RecipeOptions) => {
      const recipe = await readRecipe(file, options, context);
      const planning = { ...selectionOf(options), ...WITHOUT_A_BOARD };
      const plan = await planWithProgress(recipe, planning, context);
      if (plan.stages.includes('audio') && !recipe.shell)
        context.warn('the audio test needs a "shell" section, or a station file that gives one');
      const step = plan.steps.find(needsShell);
      if (step && !recipe.shell)
        context.warn(`the step "${step.name}" needs a "shell" section, or a station file that gives one`);
      const document = planDocument(plan);
      context.result(document, () => drawPlan(document));
    });
}
