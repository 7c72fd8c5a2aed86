/** Finds a build's boot loaders, and chooses the one to store and the one to run from RAM. */
import path from 'node:path';
import { MiB } from '../../core/bytes.js';
import { hasCode, InputError } from '../../core/errors.js';
import { readSmallFile } from '../../core/text-file.js';
import { bannerOf, defaultEnvironment, startsFastbootByItself } from '../../image/boot/default-environment.js';
import { type BootHeader, findBootHeader } from '../../image/boot/header.js';
import { prepareLoader } from '../../rom/prepare-loader.js';
import { findSoc, SOCS } from '../../soc/chips.js';
import type { Soc } from '../../soc/soc.js';
import { type BuildFile, byShortName } from './folder.js';
import type { Survey } from './survey.js';

const MAX_LOADER_BYTES = 64 * MiB;
/** Builds for another boot medium, or with a coprocessor's firmware, which only their names tell apart. */
const SPECIAL_BUILD = /(?<![a-z])(flexspi|[fq]?spi|nand|nor|sata|m4|m7|m33|dpdk)(?![a-z\d])/i;
/** In a device tree's `compatible`, the name with nothing after it is the chip's own. */
const CHIP_COMPATIBLE = /fsl,(imx\w+)\0/g;
const ALLWINNER_COMPATIBLE = /allwinner,(sun\d+i-[a-z\d]+)\0/g;

/** A boot loader that `prepareLoader` accepts, or an Allwinner one. */
export interface FoundLoader {
  /** One file, or an SPL and its U-Boot. */
  readonly paths: readonly string[];
  readonly name: string;
  readonly header: BootHeader;
  readonly sizeBytes: number;
  /** The chips that its addresses allow. */
  readonly socs: readonly Soc[];
  /** The chips that its device trees name. */
  readonly compatibles: readonly string[];
  readonly environment: ReadonlyMap<string, string> | undefined;
  readonly startsFastboot: boolean;
}

/** All Allwinner chips take the same header, so only the device tree tells one that flashline does not know. */
function allwinnerChips(text: string, name: string): Soc[] {
  const named = [...text.matchAll(ALLWINNER_COMPATIBLE)].flatMap(([, chip]) => chip ?? []);
  const socs = SOCS.filter(
    (soc) => soc.header === 'egon' && (named.length === 0 || named.some((chip) => findSoc(chip) === soc)),
  );
  if (socs.length > 0) return socs;
  throw new InputError('loader-wrong-chip', `${name} is for the Allwinner ${named[0]}, which flashline does not know`, {
    hint: 'docs/chips.md lists the chips.',
  });
}

/** Reads the loader in `paths`. Throws what `flashline plan` would, if it is none. */
export async function readLoader(paths: readonly string[]): Promise<FoundLoader> {
  const parts = await Promise.all(paths.map((file) => readSmallFile('the loader', file, MAX_LOADER_BYTES)));
  const bytes = Buffer.concat(parts);
  const header = findBootHeader(bytes);
  const text = bytes.toString('latin1');
  const name = paths.map((file) => path.basename(file)).join(' + ');
  const socs = header?.kind === 'egon' ? allwinnerChips(text, name) : (await prepareLoader({ files: paths })).socs;
  return {
    paths,
    name,
    // prepareLoader has refused a file without one.
    header: header as BootHeader,
    sizeBytes: bytes.length,
    socs,
    compatibles: [...text.matchAll(CHIP_COMPATIBLE)].flatMap(([, chip]) => chip ?? []),
    environment: defaultEnvironment(bytes),
    startsFastboot: startsFastbootByItself(bytes),
  };
}

function usualFirst(a: BuildFile, b: BuildFile): number {
  const isSpecial = ({ target }: BuildFile): number => Number(SPECIAL_BUILD.test(path.basename(target)));
  return isSpecial(a) - isSpecial(b) || Number(b.linked) - Number(a.linked) || byShortName(a, b);
}

/** A kernel comes in the same formats as U-Boot. */
async function isUBoot(file: BuildFile): Promise<boolean> {
  if (file.sizeBytes > MAX_LOADER_BYTES) return false;
  if (/^u-?boot.*\.(img|itb)/i.test(file.name)) return true;
  return bannerOf(await readSmallFile('the file', file.path, MAX_LOADER_BYTES), 'U-Boot') !== undefined;
}

function tryLoader(files: readonly BuildFile[]): Promise<FoundLoader | InputError> {
  return readLoader(files.map((file) => file.path)).catch((error: unknown) => {
    if (error instanceof InputError) return error;
    throw error;
  });
}

async function withSecondStage(spl: BuildFile, survey: Survey): Promise<FoundLoader | undefined> {
  for (const second of survey.loadables.toSorted(usualFirst)) {
    const pair = (await isUBoot(second)) && (await tryLoader([spl, second]));
    if (pair && !(pair instanceof InputError)) return pair;
  }
  return undefined;
}

/** The loaders of a survey, the likeliest first. Those that are unusable are added to its `refused`. */
export async function findLoaders(survey: Survey): Promise<FoundLoader[]> {
  const loaders: FoundLoader[] = [];
  for (const file of survey.firstStages.toSorted(usualFirst)) {
    const alone = await tryLoader([file]);
    const loader = hasCode(alone, 'loader-incomplete') ? ((await withSecondStage(file, survey)) ?? alone) : alone;
    if (loader instanceof InputError) survey.refused.push({ file, error: loader });
    else loaders.push(loader);
  }
  return loaders;
}

/** The one to store. A build that waits in fastboot would never boot, and an `.sb` file boots only over USB. */
export function storedLoader(loaders: readonly FoundLoader[]): FoundLoader | undefined {
  return loaders.find(({ header, startsFastboot }) => header.kind !== 'mxs' && !startsFastboot);
}

/** The one to run from RAM. */
export function ramLoader(loaders: readonly FoundLoader[]): FoundLoader | undefined {
  const forUsb = loaders.filter(({ header }) => header.kind !== 'mxs-sd');
  return loaders.find(({ startsFastboot }) => startsFastboot) ?? forUsb[0] ?? loaders[0];
}
