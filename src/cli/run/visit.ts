/** What `diagnose` and `backup` share: their options, and the way from those to one board in U-Boot. */
import type { Command } from 'commander';
import { portName } from '../../board/place.js';
import { InputError } from '../../core/errors.js';
import type { UnitEvent } from '../../job/events.js';
import type { Plan } from '../../job/plan.js';
import { planVisit } from '../../job/planner.js';
import { type Visit, type VisitOptions, visitBoard } from '../../job/visit.js';
import type { Recipe } from '../../recipe/load.js';
import type { CliContext } from '../context.js';
import { addLoaderOptions, type RecipeOptions } from '../options/recipe.js';
import { faultOption, portOption, setOption, trustOption, udpOption, waitOption } from '../options/shared.js';
import { addTraceOption, tracedConsole } from '../options/trace.js';
import { checkFaults, type PlaceChoice, placesFor } from './boards.js';
import { planWithProgress } from './planning.js';

export interface VisitChoice extends Pick<RecipeOptions, 'set' | 'trust' | 'loader' | 'console' | 'mmc'>, PlaceChoice {}

/** Adds `[recipe]`, which `readVisitRecipe` reads, and the ways of finding a board. */
export function addVisitOptions(command: Command, context: CliContext): Command {
  addLoaderOptions(command.argument('[recipe]', 'a recipe, for its loader and its storage; or give --loader'))
    .addOption(setOption())
    .addOption(trustOption())
    .addOption(portOption())
    .addOption(waitOption())
    .addOption(udpOption())
    .option('--emulate', 'use a blank emulated board instead of USB')
    .addOption(faultOption());
  return addTraceOption(command, context);
}

/** Checks the options and the loader. Of the recipe's images, it opens only those of `writes`. */
export function planForVisit(
  recipe: Recipe,
  choice: VisitChoice,
  context: CliContext,
  writes: readonly string[] = [],
): Promise<Plan> {
  checkFaults(choice);
  if (choice.port && choice.port.length > 1) {
    throw new InputError('usage', '--port names several boards, but this command works on one', {
      hint: 'Run it once for each port.',
    });
  }
  const options = { only: writes, withoutLoader: choice.udp !== undefined };
  return planWithProgress(recipe, options, context, planVisit);
}

/** Finds the board and runs `work` on it, as `visitBoard` does. Warnings and retries are printed. */
export async function visit<T>(
  plan: Plan,
  choice: VisitChoice & Pick<VisitOptions, 'onEvent' | 'needsDevice'>,
  context: CliContext,
  work: (visit: Visit) => Promise<T>,
): Promise<T> {
  const [unit] = choice.emulate
    ? (await import('./emulated.js')).emulatedUnits(plan, choice, context)
    : (await placesFor(choice, context)).map((place) => ({ place, warnings: [] }));
  if (!unit) throw new RangeError('no board was chosen');
  for (const warning of unit.warnings ?? []) context.warn(warning);
  const onEvent = (event: UnitEvent): void => {
    if (event.kind === 'warning') context.warn(event.text);
    else if (event.kind === 'retry') context.warn(`trying again: ${event.retry.message}`);
    choice.onEvent?.(event);
  };
  const options = { ...unit, ...tracedConsole(portName(unit.place), context), waitMs: choice.wait };
  return visitBoard(plan, { ...options, signal: context.signal, onEvent, needsDevice: choice.needsDevice }, work);
}
