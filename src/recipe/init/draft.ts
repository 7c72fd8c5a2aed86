/** A recipe in the making, and its YAML text. */
import path from 'node:path';
import { parse } from 'yaml';
import { InputError } from '../../core/errors.js';
import { printable } from '../../core/printable.js';

const COMMENT_COLUMNS = 110;

function isPlain(text: string): boolean {
  return /^[\w./][\w./+-]*$/.test(text) && !text.startsWith('...') && parse(text) === text;
}

/** `text` as a YAML value that a recipe reads back unchanged, in a block or between brackets. */
export function quoted(text: string): string {
  if (/\p{Cc}/u.test(text)) {
    throw new InputError('init-folder', `a recipe cannot name ${JSON.stringify(text)}, which has a control character`, {
      hint: 'Rename it.',
    });
  }
  return isPlain(text) ? text : printable(JSON.stringify(text.replaceAll('${', () => '$${')));
}

function wrap(text: string): string[] {
  const lines: string[] = [];
  for (const word of printable(text).split(/\s+/)) {
    const last = lines.at(-1);
    if (last !== undefined && last.length + word.length < COMMENT_COLUMNS) lines[lines.length - 1] = `${last} ${word}`;
    else lines.push(word);
  }
  return lines;
}

/** Collects a recipe's lines. What was found and what must be checked become comments, and are listed too. */
export class Draft {
  readonly found: string[] = [];
  readonly checks: string[] = [];
  private readonly lines: string[] = [];

  constructor(private readonly recipeDir: string) {}

  get text(): string {
    return `${this.lines.join('\n')}\n`;
  }

  /** The value that names `file`. */
  pathOf(file: string): string {
    return quoted(path.relative(this.recipeDir, file).split(path.sep).join('/'));
  }

  /** Adds lines of YAML. */
  add(...lines: string[]): void {
    this.lines.push(...lines);
  }

  comment(text: string, indent = ''): void {
    this.add(...wrap(text).map((line) => `${indent}# ${line}`));
  }

  /** Says what was found, and how. */
  note(text: string, indent = ''): void {
    this.found.push(text);
    this.comment(text, indent);
  }

  /** Says what the files cannot tell. */
  check(text: string, indent = ''): void {
    this.checks.push(text);
    this.comment(`CHECK: ${text}`, indent);
  }
}
