/** Variables and scripting: `env`, `setenv`, `printenv`, `run`, `echo`, `test` (cmd/nvedit.c, cmd/test.c). */
import { crc32 } from 'node:zlib';
import { KiB } from '../../../core/bytes.js';
import { builtInEnvironment, parseEntries, parseStored } from '../environment.js';
import { type Command, type CommandGroup, complain, type Machine, ulong } from '../machine.js';
import { parseBig } from '../numbers.js';
import { compare } from './memory.js';

const DEFAULT_ENV_BYTES = 8 * KiB;
const MAX_ENV_BYTES = 1024 * KiB;

/** Whether the variable was there. */
function unset({ env, hardware }: Machine, name: string): boolean {
  if (name === 'serial#' && env.has(name) && env.get('.callbacks') !== 'serial#:') {
    hardware.violation('deleting "serial#" makes its callback read address 0, which can crash U-Boot');
  }
  return env.delete(name);
}

function isOutputDevice({ features }: Machine, name: string): boolean {
  if (name === 'nulldev') return features.nulldev;
  return name === 'serial' || (name === 'fastboot' && features.dialect === 'nxp');
}

function set(machine: Machine, name: string, value: string): void {
  if (value === '') unset(machine, name);
  else machine.env.set(name, value);
}

/** Splits the arguments into leading flags, joined as letters, and the rest. `-s` takes a size. */
function withFlags([, ...args]: readonly string[]): { flags: string; size: string | undefined; args: string[] } {
  let flags = '';
  let size: string | undefined;
  while (args[0]?.startsWith('-')) {
    const flag = args.shift()?.slice(1);
    if (flag === 's') size = args.shift();
    flags += flag;
  }
  return { flags, size, args };
}

function entries(machine: Machine, names: readonly string[]): string[] {
  const chosen = [...machine.env].filter(([name]) => names.length === 0 || names.includes(name));
  return chosen.map(([name, value]) => `${name}=${value}`).sort();
}

const setenv: Command = (machine, argv) => {
  const [name, ...words] = withFlags(argv).args;
  if (name === undefined) return 'usage';
  if (name.includes('=')) return complain(machine, `## Error: illegal character '='in variable name "${name}"`);
  if (name === 'stdout' && words[0]?.split(',').every((device) => !isOutputDevice(machine, device))) {
    return complain(machine, '## Error inserting "stdout" variable, errno=22');
  }
  if (name === 'stdout' && words.length === 0 && machine.env.has(name)) {
    return complain(machine, 'Can\'t delete "stdout"');
  }
  if (words.length === 0) unset(machine, name);
  else machine.env.set(name, words.join(' '));
  return true;
};

const printenv: Command = (machine, argv) => {
  const { args } = withFlags(argv);
  for (const entry of entries(machine, args)) machine.print(`${entry}\n`);
  return args.every((name) => machine.env.has(name) || complain(machine, `## Error: "${name}" not defined`));
};

const importEnv: Command = (machine, argv) => {
  if (!machine.features.envImport) return 'usage';
  const { flags, args } = withFlags(argv);
  const [address, size = '-', ...names] = args;
  if (address === undefined) return 'usage';
  if (size === '-' && flags.includes('c'))
    return complain(machine, '## Error: external checksum format must pass size');
  const bytes = size === '-' ? DEFAULT_ENV_BYTES : Math.min(ulong(machine, size), MAX_ENV_BYTES);
  const data = machine.hardware.ram.read(ulong(machine, address), bytes);
  const found = flags.includes('c') ? parseStored(data) : parseEntries(data, flags.includes('b') ? '\0' : '\n');
  if (!found) return complain(machine, '## Error: bad CRC, import failed');
  if (flags.includes('d') && names.length === 0) machine.env.clear();
  if (flags.includes('d')) for (const name of names) machine.env.delete(name);
  for (const [name, value] of found) if (names.length === 0 || names.includes(name)) set(machine, name, value);
  return true;
};

const exportEnv: Command = (machine, argv) => {
  const { flags, size, args } = withFlags(argv);
  const [address, ...names] = args;
  if (address === undefined) return 'usage';
  const isText = !/[bc]/.test(flags);
  const lines = entries(machine, names).map((entry) => entry + (isText ? '\n' : '\0'));
  const text = Buffer.from(`${lines.join('')}\0`, 'latin1');
  const crc = Buffer.alloc(flags.includes('c') ? 4 : 0);
  const natural = isText ? text.length : DEFAULT_ENV_BYTES;
  const bytes = size === undefined ? natural : Math.min(ulong(machine, size), MAX_ENV_BYTES);
  if (crc.length + text.length > bytes) return complain(machine, '## Error: Cannot export environment');
  const body = Buffer.concat([text], bytes - crc.length);
  if (crc.length > 0) crc.writeUInt32LE(crc32(body));
  machine.hardware.ram.write(ulong(machine, address), Buffer.concat([crc, body]));
  machine.env.set('filesize', bytes.toString(16));
  return true;
};

const run: Command = (machine, [, ...names]) => {
  if (names.length === 0) return 'usage';
  return names.every((name) => {
    const script = machine.env.get(name);
    return script === undefined ? complain(machine, `## Error: "${name}" not defined`) : machine.run(script);
  });
};

const deleteEnv: Command = (machine, argv) =>
  withFlags(argv)
    .args.map((name) => unset(machine, name))
    .every(Boolean);

const defaultEnv: Command = (machine, argv) => {
  const { flags, args } = withFlags(argv);
  const defaults = builtInEnvironment(machine.hardware, machine.features);
  const names = flags.includes('a') ? [...machine.env.keys(), ...defaults.keys()] : args;
  for (const name of names) set(machine, name, defaults.get(name) ?? '');
  return names.length > 0 || 'usage';
};

const ENV_SUBCOMMANDS = new Map<string, Command>([
  ['set', setenv],
  ['print', printenv],
  ['import', importEnv],
  ['export', exportEnv],
  ['run', run],
  ['delete', deleteEnv],
  ['default', defaultEnv],
  ['exists', (machine, [, name = '']) => machine.env.has(name)],
]);

const echo: Command = (machine, [, ...words]) => {
  machine.print(words[0] === '-n' ? words.slice(1).join(' ') : `${words.join(' ')}\n`);
  return true;
};

/** `-a` and `-o` are taken from left to right. */
function holds(words: readonly string[]): boolean {
  const joint = words.findLastIndex((word) => word === '-a' || word === '-o');
  if (joint > 0) {
    const [left, right] = [holds(words.slice(0, joint)), holds(words.slice(joint + 1))];
    return words[joint] === '-a' ? left && right : left || right;
  }
  const [first = '', second = '', third] = words;
  if (third !== undefined && /^-\w\w$/.test(second)) return compare(parseBig(first, 0), second, parseBig(third, 0));
  if (first === '!') return !holds(words.slice(1));
  if (third !== undefined) return compare(first, second, third);
  return words.length === 2 && ((first === '-z' && second === '') || (first === '-n' && second !== ''));
}

export const envCommands: CommandGroup = (features) => ({
  ...{ setenv, printenv, run, echo },
  env: (machine, [, ...argv]) => ENV_SUBCOMMANDS.get(argv[0] ?? '')?.(machine, argv) ?? 'usage',
  ...(features.hush && { test: (_, [, ...words]) => holds(words), true: () => true, false: () => false }),
});
