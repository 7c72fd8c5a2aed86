/** Makes a commented recipe from a Buildroot output folder or a Yocto deploy folder. */
import path from 'node:path';
import { InputError } from '../../core/errors.js';
import type { ScanOptions } from '../../image/extents/scan.js';
import { addChip, addLoader, addStorage } from './board.js';
import { guessChip } from './chip.js';
import { Draft, quoted } from './draft.js';
import { type BuildFile, imageFolders, listFiles } from './folder.js';
import { chooseImage } from './image-choice.js';
import { type FoundLoader, findLoaders, ramLoader, readLoader, storedLoader } from './loaders.js';
import { type Survey, surveyFiles } from './survey.js';
import { addWrites, type Contents, placeLoader, someOf } from './writes.js';

const ROOT_FILESYSTEM = /^(ext\d|squashfs|erofs|f2fs)$/;
/** A file with such a name is worth a word if it could not be used. Tar archives and manifests are not. */
const IMAGE_NAME = /\.(wic|img|sdcard|imx|sb|ext\d)(\.\w+)?$|^(imx-boot|flash\.bin|SPL|u-boot.*-with-spl\.bin)$/i;
/** Folders whose names say nothing about the product. */
const GENERIC_FOLDER = /^(images|output|deploy|tmp|build)?$/;

const NEXT_STEPS = [
  '# To boot each unit and test its audio, add these sections:',
  '# shell: { serial: /dev/ttyUSB0, baud: 115200, user: root }',
  '# audio: { card: NAME }',
];

/** How to import. */
export interface ImportOptions extends ScanOptions {
  /** The folder that the recipe will be in. */
  readonly recipeDir: string;
  /** The files of the U-Boot to run from RAM, in place of the build's. */
  readonly loader?: readonly string[] | undefined;
  /** The path or URL of the JSON Schema, for editors. */
  readonly schema: string;
}

/** A recipe, with what its comments say. */
export interface ImportedRecipe {
  readonly text: string;
  /** The folder that held the images. */
  readonly folder: string;
  /** Every file that was considered. */
  readonly inputs: readonly string[];
  readonly found: readonly string[];
  readonly checks: readonly string[];
}

interface Build {
  readonly folder: string;
  readonly files: readonly BuildFile[];
  readonly loaders: readonly FoundLoader[];
  readonly contents: Contents;
  readonly problems: readonly string[];
}

function problemsOf({ refused, filesystems }: Survey): string[] {
  const forNand = filesystems.filter(({ filesystem }) => filesystem === 'ubi');
  return [
    ...refused.filter(({ file }) => IMAGE_NAME.test(file.name)).map(({ error }) => `${error.message}.`),
    ...forNand.map(({ name }) => `${name} is for NAND, which needs a recipe like flashline's images/chip.`),
  ];
}

async function readBuild(folder: string, { signal, loader: given = [] }: ImportOptions): Promise<Build> {
  const files = await listFiles(folder);
  const survey = await surveyFiles(files, signal);
  const loaders = await findLoaders(survey);
  const { disks, filesystems } = survey;
  const isGiven = ({ paths }: FoundLoader): boolean => paths.some((file) => given.includes(path.resolve(file)));
  const contents = {
    disk: chooseImage(disks),
    boot: chooseImage(filesystems.filter(({ filesystem }) => filesystem.startsWith('fat'))),
    root: chooseImage(
      filesystems.filter(({ filesystem }) => ROOT_FILESYSTEM.test(filesystem)),
      ({ name }) => /root/i.test(name),
    ),
    // A loader that was named for RAM is the product's only if there is no other.
    loader: storedLoader(loaders.filter((each) => !isGiven(each))) ?? storedLoader(loaders),
  };
  return { folder, files, loaders, contents, problems: problemsOf(survey) };
}

async function findBuild(dir: string, options: ImportOptions): Promise<Build> {
  const problems = new Set<string>();
  for await (const folder of imageFolders(dir)) {
    const build = await readBuild(folder, options);
    if (Object.values(build.contents).some(Boolean)) return build;
    for (const problem of build.problems) problems.add(problem);
  }
  const [problem] = problems;
  throw new InputError(
    'init-nothing-found',
    `${dir} holds no disk image, filesystem image or boot loader to store${problem ? `: ${problem}` : ''}`,
    {
      hint: "Name Buildroot's output folder or Yocto's tmp/deploy/images/MACHINE, after a build. A tar archive is not enough: have it make a .wic, an sdcard.img or an ext4 image.",
    },
  );
}

function productName(folder: string): string {
  return (
    path
      .resolve(folder)
      .split(path.sep)
      .findLast((name) => !GENERIC_FOLDER.test(name.trim())) ?? 'product'
  );
}

/** Rejects with an InputError if `dir` holds nothing to write. */
export async function importBuild(dir: string, options: ImportOptions): Promise<ImportedRecipe> {
  const given = options.loader?.map((file) => path.resolve(file));
  const named = given && (await readLoader(given));
  const build = await findBuild(dir, { ...options, loader: given });
  const { folder, files, loaders, problems } = build;
  // The loader that was named may lie outside the folder.
  const contents = { ...build.contents, loader: build.contents.loader ?? storedLoader(named ? [named] : []) };
  const loader = named ?? ramLoader(loaders);
  const used = [...new Set([loader, contents.loader])].filter((each) => each !== undefined);
  const chip = guessChip(used, contents.disk?.file, files);
  const place = placeLoader(contents, chip.socs);

  const draft = new Draft(options.recipeDir);
  draft.add(`# yaml-language-server: $schema=${options.schema}`);
  draft.comment('Written by "flashline init". Settle each CHECK, then run "flashline plan" on this file.');
  for (const problem of problems) draft.check(`Left out: ${problem}`);
  draft.add('version: 1', `name: ${quoted(productName(folder))}`, '');
  addChip(draft, chip);
  const unused = loaders.filter((each) => !used.some(({ name }) => name === each.name));
  if (unused.length > 0 && (place || !named))
    draft.check(`These boot loaders were passed over: ${someOf(unused.map(({ name }) => name))}.`);
  addLoader(draft, loader);
  addStorage(draft, loader, place);
  await addWrites(draft, contents, place, options);
  draft.add('', ...NEXT_STEPS);
  const inputs = [...files.map((file) => file.path), ...(given ?? [])];
  return { text: draft.text, folder, inputs, found: draft.found, checks: draft.checks };
}
