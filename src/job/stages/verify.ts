/** The `verify` stage: the last pass after `write`, or without it a comparison of every byte. */
import { readBackAdvice } from '../../storage/advice.js';
import type { Stage } from '../stage.js';
import { flashOf, write } from './write.js';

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
    soFar.verified = await (plan.stages.includes('write') ? flash.confirm() : flash.compare());
    if (!soFar.verified) return { status: 'skipped', summary: `written, not verified. ${readBackAdvice(media)}` };
    return { summary: `every byte read back, with ${media.memory.checker?.name}` };
  },
};
