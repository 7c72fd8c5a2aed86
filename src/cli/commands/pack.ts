/** `flashline pack`: a recipe and its files as one release. */
import { rename, rm } from 'node:fs/promises';
import type { Command } from 'commander';
import { FlashlineError, InputError } from '../../core/errors.js';
import { contentsOf } from '../../recipe/release/contents.js';
import { isZip } from '../../recipe/release/open.js';
import { hashFiles, writeRelease } from '../../recipe/release/pack.js';
import { readKey } from '../../recipe/release/signing.js';
import type { CliContext } from '../context.js';
import { checkOutput, unwritableFile } from '../options/output-file.js';
import { commaList, setOption, setVariables } from '../options/shared.js';
import { planWithProgress, WITHOUT_A_BOARD } from '../run/planning.js';
import { describeRelease } from '../views/release.js';

const EXAMPLES = `
Examples:
  flashline pack recipe.yaml --output gateway-1.4.zip
  flashline pack recipe.yaml --output gateway-1.4.zip --set BUILDROOT=../output --sign release.pem
  flashline flash gateway-1.4.zip --trust release.pub`;

interface PackOptions {
  readonly output: string;
  readonly sign?: string;
  readonly set?: string[];
  readonly leave?: string[];
}

async function pack(file: string, { output, sign, set, leave = [] }: PackOptions, context: CliContext): Promise<void> {
  const { env: environment, signal } = context;
  if (await isZip(file)) throw new InputError('usage', `${file} is a zip, not a recipe`, { hint: 'Name the recipe.' });
  const key = sign === undefined ? undefined : await readKey(sign, 'private');
  const contents = await contentsOf(file, { set: setVariables(set), environment, leave });
  await checkOutput(output, [file, ...(sign === undefined ? [] : [sign]), ...contents.sources.values()]);
  const files = await hashFiles(contents, signal);
  await planWithProgress(contents.recipe, WITHOUT_A_BOARD, context);

  // An earlier release of this name stays whole until the new one is.
  const draft = `${output}.${process.pid}.draft`;
  context.defer(() => rm(draft, { force: true }));
  const refuse = (error: unknown): never => {
    throw error instanceof FlashlineError ? error : unwritableFile(output, error);
  };
  const mark = await writeRelease(contents, files, draft, { key, signal }).catch(refuse);
  await rename(draft, output).catch(refuse);
  const { recipe, sealed, left, outside } = contents;
  const document = {
    ...{ output, name: recipe.name, ...mark, files: files.map(({ member }) => member) },
    ...{ sealed: Object.keys(sealed), left, outside },
  };
  context.result(document, () => describeRelease(document));
}

export function define(command: Command, context: CliContext): void {
  command
    .description('Checks a recipe as "plan" does, and makes one zip of it and its files for plan, flash and station.')
    .argument('<recipe>', 'the recipe')
    .requiredOption('-o, --output <file>', 'the zip to write')
    .option('--sign <key>', 'sign it with this Ed25519 private key')
    .addOption(setOption())
    .option('--leave <name,...>', 'variables for each station to give; a file whose path has one stays out', commaList)
    .addHelpText('after', EXAMPLES)
    .action((file: string, options: PackOptions) => pack(file, options, context));
}
