/** Turns any text or bytes into printable ASCII that a POSIX shell turns back, and never takes for syntax. */
import { InputError } from '../core/errors.js';
import type { Argv } from './shell.js';

/** Bytes as a format for `printf`, in letters, digits and backslashes alone. */
export function printfFormat(bytes: Uint8Array): string {
  return Buffer.from(bytes)
    .toString('latin1')
    .replace(/[^A-Za-z0-9]/g, (character) => `\\${character.charCodeAt(0).toString(8).padStart(3, '0')}`);
}

/** One word, on one line. `$NL` is the agent's line feed, which `$(...)` would drop. */
export function quote(word: string): string {
  if (word.includes('\0')) {
    throw new InputError('shell-argument', `"${word}" holds a NUL character, which no program can be given`, {
      hint: 'Remove it from the recipe.',
    });
  }
  if (/^[\w/.,:+-]+$/.test(word)) return word;
  const escaped = word.replace(/'|\n|[^\n -~]+/g, (special) => {
    if (special === "'") return String.raw`'\''`;
    return special === '\n' ? `'"$NL"'` : `'"$(printf '${printfFormat(Buffer.from(special))}')"'`;
  });
  return `'${escaped}'`;
}

/** The words of a command. */
export function quoteAll(argv: Argv): string {
  return argv.map(quote).join(' ');
}
