/** Runs a program on this computer to its end: a hook, a fixture command, a vendor's loader, a script's `sh` line. */

/** The `ending` of a program that does not exist. */
export const NOT_FOUND = 'was not found';
const SHOWN_STDERR_CHARACTERS = 1000;
const DEFAULT_MAX_OUTPUT_BYTES = 16_000_000;
/** After a program has ended, a child of its own may hold its output open for ever. */
const OUTPUT_GRACE_MS = 100;

export interface ProgramOptions {
  /** In real time, which is what another process runs on, whatever clock the caller has. */
  readonly timeoutMs: number;
  readonly cwd?: string | undefined;
  /** Added to this process's environment. */
  readonly env?: Readonly<Record<string, string | undefined>>;
  readonly input?: string;
  readonly signal?: AbortSignal | undefined;
  /** A program that prints more than this fails. */
  readonly maxOutputBytes?: number;
  /**
   * - `direct` (the default) involves no shell, so no argument can become a command.
   * - `shell` takes the only word as a line for the system's shell.
   * - `detached` is `direct` in a process group of its own, so that Ctrl-C does not cut short a passed unit's label.
   *   Its stdout is dropped. If it must be stopped, its children are killed too; otherwise they are left running.
   * - `group` is `detached` with its stdout kept.
   */
  readonly mode?: 'direct' | 'shell' | 'detached' | 'group';
}

export interface ProgramResult {
  /** Undefined if it did not start, or did not end by itself. */
  readonly status: number | undefined;
  /** How it ended, to follow its name in a message: "exited with status 2". */
  readonly ending: string;
  readonly stdout: string;
  readonly stderr: string;
  /** Both, in the order that they arrived. */
  readonly output: string;
}

function killGroup(leader: number): void {
  try {
    process.kill(-leader, 'SIGKILL');
  } catch {
    // It had no children, or the system has no process groups.
  }
}

/** A program's failure is a result, not a rejection. It is stopped at the deadline, or on `signal`. */
export async function runProgram(argv: readonly string[], options: ProgramOptions): Promise<ProgramResult> {
  // Loaded late, because most commands run no program and should start quickly.
  const { execa } = await import('execa');
  const [program = '', ...args] = argv;
  const { timeoutMs, cwd = '.', env = {}, input, signal, maxOutputBytes = DEFAULT_MAX_OUTPUT_BYTES, mode } = options;
  const hasOwnGroup = mode === 'detached' || mode === 'group';
  const child = execa(program, args, {
    ...{ cwd, env, shell: mode === 'shell', all: true, reject: false, maxBuffer: maxOutputBytes },
    // A timer fires at once when given more than 31 bits.
    timeout: Math.min(timeoutMs, 2 ** 31 - 1),
    ...(input === undefined ? { stdin: 'ignore' } : { input }),
    ...(signal && { cancelSignal: signal }),
    ...(hasOwnGroup && { detached: process.platform !== 'win32', killSignal: 'SIGKILL' }),
    ...(mode === 'detached' && { stdout: 'ignore' }),
  });
  child.on('exit', () => {
    if (!hasOwnGroup) return;
    if (child.killed && child.pid !== undefined) killGroup(child.pid);
    setTimeout(() => {
      for (const stream of [child.stdout, child.stderr]) stream?.destroy();
    }, OUTPUT_GRACE_MS).unref();
  });
  const result = await child;
  const printed = { stdout: result.stdout ?? '', stderr: result.stderr ?? '', output: result.all ?? '' };
  const failed = (ending: string): ProgramResult => ({ status: undefined, ending, ...printed });
  if (result.timedOut) return failed(`did not finish within ${timeoutMs / 1000} s`);
  if (result.isCanceled) return failed('was interrupted');
  if (result.isMaxBuffer) return failed(`printed more than ${maxOutputBytes} bytes`);
  if (result.signal) return failed(`was ended by ${result.signal}`);
  if (result.code === 'ENOENT') return failed(NOT_FOUND);
  if (result.exitCode === undefined) return failed(`could not start: ${result.originalMessage}`);
  return { status: result.exitCode, ending: `exited with status ${result.exitCode}`, ...printed };
}

/** How `program` ended, with the last line of its stderr. */
export function describeEnding(
  program: string | undefined,
  { ending, stderr }: Pick<ProgramResult, 'ending' | 'stderr'>,
): string {
  const lastLine = stderr.slice(-SHOWN_STDERR_CHARACTERS).trim().split('\n').at(-1);
  return `${program} ${ending}${lastLine ? `: ${lastLine}` : ''}`;
}
