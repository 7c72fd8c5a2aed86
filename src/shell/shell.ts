/** Running programs on a booted board. Commands are argument lists, so a user's text is never shell syntax. */

/** A program and its arguments. Nothing is expanded: no globs, variables, pipes or redirections. */
export type Argv = readonly string[];

/** The exit status of a program that the board does not have. */
export const PROGRAM_MISSING = 127;

/** How a program ended. Its output is decoded as UTF-8; fetch anything binary or large with `download`. */
export interface CommandResult {
  /** 128 plus the signal's number if a signal ended it. */
  readonly exitStatus: number;
  readonly stdout: string;
  readonly stderr: string;
}

/** The limits of one call. */
export interface CallOptions {
  /** Time for the work on the board, 30 s unless given. Time that the link needs for the bytes is added. */
  readonly timeoutMs?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

/** A part of a file. One that reaches past the end gives the bytes that there are. */
export interface ByteRange {
  readonly offset: number;
  readonly length: number;
}

/** A program that runs while other calls are made. */
export interface BackgroundProgram {
  /** Its result, or undefined if it is still running after `timeoutMs`. May be called again. */
  wait(options?: CallOptions): Promise<CommandResult | undefined>;
  /** Ends it with SIGTERM, then SIGKILL, and gives its result. Harmless once it has ended. */
  kill(options?: CallOptions): Promise<CommandResult>;
}

/**
 * A logged-in shell. Programs run with `LC_ALL=C` and no input, and calls run in the order in which they were made.
 * A program's failure is a result. The link's is a `RunError`: `shell-timeout`, `shell-lost` or `shell-transfer`.
 */
export interface Shell {
  /** An estimate of how many bytes of incompressible file the link moves in a second. */
  readonly bytesPerSecond: number;
  run(argv: Argv, options?: CallOptions): Promise<CommandResult>;
  /** Runs the programs one after another in one round trip, each whatever became of the one before. */
  runAll(argvs: readonly Argv[], options?: CallOptions): Promise<CommandResult[]>;
  /** Resolves once the program is launched. A missing program shows in its result. */
  start(argv: Argv, options?: CallOptions): Promise<BackgroundProgram>;
  /** Writes a file whose folder exists: checksummed, compressed where that helps, and sent again if damaged. */
  upload(path: string, bytes: Uint8Array, options?: CallOptions): Promise<void>;
  /** Reads a file, or part of it, with the same care. A file that cannot be read is `shell-transfer`. */
  download(path: string, range?: ByteRange, options?: CallOptions): Promise<Uint8Array>;
  /** Writes the board's files `sources`, one after another, to `target`. Name a file many times to repeat it. */
  concatenate(target: string, sources: readonly string[], options?: CallOptions): Promise<void>;
}
