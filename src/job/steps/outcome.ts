/** What a step leaves, and the two ways in which it can go wrong. */
import { RunError, UnitFailure } from '../../core/errors.js';
import type { StepSpec } from '../../recipe/steps-section.js';

/** What a step has done, before `expect` and `measure` judge it. */
export interface StepOutcome {
  /** What is judged. */
  readonly stdout?: string | undefined;
  /** What is recorded. */
  readonly output?: string | undefined;
  /** Set if it went wrong. It is thrown once the output is recorded. */
  readonly error?: UnitFailure | RunError;
  readonly sha256?: string;
  /** `unless` has found the setting on the board, so the line was not run. */
  readonly alreadyDone?: true;
}

/** The board is bad. */
export function stepFailed({ name }: StepSpec, problem: string): UnitFailure {
  return new UnitFailure('step-failed', `step "${name}" failed: ${problem}`, {
    hint: "Set the board aside. The unit's record has the step's output.",
    details: { step: name },
  });
}

/** Nothing is known about the board. */
export function stepError({ name }: StepSpec, problem: string, hint: string): RunError {
  return new RunError('step-error', `step "${name}" could not be done: ${problem}`, { hint, details: { step: name } });
}

export const RAISE_TIMEOUT = 'If it is only slow, raise the step\'s "timeout".';
