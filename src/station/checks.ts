/** What a station refuses before it starts. */
import { slotTests, stationDirection } from '../audio/streams.js';
import { checkStationCards } from '../audio/suite.js';
import { checkBootSwitches } from '../board/boot.js';
import { InputError } from '../core/errors.js';
import type { Plan } from '../job/plan.js';
import type { StationConfig } from './station-file.js';

/** A card at the station is wired to one slot. In any other, it would judge that slot's board. */
function checkSoundCards({ recipe }: Plan, { slots = [] }: StationConfig): void {
  const lacking = slots.find(({ soundCard }) => soundCard === undefined);
  const tests = slotTests(recipe.audio, undefined);
  if (lacking && slots.length > 1 && tests.some(stationDirection)) {
    throw new InputError(
      'station-invalid',
      `slot ${lacking.name} needs "soundCard", since the audio test uses a card of the station`,
      {
        hint: 'Give each slot the id or the name of its own card, as /proc/asound/cards shows it.',
      },
    );
  }
  if (lacking || slots.length === 0) checkStationCards(tests);
}

/** Refuses a plan that this station could not finish, with real boards or emulated ones. */
export function checkStationRun(plan: Plan, config: StationConfig): void {
  if (!plan.usesUBoot) {
    throw new InputError(
      'usage',
      `the recipe ${plan.recipe.name} writes nothing, and a station finds its boards by their boot ROM`,
      { hint: 'Use "flashline audio test" for a board that is already running.' },
    );
  }
  if (plan.stages.includes('audio')) checkSoundCards(plan, config);
  // A station can always ask its operator, but only a station file gives it a fixture.
  if (!config.slots && plan.usesShell && plan.recipe.boot.via === 'fixture') checkBootSwitches(plan.recipe.boot, {});
}
