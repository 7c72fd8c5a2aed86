/** What `flash` and `plan` work on: a recipe or a whole-disk image, and which part of it. */

import { open } from 'node:fs/promises';
import path from 'node:path';
import { type Command, Option } from 'commander';
import { KiB } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { decodeText } from '../../core/text-file.js';
import { nameTheImage } from '../../image/wrong-file.js';
import type { PlanOptions } from '../../job/plan.js';
import { placeInBoot0 } from '../../recipe/init/boot0.js';
import { guessChip } from '../../recipe/init/chip.js';
import { readLoader } from '../../recipe/init/loaders.js';
import { type Recipe, recipeFrom } from '../../recipe/load.js';
import { isRelease, isZip, openRecipe } from '../../recipe/release/open.js';
import { defaultConsole } from '../../recipe/shell-section.js';
import { BOOTLOADER_WRITE } from '../../storage/plan/boot-headers.js';
import { MAX_MMC, type VerifyMode } from '../../storage/spec.js';
import type { CliContext } from '../context.js';
import {
  onlyOption,
  recipeVariables,
  repeated,
  setOption,
  setVariables,
  skipOption,
  trustOption,
  verifyOption,
  wholeNumber,
} from './shared.js';

const SNIFF_BYTES = 64 * KiB;

export interface RecipeOptions {
  readonly only?: string[];
  readonly skip?: string[];
  readonly bootloader?: boolean;
  readonly set?: string[];
  readonly trust?: string[];
  readonly loader?: string[];
  readonly console?: string;
  readonly storeLoader?: boolean;
  readonly mmc?: number;
  readonly verify?: VerifyMode;
}

export function addLoaderOptions(command: Command): Command {
  return command
    .option('--loader <file>', 'the U-Boot to run from RAM; give it twice for an SPL and its U-Boot', repeated)
    .option('--console <port>', "the serial port of the board's console, on which to start the loader's fastboot")
    .option('--mmc <number>', "U-Boot's number for the eMMC or SD card", wholeNumber(0, MAX_MMC));
}

export function addRecipeOptions(command: Command): Command {
  command
    .argument('<recipe>', 'a recipe or a release; with --loader, a whole-disk image instead')
    .addOption(onlyOption())
    .addOption(skipOption())
    .addOption(new Option('-a, --all', 'everything, which is the default').conflicts(['only', 'bootloader']))
    .addOption(new Option('-b, --bootloader', `the same as --only ${BOOTLOADER_WRITE}`))
    .addOption(setOption())
    .addOption(trustOption());
  return addLoaderOptions(command)
    .option('--store-loader', "with a whole-disk image: also store the loader in the eMMC's boot0, and boot from there")
    .addOption(verifyOption());
}

export function selectionOf(options: RecipeOptions): Pick<PlanOptions, 'only' | 'skip' | 'verify'> {
  const { only, skip, bootloader, verify } = options;
  return { only: bootloader ? [...(only ?? []), BOOTLOADER_WRITE] : only, skip, verify };
}

/** The start of a file as text: undefined if it is binary, and empty if it cannot be read, which is reported later. */
async function startOf(file: string): Promise<string | undefined> {
  const handle = await open(file).catch(() => undefined);
  const read = await handle?.read(Buffer.alloc(SNIFF_BYTES)).catch(() => undefined);
  await handle?.close();
  if (read?.bytesRead === SNIFF_BYTES && read.buffer.includes('\0\0\0')) return undefined;
  try {
    return decodeText(read?.buffer.subarray(0, Math.min(read.bytesRead, KiB)) ?? Buffer.alloc(0), file);
  } catch {
    return /\.(ya?ml|json)$/i.test(file) ? '' : undefined;
  }
}

/** The sections of a recipe that store the loader in boot0. */
async function storingLoader(
  files: readonly string[],
  context: CliContext,
): Promise<{ storage: object; write: object[] }> {
  const refuse = (problem: string): InputError =>
    new InputError('usage', `--store-loader ${problem}`, {
      hint: 'A recipe can store it. "flashline init" writes one for a build folder.',
    });
  if (files.length > 1) throw refuse('cannot tell where an SPL looks for its U-Boot');
  const loader = await readLoader(files);
  const place = placeInBoot0(loader, guessChip([loader], undefined, []).socs);
  if (!place) throw refuse(`cannot store ${loader.name}: its chip does not boot it from boot0`);
  const { area, offset, ack, doubt } = place;
  if (doubt) context.warn(doubt);
  return {
    storage: { partconf: { boot: area, ack } },
    write: [{ name: BOOTLOADER_WRITE, image: files[0], area, offset }],
  };
}

