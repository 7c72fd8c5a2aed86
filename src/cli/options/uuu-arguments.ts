/** Reads uuu's command line, whose long options have one dash. */

import type { Request } from '../../compat/uuu/program.js';
import { unsupported } from '../../compat/uuu/words.js';
import { InputError } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import { MAX_MMC } from '../../storage/spec.js';

type Task = Request | { readonly kind: 'help' | 'lsusb' | 'udev' } | { readonly kind: 'show'; readonly name: string };

/** While they are being read. */
interface Parsed {
  task?: Task;
  readonly ports: string[];
  readonly serials: string[];
  readonly variables: Record<string, string>;
  daemon?: boolean;
  verbose?: boolean;
  dry?: boolean;
  waitMs?: number;
  nextStageMs?: number;
  intervalMs?: number;
  bmap?: boolean;
  controlTransfers?: boolean;
  allowShell?: boolean;
  allowFuses?: boolean;
  mmc?: number;
  trace?: string;
}

export type UuuArguments = Readonly<Parsed & { task: Task }>;

const MAX_SECONDS = 7 * 24 * 3600;
const MAX_INTERVAL_MS = 10_000;
const COMMAND = /^(sdp[suv]?|fbk?|fastboot|cfg)(:|\[)/i;
/** The commands whose text goes to a shell as it is. */
const TAKES_TEXT = /^(ucmd|acmd|oem|sh|shell|<|@)$/i;
const OTHER_OPTIONS = ['-s', '-dm', '-IgSerNum'];

const FLAGS: Readonly<Record<string, Partial<Parsed>>> = {
  '-d': { daemon: true },
  '-v': { verbose: true },
  '-V': { verbose: true },
  '-dry': { dry: true },
  '-bmap': { bmap: true },
  '-no-bmap': { bmap: false },
  '-force-ctrl': { controlTransfers: true },
  '-lsusb': { task: { kind: 'lsusb' } },
  '-udev': { task: { kind: 'udev' } },
  '-h': { task: { kind: 'help' } },
  '-H': { task: { kind: 'help' } },
  '--help': { task: { kind: 'help' } },
  '--allow-shell': { allowShell: true },
  '--allow-fuses': { allowFuses: true },
};

function usage(message: string, hint = 'Run "flashline uuu -h" for the options and examples.'): InputError {
  return new InputError('usage', message, { hint });
}

function numberOf(option: string, text: string, min: number, max: number): number {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw usage(`${option} cannot be "${text}"`, `Give a whole number from ${min} to ${max}.`);
}

const VALUES: Readonly<Record<string, (value: string, parsed: Parsed) => unknown>> = {
  '-m'(value, { ports }) {
    if (/^\d+(:\d+|-\d+(\.\d+)*)$/.test(value)) return ports.push(value);
    throw usage(`"${value}" is not a USB port`, 'Write it as "flashline uuu -lsusb" shows it: 1:23 or 1-2.3.');
  },
  '-e'(value, { variables }) {
    const [, name, text = ''] = /^(\w+)=(.*)$/s.exec(value) ?? [];
    if (name === undefined) throw usage(`-e cannot take "${value}"`, 'Write it as NAME=VALUE.');
    variables[name] = text;
  },
  '-ms': (value, { serials }) => serials.push(value),
  '-t': (value, parsed) => Object.assign(parsed, { waitMs: 1000 * numberOf('-t', value, 0, MAX_SECONDS) }),
  '-T': (value, parsed) => Object.assign(parsed, { nextStageMs: 1000 * numberOf('-T', value, 1, MAX_SECONDS) }),
  '-pp': (value, parsed) => Object.assign(parsed, { intervalMs: numberOf('-pp', value, 1, MAX_INTERVAL_MS) }),
  '-bshow': (name, parsed) => Object.assign(parsed, { task: { kind: 'show', name } }),
  '--trace': (trace, parsed) => Object.assign(parsed, { trace }),
  '--mmc': (value, parsed) => Object.assign(parsed, { mmc: numberOf('--mmc', value, 0, MAX_MMC) }),
};

/** The shell has taken the quotes off. A word with blanks gets them back, unless it is a whole line. */
function commandLine(words: readonly string[]): string {
  const isLine = (index: number): boolean => index === words.length - 1 && TAKES_TEXT.test(words[index - 1] ?? '');
  const endOfStart = words.findIndex((word) => word.includes(':'));
  const needsQuotes = (word: string, index: number): boolean =>
    /\s/.test(word) && !word.includes('"') && index > endOfStart && !isLine(index) && words.length > endOfStart + 2;
  return words.map((word, index) => (needsQuotes(word, index) ? `"${word}"` : word)).join(' ');
}

/** Options may stand anywhere, but those after the start of a single command belong to it, unless they are ours. */
export function parseUuuArguments(args: readonly string[]): UuuArguments {
  const parsed: Parsed = { ports: [], serials: [], variables: {} };
  const operands: string[] = [];
  const rest = [...args];
  let withParameters = false;
  const isCommand = (): boolean => !withParameters && COMMAND.test(operands[0] ?? '');
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    const takeValue = VALUES[word];
    if (!word.startsWith('-') || (isCommand() && !/^--(allow-|trace$)/.test(word))) operands.push(word);
    else if (word === '-b' || word === '-brun') withParameters = true;
    else if (word in FLAGS) Object.assign(parsed, FLAGS[word]);
    else if (takeValue && rest[0]) takeValue(rest.shift() ?? '', parsed);
    else if (takeValue) throw usage(`${word} needs a value`);
    else if (OTHER_OPTIONS.includes(word)) throw unsupported(`uuu's option ${word}`, 'Leave it out.');
    else throw usage(`there is no option ${word}`, suggest(word, ['-b', ...Object.keys({ ...FLAGS, ...VALUES })]));
  }
  const [first, ...others] = operands;
  const { task } = parsed;
  if (task && (task.kind === 'help' || first === undefined)) return { ...parsed, task };
  if (first === undefined) throw usage('a script, a bundle, a boot loader or a command is needed');
  if (task) throw usage(`"${first}" is one argument too many`);
  if (withParameters) return { ...parsed, task: { kind: 'parameters', name: first, args: others } };
  if (isCommand()) return { ...parsed, task: { kind: 'command', line: commandLine(operands) } };
  if (others.length > 0) throw usage(`"${others[0]}" is one argument too many`, 'To give a script arguments, add -b.');
  return { ...parsed, task: { kind: 'file', path: first } };
}
