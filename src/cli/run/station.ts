/** Sets a station up from the command line's options, runs it, and reports how it ended. */

import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Interrupted } from '../../core/errors.js';
import type { Plan } from '../../job/plan.js';
import type { Recipe } from '../../recipe/load.js';
import { needsShell } from '../../recipe/steps-section.js';
import { checkStationRun } from '../../station/checks.js';
import { Keyboard, type LineResult, type SlotCommands } from '../../station/keyboard.js';
import type { StationOptions } from '../../station/line.js';
import type { UnitSummary } from '../../station/snapshot.js';
import { Station } from '../../station/station.js';
import { DEFAULT_CONFIG, loadStationFile, type StationConfig } from '../../station/station-file.js';
import { parseAccess } from '../../station/web/access.js';
import { serveStation } from '../../station/web/server.js';
import type { VerifyMode } from '../../storage/spec.js';
import { openLibusb } from '../../usb/libusb.js';
import type { CliContext } from '../context.js';
import { unwritableFile } from '../options/output-file.js';
import { openRecipeFile } from '../options/recipe.js';
import { openCliRecords } from '../options/records.js';
import { recipeVariables } from '../options/shared.js';
import { traced, tracedConsole } from '../options/trace.js';
import { releaseLines } from '../views/release.js';
import { describeCounters, followStation } from '../views/station.js';
import { planWithProgress } from './planning.js';

const DEFAULT_EMULATED_SLOTS = 4;
const DEFAULT_FAULTY_PERCENT = 15;
/** A station runs for weeks; the records have every unit. */
const REPORTED_UNITS = 1000;

export interface StationCommandOptions {
  readonly station?: string;
  readonly name?: string;
  readonly records?: string;
  readonly units?: number;
  readonly listen?: string;
  readonly token?: string;
  readonly set?: string[];
  readonly trust?: string[];
  readonly skip?: string[];
  readonly verify?: VerifyMode;
  readonly allowFuses?: boolean;
  readonly wait?: number;
  readonly emulate?: boolean;
  readonly slots?: number;
  readonly faulty?: number;
  readonly fault?: string[];
  readonly instant?: boolean;
  readonly manual?: boolean;
  readonly dir?: string;
}

/** What the boards are reached through, and where their records go. */
interface BoardSource extends Pick<StationOptions, 'bus' | 'config' | 'env' | 'surroundings'> {
  readonly records: string | undefined;
  readonly feed?: (station: Station) => void;
  readonly commands?: SlotCommands;
}

/** The made-up product of the demo comes with a console for each slot. */
async function configFor(
  recipe: Recipe,
  isDemo: boolean,
  options: StationCommandOptions,
  context: CliContext,
): Promise<StationConfig> {
  const boots = !isDemo && !options.skip?.includes('boot');
  const isSkipped = (name: string): boolean => options.skip?.includes(name) === true;
  const testsAudio = recipe.audio !== undefined && !isSkipped('audio');
  const hasBootedStep = !isSkipped('steps') && recipe.steps.some((step) => needsShell(step) && !isSkipped(step.name));
  const needs = {
    shell: recipe.shell,
    usesShell: boots && (recipe.shell !== undefined || testsAudio || hasBootedStep),
    bootsByFixture: boots && recipe.boot.via === 'fixture',
  };
  const config =
    options.station === undefined
      ? DEFAULT_CONFIG
      : await loadStationFile(options.station, needs, recipeVariables(options.set, context));
  return options.name === undefined ? config : { ...config, name: options.name };
}

async function emulatedBoards(
  plan: Plan,
  config: StationConfig,
  options: StationCommandOptions,
  context: CliContext,
): Promise<BoardSource> {
  const { BoardStream, emulatedSlots } = await import('../../emulation/line.js');
  const { assumptionsFor } = await import('../../emulation/boards.js');
  const { parseFault } = await import('../../emulator/faults.js');
  const faults = (options.fault ?? []).map(parseFault);
  const scratchDir = context.scratchFolder('emulated');
  const { dir = scratchDir, instant = false, manual = false, faulty = DEFAULT_FAULTY_PERCENT } = options;
  try {
    mkdirSync(dir, { recursive: true });
  } catch (cause) {
    throw unwritableFile(dir, cause);
  }
  // A station file's consoles, relays and sensors are real ones, and are left alone.
  const listed =
    options.slots === undefined
      ? config.slots?.map(({ name, port, twin, soundCard }) => ({ name, port, twin, soundCard }))
      : undefined;
  const slots = listed ?? emulatedSlots(options.slots ?? DEFAULT_EMULATED_SLOTS);
  const stream = new BoardStream(plan, slots, {
    faults,
    faultyPercent: faulty,
    instant,
    manual,
    dir,
    keepsStorage: dir !== scratchDir,
  });
  context.defer(() => stream.close());
  context.print(
    `The boards are emulated${instant ? '' : ', and their times modelled'}.${options.records ? '' : ' Their records are not kept.'}`,
  );
  if (manual)
    context.print(
      'Type "SLOT plug", "SLOT plug FAULT", "SLOT pull", "SLOT replug" or "SLOT mend", here or on the page.',
    );
  for (const assumption of assumptionsFor(plan)) context.warn(assumption);
  return {
    bus: stream.bus,
    config: { ...config, slots },
    env: { ...context.env, FLASHLINE_EMULATED: '1' },
    surroundings: stream.surroundings,
    // Emulated boards must not use up real serial numbers, or count in a line's yield.
    records: options.records ?? join(scratchDir, 'records.sqlite'),
    feed: (station) => stream.feed(station),
    commands: stream.commands,
  };
}

