/** The limits on an image, and the errors that more than one of its readers raises. */
import { formatBytes, GiB } from '../core/bytes.js';
import { FlashlineError, InputError, messageOf } from '../core/errors.js';

export const MAX_IMAGE_BYTES = 256 * GiB;
export const MAX_EXTENTS = 250_000;
/** Layers of compression, a zip included. */
export const MAX_LAYERS = 3;
const ALWAYS_ALLOWED_BYTES = 32 * GiB;
const MAX_EXPANSION = 1000;

/** How much a file may unpack to. A ratio alone would not do: a blank disk shrinks a millionfold. */
export function expansionLimit(storedBytes: number): number {
  return Math.min(MAX_IMAGE_BYTES, Math.max(ALWAYS_ALLOWED_BYTES, storedBytes * MAX_EXPANSION));
}

/** `what` completes "PATH ...". */
export function overLimit(path: string, what: string): InputError {
  return new InputError('image-limit', `${path} ${what}`, {
    hint: 'Check that this is the right file. The limits are listed in docs/images.md.',
  });
}

/** The error for a file that unpacks to more than `limitBytes`. */
export function tooLarge(path: string, limitBytes: number): InputError {
  return overLimit(path, `holds more than the limit of ${formatBytes(limitBytes)}`);
}

/** Blames the `format` layer of the file, unless `cause` is already an error of ours. */
export function damaged(path: string, format: string, cause: unknown): FlashlineError {
  if (cause instanceof FlashlineError) return cause;
  return new InputError('image-damaged', `${path} is truncated or damaged (${format}: ${messageOf(cause)})`, {
    hint: 'Download, copy or build it again.',
    cause,
  });
}

/** The error for a file that we recognise and must not write as it is. */
export function unsupported(path: string, what: string, hint: string): InputError {
  return new InputError('image-unsupported', `${path} ${what}`, { hint });
}

/** The error for a file with nothing in it. */
export function emptyImage(path: string): InputError {
  return new InputError('image-empty', `${path} is empty`, { hint: 'Check that the build or the download finished.' });
}

/** The error for a file that is no longer the one that was planned. */
export function imageChanged(path: string): InputError {
  return new InputError('image-changed', `${path} has changed since it was read for planning`, {
    hint: 'Let the build or the copy finish, then run the command again.',
  });
}
