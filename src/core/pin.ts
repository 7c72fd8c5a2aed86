/** A recipe's `sha256`, which ties it to one version of a file. */
import { createHash } from 'node:crypto';
import { InputError } from './errors.js';

/** As `sha256sum` prints it. */
export function sha256Of(bytes: Uint8Array | string): string {
  return createHash('sha256').update(bytes).digest('hex');
}

/** Refuses the file at `path`, whose hash is `found`, if it is pinned to another. */
export function checkPin(path: string, found: string, pinned: string | undefined): void {
  if (pinned === undefined || pinned === found) return;
  throw new InputError('hash-mismatch', `${path} is not the pinned file: its SHA-256 is ${found}, not ${pinned}`, {
    hint: 'Copy the right file again. If this one is meant, put its hash in "sha256".',
  });
}
