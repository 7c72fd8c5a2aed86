/** Reads a loader's files and checks all that can be checked without a board. */
import { basename } from 'node:path';
import { hex, MiB } from '../core/bytes.js';
import { InputError } from '../core/errors.js';
import { checkPin, sha256Of } from '../core/pin.js';
import { readSmallFile } from '../core/text-file.js';
import { abilitiesOf } from '../image/boot/abilities.js';
import { readBootImage } from '../image/boot/boot-image.js';
import { bannerOf, defaultLoadAddress } from '../image/boot/default-environment.js';
import { hasText } from '../image/boot/fields.js';
import { findSecondContainer, type SecondStage, secondStageAt } from '../image/boot/second-stage.js';
import { SOCS } from '../soc/chips.js';
import type { Soc } from '../soc/soc.js';
import { isOnChip, mismatchOf } from './chip-match.js';
import { prepareCommand } from './command-loader.js';
import { checkLoaderFits, type ImageLoader, type Loader, type LoaderSpec } from './loader.js';

const MAX_FILE_BYTES = 256 * MiB;
const USUAL_FILES =
  'Name u-boot.imx, u-boot-dtb.imx, u-boot-with-spl.imx, flash.bin or u-boot.sb, or SPL and u-boot.img.';

interface LoaderFile {
  readonly path: string;
  readonly bytes: Uint8Array;
}

function invalid(message: string, hint: string = USUAL_FILES): InputError {
  return new InputError('loader-invalid', message, { hint });
}

async function readLoaderFile(path: string): Promise<LoaderFile> {
  const bytes = await readSmallFile('the loader', path, MAX_FILE_BYTES);
  if (bytes.length === 0) throw invalid(`the loader ${path} is empty`, 'Copy or build it again.');
  if (hasText(bytes, 0, 'version https://git-lfs')) {
    throw invalid(`the loader ${path} is a Git LFS pointer, not the file itself`, 'Run "git lfs pull".');
  }
  return { path, bytes };
}

function readFirstStage({ path, bytes }: LoaderFile): ImageLoader['image'] {
  const image = readBootImage(bytes, path);
  if (image?.kind === 'egon') {
    throw invalid(
      `${path} is for an Allwinner chip, which needs its own loading program`,
      'In a recipe, write: loader: { command: [sunxi-fel, --dev, "{bus}:{address}", uboot, FILE] }',
    );
  }
  if (image) return image;
  if (secondStageAt(bytes, 0, path)) {
    throw invalid(
      `${path} is a second stage, which no boot ROM can start`,
      'Name the SPL first, and this file after it.',
    );
  }
  const what = hasText(bytes, 0, '\x7fELF') ? 'is an ELF file, which no boot ROM takes' : 'has no i.MX boot header';
  throw invalid(`${path} is not a boot loader: it ${what}`);
}

/** U-Boot in a file of its own, in any form that an SPL takes. */
function separateStage({ path, bytes }: LoaderFile): SecondStage | undefined {
  const stage = secondStageAt(bytes, 0, path);
  const image = stage ? undefined : readBootImage(bytes, path);
  if (!image || image.kind === 'egon' || runsOnChip(image)) return stage;
  if (image.kind === 'containers')
    return image.containers.length === 1 ? findSecondContainer(bytes, 0, path) : undefined;
  if (image.kind !== 'program' || image.program.version === 1) return undefined;
  const { program } = image;
  return { kind: 'ivt', offset: program.offset, bytes: program.bytes, declaredBytes: program.bytes.length, program };
}

function readSecondStage(first: LoaderFile, image: ImageLoader['image'], second: LoaderFile): SecondStage {
  const stage = separateStage(second);
  if (!stage) {
    throw invalid(
      `${second.path} is neither a U-Boot legacy image, a FIT, nor another form that an SPL takes`,
      "Name u-boot.img, u-boot-ivt.img, u-boot.itb, u-boot.imx or U-Boot's own container.",
    );
  }
  const isBarebox = image.kind === 'program' && image.barebox;
  if (isBarebox || !runsOnChip(image)) {
    throw invalid(`${first.path} is not an SPL that takes a second file`, 'Name that file alone.');
  }
  const forms = image.kind === 'containers' ? ['container', 'fit'] : ['legacy', 'fit', 'ivt'];
  if (forms.includes(stage.kind)) return stage;
  throw invalid(`${second.path} is not in a form that the SPL in ${first.path} takes`, 'Name two files of one build.');
}

