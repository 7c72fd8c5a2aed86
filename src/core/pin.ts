/** Hashes that stand for one version of a file: a recipe's `sha256`, and a release's. */
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { MiB } from './bytes.js';
import { InputError } from './errors.js';

/** The release that a recipe came in. */
export interface ReleaseMark {
  /** Of the zip. */
  readonly sha256: string;
  /** The SHA-256 of the public key whose signature it has. Absent if it has none. */
  readonly signer?: string;
  /** That key was one of those to trust. */
  readonly trusted: boolean;
}

/** As `sha256sum` prints it. */
export function sha256Of(bytes: Uint8Array | string): string {
  return createHash('sha256').update(bytes).digest('hex');
}

export async function sha256OfFile(path: string, signal?: AbortSignal): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path, { highWaterMark: MiB, signal })) hash.update(chunk);
  return hash.digest('hex');
}

/** Refuses the file at `path`, whose hash is `found`, if it is pinned to another. */
export function checkPin(path: string, found: string, pinned: string | undefined): void {
  if (pinned === undefined || pinned === found) return;
  throw new InputError('hash-mismatch', `${path} is not the pinned file: its SHA-256 is ${found}, not ${pinned}`, {
    hint: 'Copy the right file again. If this one is meant, put its hash in "sha256".',
  });
}
