/** The station file: which slot is which USB port, what is wired to it, and what runs after each unit. */
import { dirname, resolve } from 'node:path';
import { z } from 'zod';
import { InputError } from '../core/errors.js';
import { isProgramMissing } from '../core/find-program.js';
import { choice, integer, line } from '../recipe/fields.js';
import { shellSection } from '../recipe/shell-section.js';
import { substitute, type Variables } from '../recipe/variables.js';
import { type KeyPath, readYamlFile } from '../recipe/yaml-file.js';
import type { ShellSpec } from '../shell/link.js';

export const MAX_SLOTS = 256;
const MANUAL = 'docs/line.md';

/** What the recipe asks of the slots. */
export interface RecipeNeeds {
  readonly shell?: ShellSpec | undefined;
  /** Each unit logs in, so no two slots may have the same shell. */
  readonly usesShell: boolean;
  readonly bootsByFixture: boolean;
}

const argument = z.union([z.string(), z.number()]).transform(String);
const program = z
  .array(argument, {
    error: 'must be a list of a program and its arguments, such as [gpioset, "0", 4=1]; no shell is used',
  })
  .refine((argv) => Boolean(argv[0]), 'needs a program');

const port = line.refine((text) => /^[1-9]\d*-[1-9]\d*(\.[1-9]\d*)*$/.test(text), {
  error: 'must be a USB port as "flashline devices" shows it, such as 1-2.3',
});

const timeOfDay = line.refine((text) => /^([01]?\d|2[0-3]):[0-5]\d$/.test(text), {
  error: 'must be a time of day, such as 06:00 or 22:30',
});

/** A slot's name is typed and scanned, so it is one word. */
export const slotName = line.refine((text) => /^[\p{L}\p{N}][\p{L}\p{N}._-]{0,31}$/u.test(text), {
  error: 'must be one word of at most 32 letters, digits, ".", "_" and "-"',
});

/** A slot names its own console or host, and takes the login from the recipe unless it gives one. */
function withLoginOf(recipe: ShellSpec | undefined, slot: unknown): unknown {
  if (!recipe || typeof slot !== 'object' || slot === null || Array.isArray(slot)) return slot;
  const inherited: Record<string, unknown> = { timeout: recipe.timeoutMs / 1000 };
  const namesUser = 'ssh' in slot && String(slot.ssh).includes('@');
  if ('user' in recipe && ('serial' in slot || 'ssh' in slot)) {
    Object.assign(inherited, { user: namesUser ? undefined : recipe.user, password: recipe.password });
  }
  if (recipe.kind === 'serial' && 'serial' in slot)
    Object.assign(inherited, { baud: recipe.baud, prompt: recipe.prompt });
  if (recipe.kind === 'ssh' && 'ssh' in slot) inherited.key = recipe.key;
  return { ...inherited, ...slot };
}

/** What a slot's shell is reached through. */
function addressOf(shell: ShellSpec): string {
  if (shell.kind === 'serial') return shell.path;
  if (shell.kind === 'ssh') return `${shell.host}:${shell.port}`;
  return (shell.kind === 'adb' && shell.device) || shell.kind;
}

type Argv = readonly string[];

export interface SlotConfig {
  readonly name: string;
  readonly port: string;
  readonly twin?: string | undefined;
  readonly shell?: ShellSpec | undefined;
  /** The station's sound card that is wired to this slot. */
  readonly soundCard?: string | undefined;
  /** Exits with 0 while a board is in the slot, and with 1 while none is. */
  readonly presence?: Argv | undefined;
  readonly power?: { readonly on: Argv; readonly off: Argv; readonly offMs: number } | undefined;
  readonly bootMode?: { readonly download: Argv; readonly normal: Argv } | undefined;
}

export interface StationConfig {
  readonly name?: string | undefined;
  /** Where its programs run. */
  readonly dir: string;
  /** With `button`, no slot starts by itself. */
  readonly start: 'auto' | 'button';
  /** Without a list, every port is a slot. */
  readonly slots?: readonly SlotConfig[] | undefined;
  readonly hooks: { readonly pass?: Argv | undefined; readonly fail?: Argv | undefined };
  /** Seconds that a hook or a fixture command may take. */
  readonly timeout: number;
  readonly warnAfterFailures: number;
  /** When each shift begins, in local time. The page's figures are the shift's, or without any the day's. */
  readonly shifts?: readonly string[] | undefined;
}

/** A station with no station file. */
export const DEFAULT_CONFIG = {
  dir: '.',
  start: 'auto',
  hooks: {},
  timeout: 30,
  warnAfterFailures: 3,
} as const satisfies StationConfig;

