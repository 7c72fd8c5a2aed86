/** `flashline flash`: the whole way, for one board or several. */

import type { Command } from 'commander';
import type { BoardPlace } from '../../board/place.js';
import { systemClock } from '../../core/clock.js';
import { InputError, messageOf } from '../../core/errors.js';
import { checkBackup } from '../../job/backup/before-flash.js';
import { checkDeskRun } from '../../job/desk.js';
import type { Plan } from '../../job/plan.js';
import type { RecordStore } from '../../records/store.js';
import type { CliContext } from '../context.js';
import { addRecipeOptions, type RecipeOptions, readRecipe, selectionOf } from '../options/recipe.js';
import { openCliRecords, recordsOption } from '../options/records.js';
import { allowFusesOption, faultOption, portOption, udpOption, waitOption, wholeNumber } from '../options/shared.js';
import { addTraceOption } from '../options/trace.js';
import { checkFaults, type PlaceChoice, placesFor } from '../run/boards.js';
import { planWithProgress } from '../run/planning.js';
import { runUnits } from '../run/units.js';

const MAX_BOARDS = 127;

const EXAMPLES = `
Stages: load, write, verify, fuses, boot, steps, audio.

Examples:
  flashline flash recipe.yaml
  flashline flash recipe.yaml -b --port 1-2.3
  flashline flash recipe.yaml --set BUILDROOT=../output --skip audio
  flashline flash recipe.yaml --boards 8 --json
  flashline flash --loader u-boot.imx core-image.wic.zst --mmc 2
  flashline flash --loader u-boot.imx core-image.wic.zst --console /dev/ttyUSB0
  flashline flash --loader flash.bin --store-loader core-image.wic.zst`;

interface FlashOptions extends RecipeOptions, PlaceChoice {
  readonly records?: string;
  readonly serial?: string;
  readonly backup?: string;
  readonly allowFuses?: boolean;
}

function usage(problem: string, hint: string): InputError {
  return new InputError('usage', problem, { hint });
}

function checkOptions({ port, boards, serial, backup }: FlashOptions): void {
  if (port && boards !== undefined && boards !== port.length) {
    throw usage(
      `--boards ${boards} does not agree with --port ${port.join(',')}`,
      'Name each port, or leave out --port.',
    );
  }
  if (serial !== undefined && (port?.length ?? boards ?? 1) > 1) {
    throw usage('--serial cannot be given to several boards', 'Flash them one at a time, or use "flashline station".');
  }
  if (backup !== undefined && (port?.length ?? boards ?? 1) > 1) {
    throw usage('--backup saves one board in one folder', 'Flash them one at a time, each with a folder of its own.');
  }
}

/** A desk is not kept from recovering a board by a history that nobody asked for. */
async function recordsFor(
  plan: Plan,
  option: string | undefined,
  context: CliContext,
): Promise<RecordStore | undefined> {
  try {
    return await openCliRecords(option, context);
  } catch (error) {
    if (option !== undefined || plan.identity) throw error;
    context.warn(`this run will not be recorded: ${messageOf(error)}`);
    return undefined;
  }
}

async function runOnHardware(plan: Plan, options: FlashOptions, context: CliContext): Promise<void> {
  const records = await recordsFor(plan, options.records, context);
  const shared = { records, waitMs: options.wait, scannedSerial: options.serial, backup: options.backup };
  checkDeskRun(plan, options.port?.length ?? options.boards ?? 1, shared);
  const places: BoardPlace[] = plan.usesUBoot
    ? await placesFor(options, context)
    : [{ kind: 'shell', clock: systemClock }];
  const units = places.map((place) => ({ ...shared, place }));
  await runUnits(plan, units, context);
}

async function flash(file: string, options: FlashOptions, context: CliContext): Promise<void> {
  checkFaults(options);
  checkOptions(options);
  const { allowFuses, emulate, udp } = options;
  const recipe = await readRecipe(file, options, context);
  const planning = { ...selectionOf(options), allowFuses, withoutLoader: udp !== undefined };
  const plan = await planWithProgress(recipe, planning, context);
  if (options.backup !== undefined) await checkBackup(plan, options.backup);
  if (emulate) await (await import('../run/emulated.js')).runEmulated(plan, options, context);
  else await runOnHardware(plan, options, context);
}

export function define(command: Command, context: CliContext): void {
  addRecipeOptions(command)
    .description(
      'Loads U-Boot through the boot ROM, writes and verifies the images, boots the board and tests its audio.',
    )
    .addOption(portOption())
    .option('--boards <count>', 'wait for this many boards and run them together', wholeNumber(1, MAX_BOARDS))
    .addOption(waitOption())
    .addOption(udpOption())
    .addOption(recordsOption())
    .option('--serial <text>', "the serial number on the board's label, for a recipe that scans it")
    .option('--backup <folder>', 'first save whatever the run will overwrite, with a recipe that puts it back')
    .addOption(allowFusesOption())
    .option('--emulate', 'use emulated boards instead of USB')
    .addOption(faultOption())
    .addHelpText('after', EXAMPLES)
    .action((file: string, options: FlashOptions) => flash(file, options, context));
  addTraceOption(command, context);
}
