/** Runs the user's programs: hooks and fixture commands. There is no shell, so no text becomes a command. */
import { spawn } from 'node:child_process';
import type { Clock } from '../core/clock.js';
import { codeOf, messageOf } from '../core/errors.js';

const KEPT_STDERR_CHARACTERS = 1000;
/** After a program has ended, a child of its own may hold its output open for ever. */
const OUTPUT_GRACE_MS = 100;

/** Where and for how long programs run. */
export interface ProgramContext {
  readonly dir: string;
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly timeoutMs: number;
  readonly clock: Clock;
}

export interface ProgramResult {
  /** Undefined if it did not start, or did not end by itself. */
  readonly status: number | undefined;
  /** How it ended, with the last line of its stderr. */
  readonly summary: string;
}

/** Never rejects. At the deadline, or on `signal`, the program is killed with its children. */
export function runProgram(
  [program = '', ...args]: readonly string[],
  { dir, env, timeoutMs, clock }: ProgramContext,
  { input, signal }: { readonly input?: string; readonly signal?: AbortSignal | undefined } = {},
): Promise<ProgramResult> {
  return new Promise((resolve) => {
    // In a group of its own, Ctrl-C does not cut short the label of a unit that has passed.
    const detached = process.platform !== 'win32';
    const child = spawn(program, args, { cwd: dir, env, detached, stdio: ['pipe', 'ignore', 'pipe'] });
    let stderr = '';
    let killedFor: string | undefined;
    const kill = (reason: string): void => {
      killedFor = reason;
      try {
        if (child.pid !== undefined) process.kill(detached ? -child.pid : child.pid, 'SIGKILL');
      } catch {
        // It has ended meanwhile.
      }
    };
    const interrupt = (): void => kill('was interrupted');
    let cancelTimer = clock.after(timeoutMs, () => kill(`did not end within ${timeoutMs / 1000} s`));
    signal?.addEventListener('abort', interrupt);
    const settle = (status: number | undefined, ending: string): void => {
      cancelTimer();
      signal?.removeEventListener('abort', interrupt);
      const lastLine = stderr.trim().split('\n').at(-1);
      resolve({ status, summary: `${program} ${ending}${lastLine ? `: ${lastLine}` : ''}` });
    };
    child.on('error', (error) => {
      settle(undefined, codeOf(error) === 'ENOENT' ? 'was not found' : `could not start: ${messageOf(error)}`);
    });
    child.on('exit', () => {
      cancelTimer();
      cancelTimer = clock.after(OUTPUT_GRACE_MS, () => child.stderr.destroy());
    });
    child.on('close', (status, by) => {
      settle(
        status ?? undefined,
        status === null ? (killedFor ?? `was ended by ${by}`) : `exited with status ${status}`,
      );
    });
    child.stderr?.setEncoding('utf8').on('data', (text: string) => {
      stderr = (stderr + text).slice(-KEPT_STDERR_CHARACTERS);
    });
    // A program need not read its input.
    child.stdin?.on('error', () => undefined).end(input);
  });
}
