/** `flashline backup`: copies a board's storage into files, with the recipe that puts them back. */
import path from 'node:path';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { formatBytes, SECTOR_BYTES } from '../../core/bytes.js';
import { InputError, messageOf } from '../../core/errors.js';
import { parseSize } from '../../core/size.js';
import { AREAS } from '../../image/extents/regions.js';
import type { ByteRange } from '../../image/extents/scanned-image.js';
import { BackupFolder, RECIPE_FILE } from '../../job/backup/folder.js';
import type { BackupScope } from '../../job/backup/parts.js';
import type { BackupResult } from '../../job/backup/result.js';
import { backUpVisited } from '../../job/backup/run.js';
import type { UnitEvent } from '../../job/events.js';
import type { Plan } from '../../job/plan.js';
import type { Recipe } from '../../recipe/load.js';
import type { CliContext } from '../context.js';
import { readVisitRecipe } from '../options/recipe.js';
import { addVisitOptions, planForVisit, type VisitChoice, visit } from '../run/visit.js';
import { showPassing } from '../views/script-progress.js';
import { progressText } from '../views/unit-text.js';

const LOG_INTERVAL_MS = 5000;

const EXAMPLES = `
It writes nothing to the board. Run it again to go on after a cut. Exit status 1 means that sectors were unreadable.

Examples:
  flashline backup recipe.yaml --output unit-42
  flashline backup --loader u-boot.imx --partition factory --output unit-42-factory
  flashline backup --loader u-boot.imx --area boot0 --range 0x3fe000+8KiB --output unit-42-env
  flashline flash unit-42/recipe.yaml`;

interface BackupChoice extends VisitChoice, BackupScope {
  readonly output: string;
}

function parseRange(text: string): ByteRange {
  const [offset, length, ...rest] = text.split('+').map((each) => {
    const size = parseSize(each);
    if ('problem' in size) throw new InvalidArgumentError(`${size.problem}.`);
    if (size.bytes % SECTOR_BYTES === 0) return size.bytes;
    throw new InvalidArgumentError(`${each.trim()} is not a multiple of ${SECTOR_BYTES} bytes.`);
  });
  if (offset !== undefined && length && rest.length === 0) return { offset, length };
  throw new InvalidArgumentError('Give an offset and a size above 0, such as 0xc0000+8KiB.');
}

/** The name reaches U-Boot's command line, and names a file. */
function parsePartition(text: string): string {
  if (/^\w[\w.+-]{0,35}$/.test(text)) return text;
  throw new InvalidArgumentError('A name has only letters, digits and "_", ".", "+" or "-". Give its number instead.');
}

/** The recipe's images spare fetching what they hold, but a backup can do without them. */
async function planWithImages(recipe: Recipe, choice: BackupChoice, context: CliContext): Promise<Plan> {
  const plan = await planForVisit(recipe, choice, context);
  const images = recipe.storage.writes.filter(({ content }) => content.kind === 'image').map(({ name }) => name);
  if (images.length === 0 || choice.range) return plan;
  return planForVisit(recipe, choice, context, images).catch((error: unknown) => {
    if (!(error instanceof InputError)) throw error;
    context.warn(`the recipe's images are not used, so all data is fetched from the board: ${messageOf(error)}`);
    return plan;
  });
}

/** One line that a terminal keeps up to date. A log gets each step, and a line now and then. */
function progressView(context: CliContext): (event: UnitEvent) => void {
  let step = '';
  let loggedMs = 0;
  return (event) => {
    if (event.kind === 'step') step = event.text;
    else if (event.kind !== 'progress') return;
    const text = event.kind === 'step' ? step : `${step}: ${progressText(event)}`;
    // The cursor goes back, so that a warning starts at the margin.
    if (process.stderr.isTTY) return showPassing(`${text}\r`);
    if (event.kind === 'progress' && performance.now() - loggedMs < LOG_INTERVAL_MS) return;
    loggedMs = performance.now();
    context.print(text);
  };
}

function describe({ output, files, verified, unreadable, fetchedBytes }: BackupResult): string {
  const ways = { 'mass storage': fetchedBytes.ums, fastboot: fetchedBytes.fastboot };
  const fetched = Object.entries(ways).flatMap(([way, bytes]) => (bytes > 0 ? `${formatBytes(bytes)} by ${way}` : []));
  const doubt = unreadable.length > 0 ? 'Some sectors could not be read' : 'This U-Boot could not check the copy';
  return [
    '',
    ...files.map(({ name, length }) => `${path.join(output, name)}  ${formatBytes(length)}`),
    `Fetched ${fetched.join(' and ') || 'nothing'}. ${verified ? 'Every byte was checked against the board' : doubt}.`,
    `To put it back: flashline flash ${path.join(output, RECIPE_FILE)}`,
  ].join('\n');
}

async function backup(file: string | undefined, choice: BackupChoice, context: CliContext): Promise<void> {
  const plan = await planWithImages(await readVisitRecipe(file, choice, context), choice, context);
  await BackupFolder.open(choice.output);
  const result = await visit(plan, { ...choice, onEvent: progressView(context) }, context, (visited) =>
    backUpVisited(plan, visited, { ...choice, dir: choice.output, signal: context.signal }),
  ).finally(showPassing);
  context.result(result, () => describe(result));
  if (result.unreadable.length > 0) context.exitWith(1);
}

export function define(command: Command, context: CliContext): void {
  command
    .description("Copies a board's eMMC or SD card into sparse files, with a recipe that puts them back.")
    .requiredOption('-o, --output <folder>', 'where to save it')
    .addOption(
      new Option('--area <name>', `only this area: ${AREAS.join(', ')}`).argParser((text) => {
        const area = AREAS.find((each) => each === text.toLowerCase());
        if (area) return area;
        throw new InvalidArgumentError(`The areas are ${AREAS.join(', ')}.`);
      }),
    )
    .addOption(
      new Option('--partition <name>', "only this partition: its name in the board's GPT, or its number")
        .argParser(parsePartition)
        .conflicts(['area', 'range']),
    )
    .option('--range <offset+size>', 'only these bytes, of the user area or of --area', parseRange);
  addVisitOptions(command, context)
    .addHelpText('after', EXAMPLES)
    .action((file: string | undefined, choice: BackupChoice) => backup(file, choice, context));
}
