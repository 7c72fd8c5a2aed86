/** The one place that reads files which people type: recipes, environments, lists and scripts. */
import { readFile, stat } from 'node:fs/promises';
import { formatBytes, MiB } from './bytes.js';
import { codeOf, InputError, messageOf } from './errors.js';

/** Explains why the file at `path`, which is `what` ("the recipe"), could not be read. */
export function unreadableFile(what: string, path: string, cause: unknown): InputError {
  const code = codeOf(cause);
  if (code === 'ENOENT' || code === 'ENOTDIR') {
    return new InputError('file-missing', `${what} ${path} does not exist`, {
      hint: 'Check the path. Paths in a recipe or script are relative to that file.',
      cause,
    });
  }
  const reason = code === 'EISDIR' ? 'it is a folder' : code === 'EACCES' ? 'permission denied' : messageOf(cause);
  return new InputError('file-unreadable', `cannot read ${what} ${path}: ${reason}`, {
    hint: 'Name a regular file that this user may read.',
    cause,
  });
}

/** Reads a regular file whole, refusing one over `maxBytes` before reading it. */
export async function readSmallFile(what: string, path: string, maxBytes: number): Promise<Buffer> {
  const refuse = (cause: unknown): never => {
    throw unreadableFile(what, path, cause);
  };
  const status = await stat(path).catch(refuse);
  if (!status.isFile() && !status.isDirectory()) refuse(new Error('it is not a regular file'));
  if (status.size > maxBytes) {
    throw new InputError('file-too-large', `${what} ${path} is larger than the limit of ${formatBytes(maxBytes)}`, {
      hint: 'Check that this is the right file.',
    });
  }
  return readFile(path).catch(refuse);
}

/** Text starts with an ASCII character in every format that we read, so UTF-16 shows even without its mark. */
export function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

/** Decodes UTF-8 or UTF-16, drops a byte-order mark and makes every line end a line feed. Never guesses a code page. */
export function decodeText(bytes: Uint8Array, path: string): string {
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r\n?/g, '\n');
  const badAt = text.search(/[\0\ufffd]/);
  if (badAt < 0) return text;
  const line = text.slice(0, badAt).split('\n').length;
  throw new InputError('text-encoding', `${path}:${line}: this is not UTF-8 or UTF-16 text`, {
    hint: 'Check that this is the right file, and save it as UTF-8.',
  });
}

/** Reads and decodes a text file. */
export async function readTextFile(what: string, path: string, maxBytes: number = MiB): Promise<string> {
  return decodeText(await readSmallFile(what, path, maxBytes), path);
}
