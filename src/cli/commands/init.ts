/** `flashline init`: a recipe from a build folder, and the JSON Schema of recipes. */
import { writeFile } from 'node:fs/promises';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Command, Option } from 'commander';
import { codeOf, InputError } from '../../core/errors.js';
import { type ImportedRecipe, importBuild } from '../../recipe/init/import-build.js';
import type { CliContext } from '../context.js';
import { checkOutput, unwritableFile } from '../options/output-file.js';
import { repeated } from '../options/shared.js';

const SCHEMA_URL = new URL('../../../docs/recipe.schema.json', import.meta.url);

const EXAMPLES = `
Examples:
  flashline init buildroot/output --output recipe.yaml
  flashline init build/tmp/deploy/images/imx8mpevk --output recipe.yaml
  flashline init buildroot/output --loader u-boot-fastboot.imx
  flashline init --schema > recipe.schema.json`;

interface InitOptions {
  readonly output?: string;
  readonly loader?: string[];
  readonly force?: boolean;
  readonly schema?: boolean;
}

/** A path where flashline is installed below the recipe, so that it holds on a colleague's machine. Otherwise a URL. */
function schemaLocation(recipeDir: string): string {
  const relative = path.relative(recipeDir, fileURLToPath(SCHEMA_URL)).split(path.sep).join('/');
  return /^\w[\w./-]*$/.test(relative) ? `./${relative}` : SCHEMA_URL.href;
}

async function save(output: string, { text, inputs }: ImportedRecipe, force: boolean | undefined): Promise<void> {
  // A recipe may be kept among its images, and be replaced there.
  await checkOutput(
    output,
    inputs.filter((file) => !/\.(ya?ml|json)$/i.test(file)),
  );
  await writeFile(output, text, { flag: force ? 'w' : 'wx' }).catch((cause: unknown) => {
    if (codeOf(cause) !== 'EEXIST') throw unwritableFile(output, cause);
    throw new InputError('file-exists', `${output} exists already`, {
      hint: 'Pass --force to replace it, or name another file.',
    });
  });
}

function summary(output: string, { folder, found, checks }: ImportedRecipe): string {
  const bullets = (lines: readonly string[]): string[] => lines.map((line) => `  - ${line}`);
  return [
    `Found in ${folder}:`,
    ...bullets(found),
    'To check:',
    ...bullets(checks),
    `Wrote ${output}. Next, run "flashline plan" on it, and "flashline flash --emulate" to try it with no board.`,
  ].join('\n');
}

async function init(dir: string, { output, loader, force }: InitOptions, context: CliContext): Promise<void> {
  const recipeDir = path.resolve(output === undefined ? '.' : path.dirname(output));
  const { cacheDir, signal } = context;
  const recipe = await importBuild(dir, { recipeDir, loader, schema: schemaLocation(recipeDir), cacheDir, signal });
  if (output !== undefined) await save(output, recipe, force);
  else if (!context.json) for (const check of recipe.checks) context.warn(check);
  const { text, folder, found, checks } = recipe;
  context.result({ output, folder, found, checks, recipe: text }, () =>
    output === undefined ? text.trimEnd() : summary(output, recipe),
  );
}

export function define(command: Command, context: CliContext): void {
  command
    .description(
      'Writes a commented recipe for a Buildroot output folder or a Yocto deploy folder, and says what it guessed.',
    )
    .argument('[dir]', "the build's folder")
    .option('--output <recipe>', 'the file to write; without it, the recipe is printed')
    .option('--loader <file>', 'the U-Boot to run from RAM; give it twice for an SPL and its U-Boot', repeated)
    .option('--force', 'replace the file if it exists')
    .addOption(
      new Option('--schema', 'print the JSON Schema of recipes instead').conflicts(['output', 'loader', 'force']),
    )
    .addHelpText('after', EXAMPLES)
    .action(async (dir: string | undefined, options: InitOptions) => {
      if (options.schema && dir !== undefined) command.error('--schema takes no folder');
      if (dir !== undefined) return init(dir, options, context);
      if (!options.schema) command.error("missing required argument 'dir'");
      const schema = (await import('../../recipe/json-schema.js')).recipeJsonSchema();
      context.result(schema, () => JSON.stringify(schema, null, 2));
    });
}
