/** The options that choose records. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import { type RecordFilter, VERDICTS } from '../../records/record.js';

const UNIT_MS = { m: 60_000, h: 3_600_000, d: 86_400_000 } as const;
const MAX_AGE_DIGITS = 5;

/** A bare date stands for the start of that local day, moved on by `daysOn`. */
function parseTime(text: string, daysOn: number): Date {
  const age = new RegExp(`^(\\d{1,${MAX_AGE_DIGITS}})([mhd])$`).exec(text);
  if (age) return new Date(Date.now() - Number(age[1]) * UNIT_MS[age[2] as keyof typeof UNIT_MS]);
  const [, day, time] = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d\S*))?$/.exec(text) ?? [];
  const date = new Date(`${day}T${time ?? '00:00'}`);
  // Date takes 30 February for a day in March.
  if (Number.isNaN(date.getTime()) || new Date(`${day}T00:00Z`).toISOString().slice(0, 10) !== day) {
    throw new InvalidArgumentError('Give a date (2026-03-01), a time (2026-03-01T06:00) or an age (30m, 8h, 7d).');
  }
  if (time === undefined) date.setDate(date.getDate() + daysOn);
  return date;
}

/** What the options of `addFilterOptions` parse to. */
export interface FilterOptions extends RecordFilter {
  readonly serial?: string;
  readonly mac?: string;
}

export function sinceOption(): Option {
  const description = 'from a date, a local time or an age: 2026-03-01, 2026-03-01T06:00, 8h';
  return new Option('--since <time>', description).argParser((text) => parseTime(text, 0));
}

export function addFilterOptions(command: Command): Command {
  return command
    .addOption(new Option('--unit <text>', 'a serial number, MAC address, chip id or record id'))
    .addOption(new Option('--serial <text>', 'the same as --unit').conflicts(['unit', 'mac']))
    .addOption(new Option('--mac <text>', 'the same as --unit').conflicts('unit'))
    .addOption(new Option('--verdict <verdict>', 'only this verdict').choices(VERDICTS))
    .option('--cause <code>', 'only this cause of failure, as "report" spells it')
    .option('--station <name>', 'only this station')
    .option('--slot <name>', 'only this slot')
    .option('--recipe <name>', 'only the recipe with this name')
    .addOption(sinceOption())
    .option('--until <time>', 'up to a time, or to the end of a date', (text) => parseTime(text, 1));
}

export function filterOf(options: FilterOptions): RecordFilter {
  const { verdict, cause, station, slot, recipe, since, until } = options;
  return { unit: options.unit ?? options.serial ?? options.mac, verdict, cause, station, slot, recipe, since, until };
}
