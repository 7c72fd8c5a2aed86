/** Makes what a console prints readable, and keeps a bounded log of it. */
import { KiB } from '../core/bytes.js';
import { printable } from '../core/printable.js';

const ESCAPE_SEQUENCE = String.raw`\x1b(?:\[[0-?]{0,32}[ -/]?[@-~]|\][^\x07\x1b\n]{0,512}(?:\x07|\x1b\\)|[78c=>]|\([0B])`;
const INVISIBLE = new RegExp(String.raw`${ESCAPE_SEQUENCE}|[\0\r\x07]`, 'g');
const MAX_LOG_CHARACTERS = 256 * KiB;
const QUOTED_LINES = 3;
const QUOTED_CHARACTERS = 300;

/** A kernel message with its time stamp. The kernel prints it whole, between any two bytes of other output. */
export const KERNEL_MESSAGE = /\[ {0,5}\d{1,9}\.\d{6}\][^\r\n]{0,1024}\r\n/g;

/** The kernel's messages in `text`, and nothing else of it. */
export function kernelMessages(text: string): string {
  return text.match(KERNEL_MESSAGE)?.join('') ?? '';
}

/** Console output as a person would read it: no escape sequences, NULs, bells, carriage returns or rubbed-out text. */
export function plainText(text: string): string {
  const visible = text.replace(INVISIBLE, '');
  if (!visible.includes('\b')) return visible;
  const kept: string[] = [];
  for (const character of visible) {
    if (character !== '\b') kept.push(character);
    else if (kept.at(-1) !== '\n') kept.pop();
  }
  return kept.join('');
}

/** The latest output of a link. It takes text with one character per byte, and never gives out the password. */
export class LinkLog {
  /** Only the kernel's messages are kept, since the rest may be the echo of a secret. */
  isConcealed = false;
  private kept = '';

  constructor(private readonly password?: string) {}

  add(text: string): void {
    this.kept += this.admitted(text);
    if (this.kept.length > 2 * MAX_LOG_CHARACTERS) this.kept = latest(this.kept);
  }

  /** The log, followed by `unread`: output that has arrived but has not been added yet. */
  text(unread = ''): string {
    const text = plainText(Buffer.from(latest(this.kept + this.admitted(unread)), 'latin1').toString());
    return printable(this.password ? text.replaceAll(this.password, '***') : text);
  }

  /** The end of the log, as a clause for an error message. */
  lastOutput(): string {
    const lines = this.text()
      .split('\n')
      .map((line) => line.trim());
    const last = [...new Set(lines.filter((line) => line !== '').slice(-QUOTED_LINES))].join(' | ');
    return last === '' ? 'nothing was received' : `the last output was "${last.slice(-QUOTED_CHARACTERS)}"`;
  }

  private admitted(text: string): string {
    return this.isConcealed ? kernelMessages(text) : text;
  }
}

/** Cuts at a line's end where there is one, since a password that was cut in two would not be recognised. */
function latest(text: string): string {
  if (text.length <= MAX_LOG_CHARACTERS) return text;
  const kept = text.slice(-MAX_LOG_CHARACTERS);
  return kept.slice(kept.indexOf('\n') + 1);
}
