/** What a station refuses before it starts. */
import { checkBootSwitches } from '../board/boot.js';
import { InputError } from '../core/errors.js';
import type { Plan } from '../job/plan.js';
import type { StationConfig } from './station-file.js';

/** Refuses a plan that this station could not finish, with real boards or emulated ones. */
export function checkStationRun(plan: Plan, config: StationConfig): void {
  if (!plan.usesUBoot) {
    throw new InputError(
      'usage',
      `the recipe ${plan.recipe.name} writes nothing, and a station finds its boards by their boot ROM`,
      { hint: 'Use "flashline audio test" for a board that is already running.' },
    );
  }
  // A station can always ask its operator, but only a station file gives it a fixture.
  if (!config.slots && plan.usesShell && plan.recipe.boot.via === 'fixture') checkBootSwitches(plan.recipe.boot, {});
}
