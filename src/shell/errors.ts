/** The ways in which a link to a board's shell fails. */
import { RunError } from '../core/errors.js';

/** The port, the connection or the board has gone. */
export function shellLost(message: string): RunError {
  return new RunError('shell-lost', message, {
    hint: "Check the board's power and its cable, and look in the console log for a crash or a reset.",
  });
}

/** Bytes could not be moved to or from the board. */
export function transferFailed(message: string, hint: string): RunError {
  return new RunError('shell-transfer', message, { hint });
}

/** Retries did not get a block across. */
export function tooNoisy(): RunError {
  return transferFailed(
    'the link damages data faster than it can be sent again',
    "Check the cable and its ground, close other programs that use the port, or boot with `quiet` on the kernel's command line.",
  );
}

/** The host's side of the link cannot be set up. */
export function linkUnavailable(message: string, hint: string, cause?: unknown): RunError {
  return new RunError('shell-unavailable', message, { hint, cause });
}

/** The board is there, and will not let us in. */
export function loginRefused(message: string, hint: string): RunError {
  return new RunError('shell-login', message, { hint });
}

/** No shell answered before the deadline. */
export function noShell(where: string, timeoutMs: number, lastOutput: string, hint: string): RunError {
  return new RunError('shell-no-answer', `no shell answered on ${where} within ${timeoutMs / 1000} s; ${lastOutput}`, {
    hint: `${hint} If the board only boots slowly, raise shell.timeout.`,
  });
}
