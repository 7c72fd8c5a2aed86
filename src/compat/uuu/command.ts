/** Reads one command of uuu's language. The verbs and options are those of libuuu's cmd.cpp, sdp.cpp and fastboot.cpp. */
import { suggest } from '../../core/suggest.js';
import { checkTargetName } from '../targets.js';
import { firstWord, invalid, type OptionKinds, Options, parseNumber, unsupported } from './words.js';

/** A boot ROM with commands, one that takes a stream, an older and a newer SPL, and fastboot. */
export const PROTOCOLS = ['SDP', 'SDPS', 'SDPU', 'SDPV', 'FB'] as const;

export type Protocol = (typeof PROTOCOLS)[number];

export type Command =
  | { readonly kind: 'done' }
  | { readonly kind: 'delay'; readonly ms: number }
  | { readonly kind: 'error'; readonly text: string }
  | { readonly kind: 'shell'; readonly text: string; readonly runsOutput: boolean }
  | {
      readonly kind: 'if';
      readonly sides: readonly [string, string];
      readonly equal: boolean;
      readonly command: Command;
    }
  /** One fastboot command, as it goes over the wire. */
  | { readonly kind: 'request'; readonly request: string }
  | { readonly kind: 'rom' | 'transfer'; readonly verb: string; readonly options: Options };

/** What reading a line needs from the host. */
export interface Host {
  /** For `@NAME@`. */
  readonly variables: Readonly<Record<string, string | undefined>>;
  warn(text: string): void;
}

const MAX_LINE_BYTES = 4000;
const MAX_NESTING = 8;
const MAX_DELAY_MS = 3_600_000;

const FILE = { '-f': 'text', '-scanlimited': 'number' } as const;
const PART = { '-offset': 'word', '-skipfhdr': 'flag', '-scanterm': 'flag' } as const;
const MEMORY = { '-addr': 'word', '-format': 'word' } as const;
const LOOP = {
  '-f': 'text',
  '-format': 'text',
  '-blksz': 'word',
  '-each': 'word',
  '-seek': 'number',
  '-skip': 'number',
  '-nostop': 'flag',
} as const;
const SPL = {
  write: { ...FILE, ...PART, '-addr': 'word', '-ivt': 'word', '-skipspl': 'flag' },
  jump: { ...FILE, '-addr': 'word', '-ivt': 'word', '-plugin': 'flag', '-cleardcd': 'flag' },
  blog: {},
} as const;

const VERBS: Readonly<Record<Protocol, Readonly<Record<string, OptionKinds>>>> = {
  SDP: {
    ...SPL,
    boot: { ...FILE, '-nojump': 'flag', '-cleardcd': 'flag', '-dcdaddr': 'word', '-barebox': 'flag' },
    dcd: { ...FILE, '-dcdaddr': 'word' },
    status: {},
    rdmem: MEMORY,
    wrmem: { ...MEMORY, '-value': 'word' },
  },
  SDPS: { boot: { ...FILE, ...PART } },
  SDPU: SPL,
  SDPV: SPL,
  FB: {
    download: { '-f': 'text' },
    upload: { '-f': 'text', '-v': 'text' },
    flash: {
      '-raw2sparse': 'flag',
      '-bmap': 'text',
      '-no-bmap': 'flag',
      '-scanterm': 'flag',
      '-scanlimited': 'number',
      '-s': 'number',
    },
    write: LOOP,
    crc: LOOP,
  },
};

/** How each plain fastboot verb starts on the wire. */
const REQUESTS = new Map([
  ['ucmd', 'UCmd:'],
  ['acmd', 'ACmd:'],
  ['oem', 'oem '],
  ...['getvar', 'erase', 'set_active', 'flashing'].map((verb) => [verb, `${verb}:`] as const),
]);
const BARE_REQUESTS = ['reboot', 'boot', 'continue'];
const ANDROID_VERBS = /^((create|resize|delete)-logical-partition|update-super)$/;
const COMMON_VERBS = ['done', 'delay', 'error', 'sh', 'shell', 'if'];

