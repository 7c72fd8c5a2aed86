/** The `boot` stage: starts the flashed board, reaches its shell, and makes sure that the shell is this unit's. */
import { checkBootSwitches, runsStoredLoader } from '../../board/boot.js';
import { matchShell } from '../../board/shell-match.js';
import type { Recipe } from '../../recipe/load.js';
import { needsShell } from '../../recipe/steps-section.js';
import { located } from '../../storage/plan/sources.js';
import { PermanentGuard } from '../../uboot/permanent.js';
import type { Stage } from '../stage.js';
import { hasWorkInUBoot } from './load.js';

const UNCONFIRMED =
  "nothing shows that the shell is this unit's: the board offers neither a chip id nor a serial number";

export function needsBootedBoard({ shell, audio, steps }: Recipe): boolean {
  return shell !== undefined || audio !== undefined || steps.some(needsShell);
}

export const boot: Stage = {
  name: 'boot',
  needs: 'uboot',
  onLinkLoss: 'fail',
  appliesTo: (recipe, writes) => hasWorkInUBoot(recipe, writes) && needsBootedBoard(recipe),
  checkRecipe({ boot: { command = '' }, locate }, _selection, { allowFuses = false }) {
    const guard = new PermanentGuard(allowFuses);
    try {
      guard.check(command);
    } catch (error) {
      throw located(locate('boot'), error);
    }
    const found = guard.find(command);
    return found ? [`the boot command runs "${found}", which changes the board for ever and is not checked`] : [];
  },
  checkOptions: ({ recipe }, options) => checkBootSwitches(recipe.boot, options),
  async run({ plan, options: { signal }, board, ledger, tracker }) {
    const shell = await board.reachShell();
    const { chipId, serial } = ledger.marks();
    const pool = plan.identity?.serial;
    const isOurs = (value: string): boolean => pool !== undefined && 'has' in pool && pool.has(value);
    const shellMatch = await matchShell(shell, { chipId, serial, isOurs }, signal);
    if (shellMatch === 'unconfirmed') tracker.warn(UNCONFIRMED);
    // Operators unplug at PASS.
    await shell.run(['sync'], { signal });
    const storedLoaderRan = runsStoredLoader(plan.recipe.boot);
    const how = storedLoaderRan ? 'from the stored boot loader' : 'without the stored boot loader';
    const whose = shellMatch === 'unconfirmed' ? 'unconfirmed' : `confirmed by ${shellMatch.replace('-', ' ')}`;
    return { summary: `${how}; shell ${whose}`, storedLoaderRan, shellMatch };
  },
};