/** Takes the operator's lines from stdin. Its end stops nothing, so that a station can run as a service. */
function readKeyboard(keyboard: Keyboard, context: CliContext): void {
  const lines = createInterface({ input: process.stdin, terminal: false, crlfDelay: Number.POSITIVE_INFINITY });
  let lastLine: Promise<LineResult> = Promise.resolve({});
  lines.on('error', () => undefined);
  lines.on('line', (line) => {
    lastLine = lastLine.then(async ({ chosen }) => {
      const result = await keyboard.enter(line, chosen);
      if (result.refusal) context.warn(`${result.refusal.message}. ${result.refusal.hint}`);
      return result;
    });
  });
  context.defer(() => {
    lines.close();
    process.stdin.destroy();
  });
}

async function operate(station: Station, url: string, context: CliContext): Promise<void> {
  const units: UnitSummary[] = [];
  station.subscribe((event) => {
    if (event.kind === 'unit' && units.push(event.unit) > REPORTED_UNITS) units.shift();
  });
  const end = await station.run();
  const error = end.error?.toJSON();
  const { station: name, counters, warnings } = station.snapshot();
  context.result({ station: name, url, counters, warnings, units, error }, () => describeCounters(counters));
  if (error && !context.json) context.refuse(error);
  context.exitWith(context.signal.aborted ? new Interrupted().exitStatus : end.exitStatus);
}

/** Without a `file`, it makes up a product. */
export async function runStation(
  file: string | undefined,
  options: StationCommandOptions,
  context: CliContext,
): Promise<void> {
  const access = parseAccess(options.listen, options.token ?? (context.env.FLASHLINE_TOKEN || undefined));
  const demoDir = file === undefined ? context.scratchFolder('emulated') : '';
  const recipe = await (file === undefined
    ? (await import('../../emulation/line.js')).demoRecipe(demoDir)
    : openRecipeFile(file, options, context));
  const given = await configFor(recipe, file === undefined, options, context);
  const { skip, allowFuses, emulate } = options;
  const verify = options.verify ?? recipe.verify ?? 'required';
  const hasLink = given.slots?.every((slot) => slot.shell);
  const plan = await planWithProgress(
    recipe,
    { skip, verify, allowFuses, hasLink, cacheDir: demoDir || context.cacheDir },
    context,
  );
  checkStationRun(plan, given);
  const source: BoardSource = emulate
    ? await emulatedBoards(plan, given, options, context)
    : { bus: await openLibusb(), config: given, env: context.env, records: options.records };
  const records = await openCliRecords(source.records, context);

  const station = new Station({
    ...source,
    bus: traced(source.bus, context),
    surroundings: (port) => ({ ...source.surroundings?.(port), ...tracedConsole(port, context) }),
    plan,
    records,
    signal: context.signal,
    units: options.units,
    waitMs: options.wait,
    sharesShell: file !== undefined && !given.slots,
  });
  const keyboard = new Keyboard(station, source.commands);
  const server = await serveStation(station, records, access, { keyboard });
  context.defer(() => server.close());
  const { station: name, slots } = station.snapshot();
  const where = source.config.slots ? `${slots.length} ${slots.length === 1 ? 'slot' : 'slots'}` : 'every USB port';
  const kept = emulate && !options.records ? '' : `, records in ${records.location}`;
  context.print(`Station ${name} makes ${recipe.name} on ${where}${kept}. Ctrl-C stops it.`);
  if (recipe.release) context.print(releaseLines(recipe.release).join('\n'));
  context.print(`Operator page: ${server.url}${access.token ? ' (add ?token=TOKEN at the first visit)' : ''}`);
  context.defer(followStation(station, context));
  readKeyboard(keyboard, context);
  source.feed?.(station);
  await operate(station, server.url, context);
}
