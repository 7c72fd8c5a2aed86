/** What a program on the emulated board is given, and how it answers. */
import type { CommandResult } from '../../shell/shell.js';
import type { Machine } from './machine.js';

/** A running program. */
export interface Process {
  readonly machine: Machine;
  readonly pid: number;
  /** Fires when the program is told to end. */
  readonly signal: AbortSignal;
}

export type Program = (args: readonly string[], process: Process) => CommandResult | Promise<CommandResult>;

export function prints(stdout = ''): CommandResult {
  return { exitStatus: 0, stdout, stderr: '' };
}

export function fails(message: string, exitStatus = 1): CommandResult {
  return { exitStatus, stdout: '', stderr: `${message}\n` };
}
