/** The `load` stage: brings the board into U-Boot, and finds out which board it is. */
import type { InUBoot } from '../../board/board.js';
import { checkBootCommand } from '../../board/boot.js';
import { RunError } from '../../core/errors.js';
import type { Recipe } from '../../recipe/load.js';
import { lookAt, readKnownIdentity } from '../evidence.js';
import type { Stage } from '../stage.js';
import type { Unit } from '../unit.js';
import type { Look } from '../unit-options.js';

/** Ends the run of a board that the caller's `admit` turned away. */
export const NOT_ADMITTED = 'not-admitted';

const UNRECOGNISABLE =
  'this U-Boot shows neither a chip id nor the stored environment, so a board that has an identity gets a new one';

export function hasWorkInUBoot(recipe: Recipe, writes: readonly string[]): boolean {
  const hasUBootStep = recipe.steps.some(({ kind }) => kind === 'uboot');
  return writes.length > 0 || hasUBootStep || recipe.fuses.length > 0 || recipe.loader !== undefined;
}

async function identify({ plan, options, board, ledger, tracker }: Unit, { media, chipId }: InUBoot): Promise<void> {
  if (board.usb?.mayBeSwapped) ledger.refuseScannedLabel();
  const { known, isReadable } = await readKnownIdentity(media, plan, board.soc);
  if (!isReadable && chipId === undefined) tracker.warn(UNRECOGNISABLE);
  const look: Look = async (record) => {
    tracker.step('looking at what the board holds');
    const sighting = await lookAt(media, plan, board.socs, record);
    if (sighting.kind === 'changed')
      tracker.warn(`this board has passed before, but ${sighting.what} has changed since`);
    return sighting;
  };
  if (options.admit && !(await options.admit({ chipId, known }, look))) {
    throw new RunError(NOT_ADMITTED, 'this board was turned away', { hint: 'Nothing was written.' });
  }
  ledger.board = { chipId, known };
  if (chipId) tracker.emit({ kind: 'identified', chipId });
}

export const load: Stage = {
  name: 'load',
  needs: 'uboot',
  onLinkLoss: 'restart',
  appliesTo: hasWorkInUBoot,
  async run(unit) {
    const { plan, board, ledger, soFar } = unit;
    soFar.verified = false;
    const inUBoot = await board.reachUBoot();
    const { uboot } = inUBoot;
    if (!ledger.board) await identify(unit, inUBoot);
    // Here rather than among the later checks, so that no serial number is drawn for a U-Boot that cannot finish.
    if (plan.usesShell) checkBootCommand(plan.recipe.boot, uboot);
    const rom = board.usb?.rom;
    const chip = rom ? `${board.soc?.name ?? 'loaded'}${rom.hab ? `, HAB ${rom.hab}` : ''}` : 'already in fastboot';
    return { summary: `${chip}; ${uboot.version}`, uboot: uboot.version, ...(rom?.hab && { hab: rom.hab }) };
  },
};
