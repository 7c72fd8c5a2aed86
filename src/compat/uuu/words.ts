/** The words, numbers and options of a script's line, and the errors for what is wrong with them. */
import { InputError } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';

/** A mistake in a script. */
export function invalid(message: string, hint: string): InputError {
  return new InputError('script-invalid', message, { hint });
}

/** Something that uuu has and flashline has not. */
export function unsupported(what: string, hint = 'Run this one with uuu itself. See docs/uuu.md.'): InputError {
  return new InputError('uuu-unsupported', `${what} is not supported`, { hint });
}

/** A line copied from a web page has no-break spaces, which U-Boot would not split at. Quoted text stays as it is. */
export function withPlainSpaces(line: string): string {
  return line.replace(/"[^"]*"|'[^']*'|\u00a0/g, (found) => (found === '\u00a0' ? ' ' : found));
}

/** The first word, and the rest as it was written. */
export function firstWord(text: string): [word: string, rest: string] {
  const trimmed = text.trim();
  const end = trimmed.search(/\s|$/);
  return [trimmed.slice(0, end), trimmed.slice(end).trimStart()];
}

/** Double quotes group words, and are dropped. */
function splitWords(text: string): string[] {
  if (text.split('"').length % 2 === 0) throw invalid('a double quote is not closed', 'Close it on the same line.');
  return (text.match(/(?:"[^"]*"|[^\s"])+/g) ?? []).map((word) => word.replaceAll('"', ''));
}

/** Decimal, or hexadecimal with 0x. */
export function parseNumber(text: string, what: string, max: number = Number.MAX_SAFE_INTEGER): number {
  if (/^(\d+|0x[\da-f]+)$/i.test(text) && Number(text) <= max) return Number(text);
  throw invalid(`"${text}" is not a number that ${what} can take`, 'Write it in decimal, or in hexadecimal with 0x.');
}

/** What follows each option. A `word` is a number of 32 bits. */
export type OptionKinds = Readonly<Record<string, 'flag' | 'text' | 'number' | 'word'>>;

/** The options of one command, in any order and letter case. */
export class Options {
  /** The words that belong to no option. */
  readonly operands: string[] = [];
  private readonly values = new Map<string, string>();

  constructor(text: string, kinds: OptionKinds, operandCount = 0) {
    const words = splitWords(text);
    for (let word = words.shift(); word !== undefined; word = words.shift()) {
      const name = word.toLowerCase();
      if (word.startsWith('-')) this.take(name, kinds, words);
      else if (this.operands.push(word) > operandCount) {
        throw invalid(`"${word}" is one word too many`, 'Quote a path with blanks. A comment needs its own line.');
      }
    }
  }

  has(name: string): boolean {
    return this.values.has(name);
  }

  text(name: string): string | undefined {
    return this.values.get(name);
  }

  number(name: string): number | undefined {
    return this.has(name) ? Number(this.text(name)) : undefined;
  }

  /** The value of an option that the command cannot do without. */
  required(name: string): string {
    const value = this.text(name);
    if (value) return value;
    throw invalid(`${name} is missing`, 'docs/uuu.md lists the options of each command.');
  }

  private take(name: string, kinds: OptionKinds, words: string[]): void {
    const kind = kinds[name];
    if (!kind) throw invalid(`this command has no option ${name}`, suggest(name, Object.keys(kinds)));
    const value = kind === 'flag' ? '' : words.shift();
    if (value === undefined) throw invalid(`${name} needs a value`, 'Write it after the option.');
    if (kind === 'number' || kind === 'word') parseNumber(value, name, kind === 'word' ? 2 ** 32 - 1 : undefined);
    this.values.set(name, value);
  }
}