/** The recipe that `--loader FILE IMAGE` stands for. */
async function diskRecipe(
  image: string,
  { loader = [], storeLoader }: RecipeOptions,
  context: CliContext,
): Promise<Recipe> {
  const sections = storeLoader ? await storingLoader(loader, context) : { write: [] };
  const write = [...sections.write, { name: 'disk', image, offset: 0 }];
  return recipeFrom({ version: 1, name: path.basename(image), ...sections, write }, 'the command line', process.cwd());
}

/** The recipe with `--console`, which also replaces the port of a serial shell. */
function withConsole(recipe: Recipe, port: string | undefined): Recipe {
  if (port === undefined) return recipe;
  if (port.trim() === '') {
    throw new InputError('usage', '--console is empty', { hint: 'Name a serial port, such as /dev/ttyUSB0 or COM3.' });
  }
  if (recipe.shell?.kind !== 'serial') return { ...recipe, console: defaultConsole(port) };
  const shell = { ...recipe.shell, path: port };
  return { ...recipe, shell, console: shell };
}

/** A recipe or a release, with nothing overridden. */
export function openRecipeFile(
  file: string,
  { set, trust }: Pick<RecipeOptions, 'set' | 'trust'>,
  context: CliContext,
): Promise<Recipe> {
  const { cacheDir, signal } = context;
  const setNames = Object.keys(setVariables(set));
  return openRecipe(file, { variables: recipeVariables(set, context), setNames, trust, cacheDir, signal });
}

async function readRelease(file: string, options: RecipeOptions, context: CliContext): Promise<Recipe> {
  const recipe = await openRecipeFile(file, options, context);
  const overrides = { '--loader': options.loader, '--store-loader': options.storeLoader, '--mmc': options.mmc };
  const [given] = Object.entries(overrides).find(([, value]) => value !== undefined) ?? [];
  if (!given) return withConsole(recipe, options.console);
  throw new InputError('usage', `${given} cannot change a release`, {
    hint: 'Leave it out, or change the recipe and run "flashline pack" again.',
  });
}

export async function readRecipe(file: string, options: RecipeOptions, context: CliContext): Promise<Recipe> {
  const { loader: files } = options;
  // With --loader, any other zip holds a disk image.
  if (options.trust || (await (files ? isRelease : isZip)(file))) return readRelease(file, options, context);
  const start = await startOf(file);
  if (start === undefined && !files) {
    throw new InputError('usage', `${file} is not a recipe: it is not text`, {
      hint: `To flash it as a whole-disk image, name the U-Boot to run: --loader u-boot.imx ${file}`,
    });
  }
  // A recipe must never be taken for an image and written to a board.
  const isRecipe = !files || /\.(ya?ml|json)$/i.test(file) || /^\W*(version|name|write)"?\s*:/m.test(start ?? '');
  if (!isRecipe && start?.startsWith('<')) {
    throw new InputError('usage', `${file} is XML or a web page, not a disk image`, { hint: await nameTheImage(file) });
  }
  if (isRecipe && options.storeLoader) {
    throw new InputError('usage', '--store-loader goes with --loader and a whole-disk image', {
      hint: 'A recipe stores its boot loader with a write to "area: boot0", and "storage.partconf".',
    });
  }
  const recipe = isRecipe ? await openRecipeFile(file, options, context) : await diskRecipe(file, options, context);
  return withBoardOptions(recipe, options);
}

/** The recipe of a command that only reads a board: a file, or else what `--loader` or `--udp` stands for. */
export async function readVisitRecipe(
  file: string | undefined,
  options: RecipeOptions & { readonly udp?: string | undefined },
  context: CliContext,
): Promise<Recipe> {
  const hint = 'Give a recipe, or the U-Boot to run from RAM: --loader u-boot.imx';
  if (file === undefined) {
    if (!options.loader && options.udp === undefined)
      throw new InputError('usage', 'a recipe or --loader is needed', { hint });
    return withBoardOptions(recipeFrom({ version: 1, name: 'board' }, 'the command line', process.cwd()), options);
  }
  if ((await startOf(file)) === undefined && !(await isRelease(file)))
    throw new InputError('usage', `${file} is not a recipe: it is not text`, { hint });
  return withBoardOptions(await openRecipeFile(file, options, context), options);
}

function withBoardOptions(recipe: Recipe, options: RecipeOptions): Recipe {
  const { loader: files, mmc } = options;
  return {
    ...withConsole(recipe, options.console),
    ...(files && { loader: { files: files.map((each) => path.resolve(each)), soc: recipe.soc } }),
    ...(mmc !== undefined && { storage: { ...recipe.storage, device: { ...recipe.storage.device, mmc } } }),
  };
}