function schemaFor(needs: RecipeNeeds): z.ZodType<Omit<StationConfig, 'dir'>> {
  const slot = z.strictObject({
    name: slotName,
    port,
    twin: port.optional(),
    shell: z.preprocess((value) => withLoginOf(needs.shell, value), shellSection).optional(),
    soundCard: line.optional(),
    presence: program.optional(),
    power: z.strictObject({ on: program, off: program, offMs: integer(0, 60_000).default(1000) }).optional(),
    bootMode: z.strictObject({ download: program, normal: program }).optional(),
  });
  return z.strictObject({
    version: z.literal(1, { error: 'must be 1; a higher one needs a newer flashline' }),
    name: line.optional(),
    start: choice(['auto', 'button']).default(DEFAULT_CONFIG.start),
    slots: z.array(slot).min(1, 'is empty').max(MAX_SLOTS, `has more than ${MAX_SLOTS} slots`).optional(),
    hooks: z.strictObject({ pass: program.optional(), fail: program.optional() }).default({}),
    timeout: integer(1, 3600).default(DEFAULT_CONFIG.timeout),
    warnAfterFailures: integer(1, 1000).default(DEFAULT_CONFIG.warnAfterFailures),
    shifts: z.array(timeOfDay).min(1, 'is empty').optional(),
  });
}

type Refuse = (keys: KeyPath, problem: string) => never;

/** Two slots that share a name, a socket, a shell or a sound card would judge each other's boards. */
function checkSlots(slots: readonly SlotConfig[], needs: RecipeNeeds, refuse: Refuse): void {
  const owners = new Map<string, string>();
  for (const [index, slot] of slots.entries()) {
    const claim = (key: string, thing: string): void => {
      const owner = owners.get(thing.toLowerCase());
      if (owner !== undefined) refuse(['slots', index, key], `${thing} is already slot ${owner}'s`);
      owners.set(thing.toLowerCase(), slot.name);
    };
    claim('name', `the name ${slot.name}`);
    claim('port', `the port ${slot.port}`);
    if (slot.twin !== undefined) claim('twin', `the port ${slot.twin}`);
    if (slot.shell?.kind === 'local')
      refuse(['slots', index, 'shell'], 'a local shell would test this machine, not the board');
    const shell = slot.shell ?? (needs.usesShell ? needs.shell : undefined);
    if (needs.usesShell && !shell)
      refuse(['slots', index], `slot ${slot.name} needs "shell", since the recipe has none`);
    if (shell) claim('shell', `the ${slot.shell ? '' : "recipe's "}shell ${addressOf(shell)}`);
    if (slot.soundCard !== undefined) claim('soundCard', `the sound card ${slot.soundCard}`);
    if (needs.bootsByFixture && !slot.power) {
      refuse(['slots', index], `slot ${slot.name} needs "power", since the recipe has boot.via: fixture`);
    }
  }
}

/** Each command that will be run, with its place in the file. */
function commandsOf({ hooks, slots = [] }: Omit<StationConfig, 'dir'>): [KeyPath, Argv | undefined][] {
  const within = (keys: KeyPath, commands: Readonly<Record<string, Argv | undefined>>): [KeyPath, Argv | undefined][] =>
    Object.entries(commands).map(([key, argv]) => [[...keys, key], argv]);
  return [
    ...within(['hooks'], hooks),
    ...slots.flatMap(({ presence, power, bootMode }, index) => [
      ...within(['slots', index], { presence }),
      ...within(['slots', index, 'power'], { on: power?.on, off: power?.off }),
      ...within(['slots', index, 'bootMode'], { ...bootMode }),
    ]),
  ];
}

/** Reads and checks a station file. `${NAME}` works as in a recipe. */
export async function loadStationFile(path: string, needs: RecipeNeeds, variables: Variables): Promise<StationConfig> {
  const { data, locate } = await readYamlFile(path, {
    what: 'the station file',
    code: 'station-invalid',
    manual: MANUAL,
    schema: schemaFor(needs),
    expand: (text, _keys, where) => substitute(text, variables, where, false),
  });
  const refuse: Refuse = (keys, problem) => {
    throw new InputError('station-invalid', `${locate(keys)}: ${problem}`, { hint: `${MANUAL} describes every key.` });
  };
  checkSlots(data.slots ?? [], needs, refuse);
  const dir = dirname(resolve(path));
  for (const [keys, [name] = []] of commandsOf(data)) {
    if (name !== undefined && (await isProgramMissing(name, dir, variables.PATH))) {
      refuse(keys, `the program "${name}" is missing or not executable; one beside this file is written ./NAME`);
    }
  }
  const slots = data.slots?.map((slot) => {
    const { shell } = slot;
    return shell?.kind === 'ssh' && shell.key ? { ...slot, shell: { ...shell, key: resolve(dir, shell.key) } } : slot;
  });
  return { ...data, dir, slots };
}
