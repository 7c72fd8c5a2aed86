/** What the emulator's servers have in common. They have no access control, so they listen on loopback only. */
import { messageOf, RunError } from '../../core/errors.js';

export const LOOPBACK = '127.0.0.1';

export interface EmulatorServer {
  /** The port that it listens on, which the system chose if 0 was asked for. */
  readonly port: number;
  close(): Promise<void>;
}

export function cannotListen(port: number, cause: unknown): RunError {
  return new RunError('emulator-failed', `cannot listen on port ${port}: ${messageOf(cause)}`, {
    hint: 'Choose another port, or 0 for any free one.',
    cause,
  });
}
