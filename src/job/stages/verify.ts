/** The `verify` stage: the last pass after `write`, or without it a comparison of every byte. */
import { hasCode, UnitFailure } from '../../core/errors.js';
import { readBackAdvice } from '../../storage/advice.js';
import type { Stage } from '../stage.js';
import { flashOf, write } from './write.js';

/** A board that this run did not write may be a field return, and flashing it would destroy what it shows. */
function keepEvidence(error: unknown): never {
  if (!(error instanceof UnitFailure && hasCode(error, 'verify-mismatch'))) throw error;
  throw new UnitFailure(error.code, error.message, {
    hint: 'Nothing was written. "flashline diagnose" tells damage from normal use, and "flashline backup" saves what the board holds.',
    ...(error.details && { details: error.details }),
    cause: error,
  });
}

export const verify: Stage = {
  name: 'verify',
  needs: 'uboot',
  onLinkLoss: 'restart',
  appliesTo: write.appliesTo,
  checkBoard: flashOf,
  async run(unit) {
    const { plan, board, soFar } = unit;
    const flash = await flashOf(unit);
    const { media } = await board.reachUBoot();
    soFar.verified = await (plan.stages.includes('write') ? flash.confirm() : flash.compare().catch(keepEvidence));
    if (!soFar.verified) return { status: 'skipped', summary: `written, not verified. ${readBackAdvice(media)}` };
    return { summary: `every byte read back, with ${media.memory.checker?.name}` };
  },
};
