/** `flashline station`: runs a production line. */

import { type Command, InvalidArgumentError, Option } from 'commander';
import { InputError } from '../../core/errors.js';
import { MAX_SLOTS, slotName } from '../../station/station-file.js';
import { openLibusb } from '../../usb/libusb.js';
import type { CliContext } from '../context.js';
import { recordsOption } from '../options/records.js';
import {
  allowFusesOption,
  faultOption,
  setOption,
  skipOption,
  trustOption,
  verifyOption,
  waitOption,
  wholeNumber,
} from '../options/shared.js';
import { addTraceOption } from '../options/trace.js';
import type { StationCommandOptions } from '../run/station.js';

const EMULATION_OPTIONS = ['slots', 'faulty', 'fault', 'instant', 'manual', 'dir'] as const;

const EXAMPLES = `
While it runs, type or scan:
  SERIAL, or SLOT and then SERIAL   a board's label, where the recipe has "scan: true"
  SLOT                              that slot's button; Enter alone if only one slot is waiting
  SLOT clear                        takes back a label that was scanned by mistake
  SLOT reflash                      flashes a board that has passed once more

With --emulate, also:
  SLOT plug, or SLOT plug FAULT     puts in a new board
  SLOT pull, SLOT replug            takes the board out; puts it back
  SLOT mend                         puts it back without its fault

Examples:
  flashline station --emulate
  flashline station learn --slots A,B,C,D --output station.yaml
  flashline station recipe.yaml --station station.yaml --records postgres://line@db.example/factory`;

/** A count, or the names. */
function parseSlotNames(text: string): string[] {
  if (/^\d+$/.test(text))
    return Array.from({ length: wholeNumber(1, MAX_SLOTS)(text) }, (_, index) => String(index + 1));
  const names = text.split(',').map((name) => name.trim());
  const areDistinct = new Set(names.map((name) => name.toLowerCase())).size === names.length;
  if (areDistinct && names.length <= MAX_SLOTS && names.every((name) => slotName.safeParse(name).success)) return names;
  throw new InvalidArgumentError('Give a count, or distinct one-word names with commas between them.');
}

export function define(command: Command, context: CliContext): void {
  command
    .description('Flashes, tests and records every board that is plugged into a slot, until it is stopped.')
    .usage('[options] [recipe]')
    .argument(
      '[recipe]',
      'the recipe or release, whose "verify" defaults to required; --emulate makes one up if need be',
    )
    .option(
      '--station <file>',
      'the station file: slots, fixture commands and hooks (default: every USB port is a slot)',
    )
    .option('--name <name>', "the station's name in the records (default: the station file's, or the host's)")
    .addOption(recordsOption())
    .option('--units <count>', 'stop after this many units, passed or not', wholeNumber(1, 1e9))
    .option(
      '--listen <[host:]port>',
      'where the operator page and API are served (default: 127.0.0.1:8470, or a free port if that is taken)',
    )
    .option('--token <token>', 'asked of every client; needed for any address but loopback (default: FLASHLINE_TOKEN)')
    .addOption(setOption())
    .addOption(trustOption())
    .addOption(skipOption())
    .addOption(verifyOption())
    .addOption(allowFusesOption())
    .addOption(waitOption())
    .addOption(new Option('--emulate', 'feed the station a stream of emulated boards, some of them faulty'))
    .option('--slots <count>', "emulated slots (default: the station file's, or 4)", wholeNumber(1, MAX_SLOTS))
    .option('--faulty <percent>', 'the share of emulated boards with a fault (default: 15)', wholeNumber(0, 100))
    .addOption(faultOption())
    .option('--instant', 'emulated boards take no modelled time, and are swapped at once')
    .option('--manual', 'emulated boards are plugged and pulled only on command')
    .option('--dir <dir>', "keep each emulated board's storage, in DIR/CHIP_ID/user.img")
    .addHelpText('after', EXAMPLES)
    .action(async (recipe: string | undefined, options: StationCommandOptions) => {
      if (recipe === undefined && (!options.emulate || options.trust)) {
        throw new InputError('usage', 'a recipe is needed', {
          hint: 'To see a line run, try "flashline station --emulate".',
        });
      }
      const stray = options.emulate ? undefined : EMULATION_OPTIONS.find((name) => options[name] !== undefined);
      if (stray)
        throw new InputError('usage', `--${stray} is for emulated boards`, { hint: 'Add --emulate, or leave it out.' });
      const { runStation } = await import('../run/station.js');
      await runStation(recipe, options, context);
    });
  addTraceOption(command, context);

  command
    .command('learn')
    .description('write a station file, as a board is plugged into each slot in turn')
    .requiredOption('--slots <count|names>', 'how many slots there are, or their names: A,B,C', parseSlotNames)
    .option('-o, --output <file>', 'the file to write; it must not exist', 'station.yaml')
    .action(async ({ slots, output }: { slots: string[]; output: string }) => {
      const { learnStation } = await import('../run/station-learn.js');
      await learnStation(await openLibusb(), slots, output, context);
    });
}