function runsOnChip(image: ImageLoader['image']): boolean {
  if (image.kind === 'mxs') return false;
  const addresses =
    image.kind === 'program'
      ? [image.program.address]
      : (image.containers.at(-1)?.images.map(({ loadAddress }) => loadAddress) ?? []);
  const socs = SOCS.filter(({ header }) => (header === 'container') === (image.kind === 'containers'));
  return socs.some((soc) => addresses.some((address) => isOnChip(soc, address)));
}

/** What lies behind a U-Boot that runs from DRAM is none of its business. */
function ownSecondStage(image: ImageLoader['image']): SecondStage | undefined {
  return image.kind === 'containers' || (image.kind === 'program' && runsOnChip(image)) ? image.secondStage : undefined;
}

function needsSecondStage(image: ImageLoader['image'], standalone: boolean): boolean {
  if (image.kind === 'mxs') return false;
  const isSpl = bannerOf(image.stream, 'U-Boot SPL') !== undefined;
  if (image.kind === 'containers') return isSpl && image.containers.length > 1;
  return !image.barebox && runsOnChip(image) && (isSpl || !standalone);
}

/** Where the SPL pulls its second stage through the ROM, that stage must lie at its place in the one file. */
function takesOneFile({ rom }: Soc): boolean {
  return rom.protocol === 'sdps' && rom.takes === 'whole-file';
}

async function prepareImage(paths: readonly string[], spec: LoaderSpec): Promise<ImageLoader> {
  const files: LoaderFile[] = [];
  for (const path of paths.slice(0, 2)) files.push(await readLoaderFile(path));
  const [first, second] = files;
  if (!first || paths.length > 2) throw invalid(`a loader is one file or two, not ${paths.length}`);
  const sha256 = sha256Of(Buffer.concat(files.map(({ bytes }) => bytes)));
  checkPin(paths.join(' + '), sha256, spec.sha256);
  const image = readFirstStage(first);
  const secondStage = second ? readSecondStage(first, image, second) : ownSecondStage(image);
  if (!secondStage && needsSecondStage(image, spec.standalone ?? false)) {
    const hint = SOCS.some((soc) => !takesOneFile(soc) && mismatchOf(image, undefined, soc) === undefined)
      ? 'Name u-boot.img or u-boot.itb after it, or use the file that holds both: u-boot-with-spl.imx or flash.bin.'
      : 'Use the file that holds both stages: flash.bin.';
    throw new InputError(
      'loader-incomplete',
      `${first.path} is only a first stage (an SPL), with no U-Boot behind it`,
      { hint },
    );
  }
  const matching = SOCS.filter((soc) => mismatchOf(image, secondStage, soc) === undefined);
  const socs = matching.filter((soc) => !(second && takesOneFile(soc)));
  const name = paths.map((path) => basename(path)).join(' + ');
  if (socs.length === 0) {
    if (matching.length > 0) throw invalid(`${name}: this chip takes both stages as one file`, 'Name flash.bin.');
    const place = image.kind === 'program' ? ` (it loads at ${hex(image.program.address, 8)})` : '';
    throw new InputError('loader-wrong-chip', `the addresses in ${name} suit no chip that flashline knows${place}`, {
      hint: 'Check that all files are from one build, for a chip in docs/chips.md.',
    });
  }
  const { dcd, dcdAddress, controlTransfers } = spec;
  const loadAddress = defaultLoadAddress((second ?? first).bytes);
  const contents = { image, secondStage, abilities: abilitiesOf(image.stream, secondStage) };
  return { kind: 'image', name, sha256, socs, loadAddress, ...contents, dcd, dcdAddress, controlTransfers };
}

/** Reads and checks a loader. Throws an InputError for anything that could not work. */
export async function prepareLoader(spec: LoaderSpec): Promise<Loader> {
  const { files, command, soc, dcdAddress } = spec;
  if (files && command) throw invalid('a loader is either files or a command', 'Leave one of them out.');
  if (dcdAddress !== undefined && !(dcdAddress >= 0 && dcdAddress < 2 ** 32 && dcdAddress % 4 === 0)) {
    throw invalid(
      `${hex(dcdAddress)} cannot be the address of a DCD`,
      'Give a 32-bit multiple of 4, such as 0x910000.',
    );
  }
  const loader = command ? await prepareCommand(command, spec) : await prepareImage(files ?? [], spec);
  if (!soc) return loader;
  checkLoaderFits(loader, soc);
  return { ...loader, socs: [soc] };
}
