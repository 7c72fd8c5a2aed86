/** Files that a command writes where the user says. */
import { access, constants, stat, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { codeOf, InputError, messageOf } from '../../core/errors.js';

/** Explains why `output` could not be written. */
export function unwritableFile(output: string, cause: unknown): InputError {
  const reason = codeOf(cause) === 'ENOENT' ? 'its folder does not exist' : messageOf(cause);
  return new InputError('file-unwritable', `cannot write ${output}: ${reason}`, { hint: 'Name another place.', cause });
}

/** Refuses, before any work is done, an output that cannot be written or that is one of the command's `inputs`. */
export async function checkOutput(output: string | undefined, inputs: readonly string[]): Promise<void> {
  if (output === undefined) return;
  const existing = await stat(output).catch(() => undefined);
  if (existing?.isDirectory()) throw unwritableFile(output, new Error('it is a folder'));
  for (const input of inputs) {
    const other = await stat(input).catch(() => undefined);
    if (existing && other && existing.ino === other.ino && existing.dev === other.dev) {
      throw unwritableFile(output, new Error('the command reads that file'));
    }
  }
  await access(existing ? output : path.dirname(output), constants.W_OK).catch((cause) => {
    throw unwritableFile(output, cause);
  });
}

/** Writes a file that the user has named. */
export function writeOutput(output: string, content: string | Uint8Array): Promise<void> {
  return writeFile(output, content).catch((cause) => Promise.reject(unwritableFile(output, cause)));
}
