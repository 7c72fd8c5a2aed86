/** What every command gets from the process: output, the environment, folders, the stop signal and clean-up. */

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { ErrorReport } from '../core/errors.js';
import { defaultFolders } from '../core/folders.js';
import { printable } from '../core/printable.js';
import type { TraceFile } from '../usb/trace/trace-file.js';

/** The cause with its code, any lines of evidence, and the next step. */
export function errorText({ message, code, hint }: ErrorReport): string {
  return `${message.replace(/$/m, () => ` [${code}]`)}\n  ${hint}`;
}

export class CliContext {
  readonly env: NodeJS.ProcessEnv = process.env;
  readonly cacheDir: string;
  readonly dataDir: string;
  /** Fires on Ctrl-C and SIGTERM. */
  readonly signal: AbortSignal;
  /** With `--json`, stdout carries one document and nothing else. */
  readonly json: boolean;
  /** With `--trace`. */
  trace: TraceFile | undefined;
  private readonly deferred: (() => unknown)[] = [];

  constructor(json: boolean, signal: AbortSignal) {
    ({ cacheDir: this.cacheDir, dataDir: this.dataDir } = defaultFolders());
    this.json = json;
    this.signal = signal;
  }

  /** Lines for a person: on stdout, or on stderr under `--json`. */
  print(text = ''): void {
    (this.json ? process.stderr : process.stdout).write(`${printable(text)}\n`);
  }

  warn(text: string): void {
    process.stderr.write(`warning: ${printable(text)}\n`);
  }

  /** A command's outcome: `document` under `--json`, otherwise what `describe` makes of it. */
  result(document: object, describe: () => string): void {
    if (this.json) process.stdout.write(`${JSON.stringify(document, null, 2)}\n`);
    else this.print(describe());
  }

  /** Reports the error that ends the command. */
  refuse(error: ErrorReport): void {
    if (this.json) this.result({ error }, String);
    else process.stderr.write(`error: ${errorText(error)}\n`);
  }

  /** Raises the exit status. The highest wins. */
  exitWith(status: number): void {
    process.exitCode = Math.max(Number(process.exitCode ?? 0), status);
  }

  /** Registers something to undo when the command ends, however it ends. */
  defer(undo: () => unknown): void {
    this.deferred.push(undo);
  }

  /** A temporary folder that lasts as long as the command. */
  scratchFolder(purpose: string): string {
    const dir = mkdtempSync(join(tmpdir(), `flashline-${purpose}-`));
    this.defer(() => rmSync(dir, { recursive: true, force: true }));
    return dir;
  }

  /** Runs what was deferred, the last first. One that fails does not keep the others from running. */
  async cleanUp(): Promise<void> {
    try {
      await this.deferred.pop()?.();
    } finally {
      if (this.deferred.length > 0) await this.cleanUp();
    }
  }
}