function needed(verb: string, rest: string): string {
  if (rest) return rest;
  throw invalid(`"${verb}" needs something after it`, 'docs/uuu.md lists what each command takes.');
}

function substitute(text: string, { variables, warn }: Host): string {
  return text.replace(/@(\w+)@/g, (_, name: string) => {
    const value = Object.hasOwn(variables, name) ? variables[name] : undefined;
    if (value === undefined) warn(`${name} is not set, so @${name}@ is empty; set it with -e ${name}=VALUE`);
    return value ?? '';
  });
}

function parseOwnVerb(protocol: Protocol, verb: string, rest: string): Command {
  const start = protocol === 'FB' ? REQUESTS.get(verb) : undefined;
  if (start === 'erase:') checkTargetName(needed(verb, rest), 'erase');
  if (start) return { kind: 'request', request: start + needed(verb, rest) };
  if (protocol === 'FB' && BARE_REQUESTS.includes(verb)) {
    return { kind: 'request', request: rest ? `${verb}:${rest}` : verb };
  }
  if (ANDROID_VERBS.test(verb)) throw unsupported(`"${verb}", a command of Android's fastbootd,`);
  if (/\s-barebox-bl33\b/i.test(` ${rest}`)) throw unsupported('-barebox-bl33', 'Use "SDP: boot", which sends it all.');
  const kinds = Object.hasOwn(VERBS[protocol], verb) ? VERBS[protocol][verb] : undefined;
  if (!kinds) {
    const requests = protocol === 'FB' ? [...REQUESTS.keys(), ...BARE_REQUESTS] : [];
    const known = [...Object.keys(VERBS[protocol]), ...requests, ...COMMON_VERBS];
    throw invalid(`${protocol} has no command "${verb}"`, suggest(verb, known));
  }
  const options = new Options(rest, kinds, verb === 'flash' ? 2 : 0);
  if (verb === 'flash') {
    const [target, file] = options.operands;
    if (!target || !file) throw invalid('flash needs a partition and a file', 'Write: FB: flash PARTITION FILE');
    checkTargetName(target, 'flash');
  }
  return { kind: protocol === 'FB' ? 'transfer' : 'rom', verb, options };
}

/** Reads what follows `PROTOCOL:`. */
export function parseCommand(protocol: Protocol, text: string, host: Host, depth = 0): Command {
  if (Buffer.byteLength(text) > MAX_LINE_BYTES || depth > MAX_NESTING) {
    throw invalid(`the line is over ${MAX_LINE_BYTES} bytes, or over ${MAX_NESTING} levels deep`, 'Split it up.');
  }
  if (/[^\P{Cc}\t]/u.test(text)) throw invalid('the line holds a control character', 'Remove it.');
  const [word, rest] = firstWord(text);
  const verb = word.toLowerCase();
  switch (verb) {
    case 'done':
      return { kind: 'done' };
    case 'delay':
      return { kind: 'delay', ms: parseNumber(rest, 'delay', MAX_DELAY_MS) };
    case 'error':
      return { kind: 'error', text: rest };
    case 'sh':
    case 'shell':
    case '<':
      return { kind: 'shell', text: needed(verb, rest), runsOutput: verb === '<' };
    case '@':
      return parseCommand(protocol, substitute(rest, host), host, depth + 1);
    case 'if': {
      const [, left = '', operator, right = '', then = ''] = /^(.*?)(==|!=)(.*?)\sthen\s(.+)$/i.exec(rest) ?? [];
      if (!operator) throw invalid('this "if" is not complete', 'Write: if A == B then COMMAND, or the same with !=.');
      const command = parseCommand(protocol, then, host, depth + 1);
      return { kind: 'if', sides: [left.trim(), right.trim()], equal: operator === '==', command };
    }
    default:
      return parseOwnVerb(protocol, verb, rest);
  }
}

/** The command that runs if every condition around it holds. */
export function innermost(command: Command): Command {
  return command.kind === 'if' ? innermost(command.command) : command;
}
