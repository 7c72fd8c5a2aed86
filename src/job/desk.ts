/** A desk has an operator, but no fixture, and one shell for all its boards. */
import { InputError } from '../core/errors.js';
import type { Plan } from './plan.js';
import { checkUnitOptions } from './run.js';
import type { UnitOptions } from './unit-options.js';

/** Refuses a run that a desk could not finish, with real boards or emulated ones. */
export function checkDeskRun(
  plan: Plan,
  boards: number,
  options: Pick<UnitOptions, 'records' | 'scannedSerial'>,
): void {
  if (plan.usesShell && boards > 1) {
    throw new InputError('usage', "several boards cannot share the recipe's one shell", {
      hint: 'Pass --skip boot,audio, or give each slot its own with "flashline station".',
    });
  }
  if (plan.recipe.console && boards > 1) {
    throw new InputError('usage', 'several boards cannot share one --console', {
      hint: 'Flash them one at a time, or give each slot its own shell with "flashline station".',
    });
  }
  const operator = async (): Promise<undefined> => undefined;
  checkUnitOptions(plan, { ...options, askOperator: operator, ask: operator, cyclePower: operator });
}
