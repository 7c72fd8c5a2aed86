/** The `fuses` stage. Nothing is burnt until every write of the recipe has been seen on the board in this run. */
import type { Board } from '../../board/board.js';
import { hasCode, InputError, messageOf, RunError, UnitFailure } from '../../core/errors.js';
import type { Soc } from '../../soc/soc.js';
import type { StoragePlan } from '../../storage/plan/plan.js';
import { Flash } from '../../storage/write.js';
import { FuseBox } from '../../uboot/fuses.js';
import { unitWords } from '../fuse-plan.js';
import { refuseRecipe } from '../plan.js';
import type { Stage } from '../stage.js';
import type { Unit } from '../unit.js';

/** The same fuse means something else on another chip, so the recipe's word for it is not enough. */
function provenSoc({ usb }: Board): Soc {
  if (usb?.rom?.soc) return usb.rom.soc;
  const message = 'the board was found in fastboot, so its chip is not certain and no fuse is burnt';
  throw new RunError('chip-unconfirmed', message, {
    hint: 'Nothing was written. Power-cycle it in serial download mode, so that its boot ROM is seen.',
  });
}

/** Refuses a chip that cannot take the unit's fuses. */
async function inspectFuses({ plan, board, ledger }: Unit): Promise<FuseBox> {
  const values = await ledger.values();
  const soc = provenSoc(board);
  const { words, keyHash } = await unitWords(
    plan.recipe,
    await ledger.withOwnFiles((plan.fuses ?? plan).storage),
    soc,
    values,
  );
  return FuseBox.inspect((await board.reachUBoot()).media, soc, words, keyHash);
}

async function compareStorage(storage: StoragePlan, { board, ledger, tracker }: Unit): Promise<void> {
  tracker.step('comparing');
  const { media } = await board.reachUBoot();
  // Nothing is set here, so what counts is the boot partition that the eMMC has, not the one that the recipe asks for.
  const flash = await Flash.prepare(
    media,
    { ...(await ledger.withOwnFiles(storage)), bootConfig: {} },
    {
      socs: board.socs,
      unit: await ledger.values(),
      verify: 'required',
      onStaleBootPartition: 'refuse',
      reporter: tracker,
    },
  );
  try {
    await flash.compare();
  } catch (error) {
    if (!hasCode(error, 'verify-mismatch')) throw error;
    throw new UnitFailure('verify-mismatch', `no fuse was burnt, since ${messageOf(error)}`, {
      hint: 'The board is not flashed with this recipe, or has changed its storage by booting. Run the whole recipe.',
      cause: error,
    });
  }
}

export const fuses: Stage = {
  name: 'fuses',
  needs: 'uboot',
  onLinkLoss: 'fail',
  appliesTo: (recipe) => recipe.fuses.length > 0,
  checkRecipe({ locate }, { verify }, { allowFuses }) {
    if (!allowFuses) {
      throw new InputError('consent-needed', `${locate('fuses')}: this recipe burns fuses, which cannot be undone`, {
        hint: 'Pass --allow-fuses to go ahead, or --skip fuses.',
      });
    }
    if (verify !== 'off') return [];
    const hint = 'Leave verification on, or pass --skip fuses.';
    return refuseRecipe(locate('fuses'), 'fuses are burnt only after verification, which is off', hint);
  },
  checkBoard: inspectFuses,
  async run(unit) {
    const { fuses: planned, steps } = unit.plan;
    // Such a line may have changed what was verified.
    const followsStep = steps.some(({ kind, when }) => kind === 'uboot' && when === 'after-write');
    if (planned && (planned.comparesFirst || followsStep)) await compareStorage(planned.storage, unit);
    const burntWords = await (await inspectFuses(unit)).burn();
    return { burntWords, summary: burntWords > 0 ? `${burntWords} burnt and read back` : 'already burnt' };
  },
};
