/** Decides what of a recipe goes into its release, and what each station must bring. */
import { stat } from 'node:fs/promises';
import path from 'node:path';
import { InputError } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import { findBmap } from '../../image/source-file.js';
import { parseRecipe, type Recipe, readRecipeText } from '../load.js';
import { substitute, type Variables, variablesIn } from '../variables.js';
import type { KeyPath } from '../yaml-file.js';
import { isMemberName, type Manifest, MEMBER } from './manifest.js';
import { type Place, placeOf } from './places.js';

/** The first argument of one of these is the real program. */
const INTERPRETER = /(^|\/)((ba|da|z)?sh|python[\d.]*|node|perl|ruby|pwsh)$/;
/** Files from outside the recipe's folder go into numbered folders in here. */
const GATHERED = 'gathered';

export interface PackOptions {
  /** From the command line, so meant for this release. */
  readonly set: Variables;
  /** May hold secrets. */
  readonly environment: Variables;
  /** The names of variables to leave to each station. */
  readonly leave: readonly string[];
}

export interface Contents extends Pick<Manifest, 'paths' | 'sealed' | 'left'> {
  readonly recipe: Recipe;
  readonly text: string;
  /** The file that each member is a copy of. */
  readonly sources: ReadonlyMap<string, string>;
  /** The paths, as typed, that a station looks for beside the zip. */
  readonly outside: readonly string[];
}

/** A text value of the recipe. */
interface Value {
  readonly keys: KeyPath;
  readonly where: string;
  readonly typed: string;
  readonly filled: string;
  readonly place: Place;
}

export function refuseSecret(problem: string, hint: string): never {
  throw new InputError('release-secret', problem, { hint });
}

/** Names the members. They keep their file names and their neighbours, but nothing of this computer's folders. */
class Members {
  readonly sources = new Map<string, string>();
  private readonly folders: string[] = [];

  constructor(private readonly dir: string) {}

  add(file: string): string {
    const known = [...this.sources].find(([, source]) => source === file)?.[0];
    if (known !== undefined) return known;
    const relative = path.relative(this.dir, file).split(path.sep).join('/');
    const isReserved = [GATHERED, ...Object.values(MEMBER)].includes(relative.split('/')[0]?.toLowerCase() ?? '');
    const name = isMemberName(relative) && !isReserved ? relative : this.gatheredName(file);
    this.sources.set(name, file);
    return name;
  }

  /** Adds the bmap that an image is read with, where it will be found again. */
  async addBmapOf(image: string): Promise<void> {
    const name = [...this.sources].find(([, source]) => source === image)?.[0];
    const bmap = name && (await findBmap(image));
    if (!bmap) return;
    const bmapName = path.dirname(bmap) === path.dirname(image) ? path.basename(bmap) : `${path.basename(image)}.bmap`;
    this.sources.set(path.posix.join(path.posix.dirname(name), portable(bmapName)), bmap);
  }

  private gatheredName(file: string): string {
    const folder = path.dirname(file);
    if (!this.folders.includes(folder)) this.folders.push(folder);
    return `${GATHERED}/${this.folders.indexOf(folder) + 1}/${portable(path.basename(file))}`;
  }
}

function portable(fileName: string): string {
  return fileName.replace(/[\\:%]/g, encodeURIComponent);
}

/** Whether a value names a file that the recipe needs, and if so, whether that file belongs in the release. */
async function fateOf(value: Value, before: Value | undefined, dir: string): Promise<'packed' | 'outside' | undefined> {
  const { keys, place, filled } = value;
  if (place === 'file') return 'packed';
  if (place === 'program') return filled.includes('/') ? 'packed' : undefined;
  if (place === 'site') return /^(image|put|list|key)$/.test(String(keys.at(-1))) ? 'outside' : undefined;
  if (place !== 'argument' || !(await stat(path.resolve(dir, filled)).catch(() => undefined))?.isFile())
    return undefined;
  // Any other argument of a step may be a signing key, or a list that the program adds to.
  const isScript = keys.at(-1) === 1 && INTERPRETER.test(before?.filled ?? '');
  return keys[0] === 'loader' || isScript ? 'packed' : 'outside';
}

