/** What can be refused of the steps without a board. */
import { InputError } from '../../core/errors.js';
import { isProgramMissing } from '../../core/find-program.js';
import type { Recipe } from '../../recipe/load.js';
import { filesOfSteps, fixedText, type StepOf, type StepSpec } from '../../recipe/steps-section.js';
import type { TemplatePart } from '../../storage/spec.js';
import { PermanentGuard } from '../../uboot/permanent.js';
import { type PlanOptions, refuseRecipe } from '../plan.js';
import { putProblem } from './put.js';
import { wipesStorage } from './uboot.js';

/** Stands for a unit's value. No recipe holds it. */
const VALUE = '\0';
/** Where hush expects a command, or the name of a variable that holds some. */
const VALUE_AS_COMMAND = /(?:^|[;&|])\s*(?:(?:if|then|elif|else|while|until|do)\s+)*(?:run\s[^;&|]*|[^\s;&|=]*)\0/;

function sketch(parts: readonly TemplatePart[] = []): string {
  return parts.map((part) => (typeof part === 'string' ? part : VALUE)).join('');
}

function refuseValueAsCommand({ origin }: StepSpec): never {
  refuseRecipe(origin, "a unit's value cannot name the command", 'Pass it as an argument.');
}

function checkLines(step: StepOf<'uboot'>, guard: PermanentGuard, recipe: Recipe): void {
  const [line = '', unless = ''] = [step.line, step.unless].map(sketch);
  if (VALUE_AS_COMMAND.test(line) || VALUE_AS_COMMAND.test(unless)) refuseValueAsCommand(step);
  const inLook = guard.find(unless.replaceAll(VALUE, '0'));
  if (inLook) refuseRecipe(step.origin, `"unless" must only look, and "${inLook}" is permanent`, 'Move it to "uboot".');
  const found = guard.find(line.replaceAll(VALUE, '0'));
  if (found && !step.permanent) {
    throw new InputError('consent-needed', `${step.origin}: "${found}" changes the board for ever`, {
      hint: 'Check that it is meant for this chip, then add "permanent: true" to the step, and pass --allow-fuses.',
    });
  }
  if (!wipesStorage(step)) return;
  const problem = `"${step.name}" loses all that the eMMC holds`;
  if (step.when !== 'before-write') refuseRecipe(step.origin, problem, 'Give it "when: before-write".');
  if (recipe.storage.keep.length > 0) refuseRecipe(step.origin, `${problem}, "keep" too`, 'Leave one of the two out.');
}

/** `steps` are the selected ones, in the order in which they run. */
export async function checkSteps(recipe: Recipe, steps: readonly StepSpec[], options: PlanOptions): Promise<void> {
  const guard = new PermanentGuard(false);
  for (const [index, step] of steps.entries()) {
    if (recipe.storage.writes.some(({ name }) => name.toLowerCase() === step.name.toLowerCase())) {
      refuseRecipe(
        step.origin,
        `"${step.name}" is also the name of a write`,
        '--only and --skip take both: rename one.',
      );
    }
    if (step.kind === 'uboot') checkLines(step, guard, recipe);
    else if (step.when === 'before-write' && steps[index - 1]?.kind === 'uboot') {
      const problem =
        'before the write, "host" and "ask" steps come before the checks of the board, and "uboot" steps after';
      refuseRecipe(step.origin, problem, `Move "${step.name}" above "${steps[index - 1]?.name}".`);
    }
    if (step.permanent && !options.allowFuses) {
      throw new InputError('consent-needed', `${step.origin}: the step "${step.name}" cannot be undone`, {
        hint: `Pass --allow-fuses to go ahead, or --skip ${step.name}.`,
      });
    }
    if (step.kind !== 'host' && step.kind !== 'run') continue;
    const program = fixedText(step.argv[0]) ?? refuseValueAsCommand(step);
    if (step.kind === 'host' && (await isProgramMissing(program, recipe.dir, options.searchPath))) {
      throw new InputError('file-missing', `${step.origin}: the program ${program} is missing, or not executable`, {
        hint: "Install it. One in the recipe's folder needs ./ in front, and chmod +x.",
      });
    }
  }
  for (const { step, role, path } of filesOfSteps(steps, recipe.dir)) {
    const problem = role === 'put' && (await putProblem(path));
    if (!problem) continue;
    const hint = `Check the path. A file that a step makes belongs in \${unit.dir}.`;
    throw new InputError('file-missing', `${step.origin}: ${problem}`, { hint });
  }
}
