/** The errors that flashline raises on purpose. The class gives the exit status; the code names the cause. */
import type { ErrorCode } from './error-codes.js';
import { printable } from './printable.js';

/** What an error carries besides its message. */
export interface ErrorContext {
  /** The next step, for the person at the board. */
  readonly hint: string;
  readonly details?: Readonly<Record<string, string | number | boolean>>;
  readonly cause?: unknown;
}

/** An error as it appears in JSON and in records. */
export interface ErrorReport {
  readonly code: string;
  readonly message: string;
  readonly hint: string;
  readonly details?: Readonly<Record<string, string | number | boolean>>;
}

/** An error with a stable code (listed in docs/errors.md) and a hint. Its texts are safe to print. */
export abstract class FlashlineError extends Error {
  abstract readonly exitStatus: 1 | 2 | 3 | 130;
  readonly code: string;
  readonly hint: string;
  readonly details: ErrorContext['details'];

  constructor(code: string, message: string, context: ErrorContext) {
    super(printable(message), context.cause === undefined ? {} : { cause: context.cause });
    this.name = new.target.name;
    this.code = code;
    this.hint = printable(context.hint);
    this.details = context.details;
  }

  toJSON(): ErrorReport {
    return { code: this.code, message: this.message, hint: this.hint, ...(this.details && { details: this.details }) };
  }
}

/** To a program, `code` is any text, since later releases add codes. Inside flashline it is one of the known ones. */
export abstract class KnownError extends FlashlineError {
  declare readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, context: ErrorContext) {
    super(code, message, context);
  }
}

/** The board is bad: its storage or its audio failed a check. */
export class UnitFailure extends KnownError {
  readonly exitStatus = 1;
}

/** Bad usage, recipe or image. Nothing has been written. */
export class InputError extends KnownError {
  readonly exitStatus = 2;
}

/** The work could not run or finish, which says nothing about the board. */
export class RunError extends KnownError {
  readonly exitStatus = 3;
}

/** The caller's signal stopped the work. */
export class Interrupted extends KnownError {
  readonly exitStatus = 130;

  constructor() {
    super('interrupted', 'stopped on request', { hint: 'Run the command again to finish.' });
  }
}

/** Status 2 promises that nothing was written. Once something may have been, bad input is a run that cannot finish. */
export function afterWriting<Thrown>(thrown: Thrown): Thrown | RunError {
  if (!(thrown instanceof InputError)) return thrown;
  const { code, message, hint, details } = thrown;
  return new RunError(code, message, { hint, cause: thrown, ...(details && { details }) });
}

/** The message of anything that was thrown. */
export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : String(thrown);
}

/** The `code` of one of our errors or of Node's (`ENOENT`), if there is one. */
export function codeOf(thrown: unknown): string | undefined {
  return thrown instanceof Error && 'code' in thrown && typeof thrown.code === 'string' ? thrown.code : undefined;
}

export function hasCode(thrown: unknown, ...codes: readonly ErrorCode[]): boolean {
  return thrown instanceof KnownError && codes.includes(thrown.code);
}

/** Whatever was thrown, as one of our errors. Once `signal` has fired, every error is its consequence. */
export function toFlashlineError(thrown: unknown, signal?: AbortSignal): FlashlineError {
  if (signal?.aborted) return new Interrupted();
  if (thrown instanceof FlashlineError) return thrown;
  return new RunError('internal-error', messageOf(thrown), {
    hint: 'This is a bug in flashline. Run again with FLASHLINE_DEBUG=1 and report the output.',
    cause: thrown,
  });
}