function checkPassword(values: readonly Value[], recipe: Recipe): void {
  const value = values.find(({ keys }) => keys.join('.') === 'shell.password');
  const password = recipe.shell && 'password' in recipe.shell ? recipe.shell.password : undefined;
  if (value ? /^(\$\{\w+(:-)?\})*$/.test(value.typed) : !password) return;
  refuseSecret(
    `${value?.where ?? recipe.locate('shell')}: the password would be in the release`,
    `Write password: "\${BOARD_PASSWORD}", and set that variable on each station.`,
  );
}

/** `values` are those that are not the paths of packed files. */
function sealVariables(values: readonly Value[], all: ReadonlySet<string>, options: PackOptions): Manifest['sealed'] {
  const usersOf = (name: string): Value[] => values.filter(({ typed }) => variablesIn(typed).includes(name));
  const entries = [...all].flatMap((name): [string, string | null][] => {
    const users = usersOf(name);
    const user = users.find(({ place }) => place !== 'site');
    if (options.leave.includes(name) || (users.length > 0 && !user)) return [];
    if (!user) return [[name, null]];
    const isPassword = users.some(({ keys }) => keys.join('.') === 'shell.password');
    if (isPassword || (options.set[name] === undefined && options.environment[name] !== undefined)) {
      refuseSecret(
        `${user.where}: ${name} ${isPassword ? 'is the password' : 'comes from the environment, and may be a secret'}`,
        `Pass --leave ${name} for each station to give it${isPassword ? '' : `, or --set ${name}=VALUE to seal it in the release`}.`,
      );
    }
    return [[name, options.set[name] ?? null]];
  });
  return Object.fromEntries(entries);
}

export async function contentsOf(file: string, options: PackOptions): Promise<Contents> {
  const variables = { ...options.environment, ...options.set };
  const text = await readRecipeText(file);
  const values: Value[] = [];
  const recipe = parseRecipe(text, file, path.dirname(path.resolve(file)), variables, (typed, keys, where) => {
    values.push({ keys, where, typed, filled: substitute(typed, variables, where, true), place: placeOf(keys, typed) });
    return typed;
  });
  checkPassword(values, recipe);
  const names = new Set(values.flatMap(({ typed }) => variablesIn(typed)));
  const unknown = options.leave.find((name) => !names.has(name));
  if (unknown !== undefined) {
    throw new InputError('usage', `${file} has no variable ${unknown} to leave`, {
      hint: suggest(unknown, [...names]),
    });
  }

  const members = new Members(recipe.dir);
  const packed = new Map<Value, string>();
  const outside = new Set<string>();
  for (const [index, value] of values.entries()) {
    const fate = await fateOf(value, values[index - 1], recipe.dir);
    const isLeft = variablesIn(value.typed).some((name) => options.leave.includes(name));
    if (fate === 'packed' && !isLeft) packed.set(value, members.add(path.resolve(recipe.dir, value.filled)));
    else if (fate && !value.typed.startsWith(`\${unit.dir}`)) outside.add(value.typed);
  }
  for (const { content } of recipe.storage.writes) {
    if (content.kind === 'image' && content.bmap === undefined && !content.raw) await members.addBmapOf(content.path);
  }
  const unpacked = values.filter((value) => !packed.has(value));
  const sealed = sealVariables(unpacked, names, options);
  return {
    ...{ recipe, text, sources: members.sources, outside: [...outside], sealed },
    paths: Object.fromEntries([...packed].map(([{ keys }, name]) => [keys.join('.'), name])),
    left: [...names].filter((name) => !Object.hasOwn(sealed, name)),
  };
}
