/** The `identity` section of a recipe: where serial numbers and MAC addresses come from. */
import { z } from 'zod';
import { parseMac } from '../core/mac.js';
import { MAX_SERIAL_LENGTH, macProblem, rangeSerial, serialProblem } from './identity-values.js';

const MAX_COUNT = 2 ** 24;
const MAX_MACS_PER_UNIT = 16;
const MAX_WARN_BELOW = 10_000;
const FIRST_OCTET = 2 ** 40;

/** `${NAME}` makes a string of a number. */
function whole(min: number, max: number): z.ZodType<number, unknown> {
  const error = `must be a whole number from ${min} to ${max}`;
  return z.preprocess(
    (value) => (typeof value === 'string' && /^\d+$/.test(value) ? Number(value) : value),
    z.int({ error }).min(min, { error }).max(max, { error }),
  );
}

function isPattern(text: string): boolean {
  try {
    return new RegExp(text) instanceof RegExp;
  } catch {
    return false;
  }
}

const quoted = z.string({ error: 'must be text: put it in quotes' });

const poolKeys = {
  count: whole(1, MAX_COUNT).optional().describe('How many values the range holds.'),
  list: quoted.min(1).optional().describe('A CSV file of values, relative to the recipe, in place of a range.'),
  column: quoted.min(1).optional().describe("The heading of the list's column, where it is not plain which it is."),
  warnBelow: whole(0, MAX_WARN_BELOW)
    .optional()
    .describe('Warn once fewer values than this are free. Default: a tenth of the pool, at most 100.'),
};

/** Checks that the keys are those of one source, named by the first of `sources` that is present. */
function checkSource(section: object, sources: Record<string, readonly string[]>, context: z.RefinementCtx): void {
  const given = Object.entries(section).flatMap(([key, value]) => (value === undefined ? [] : key));
  const source = Object.keys(sources).find((key) => given.includes(key));
  if (source === undefined) {
    const others = Object.keys(sources).filter((key) => key !== 'first');
    context.addIssue({ code: 'custom', message: `needs "first" and "count", or "${others.join('", or "')}"` });
    return;
  }
  for (const key of given.filter((name) => name !== source && !sources[source]?.includes(name))) {
    context.addIssue({ code: 'custom', path: [key], message: `cannot be used together with "${source}"` });
  }
  if (source === 'first' && !given.includes('count')) {
    context.addIssue({ code: 'custom', message: 'needs "count", the number of values in the range' });
  }
}

const serialSection = z
  .strictObject({
    prefix: quoted.optional().describe('Text before the number.'),
    first: whole(0, 10 ** 15)
      .optional()
      .describe('The first number of the range.'),
    digits: whole(1, MAX_SERIAL_LENGTH).optional().describe('The number is padded with zeros to this length.'),
    suffix: quoted.optional().describe('Text after the number.'),
    ...poolKeys,
    scan: z.literal(true).optional().describe("Take the serial number from a scan of the board's label."),
    pattern: quoted
      .refine(isPattern, 'is not a valid regular expression')
      .optional()
      .describe('A regular expression that the whole of a scanned or listed serial number must match.'),
  })
  .superRefine((section, context) => {
    const range = ['prefix', 'count', 'digits', 'suffix', 'warnBelow'];
    checkSource(section, { scan: ['pattern'], list: ['column', 'pattern', 'warnBelow'], first: range }, context);
    const { first, count, digits } = section;
    if (first === undefined || count === undefined) return;
    const last = first + count - 1;
    if (digits !== undefined && String(last).length > digits) {
      context.addIssue({ code: 'custom', path: ['digits'], message: `is too few for the last number, ${last}` });
    }
    const problem = serialProblem(rangeSerial(section, last));
    if (problem) context.addIssue({ code: 'custom', message: `gives a bad serial number: ${problem}` });
  });

const macSection = z
  .strictObject({
    first: quoted.optional().describe('The first address of the range, such as "02:00:00:00:10:00".'),
    ...poolKeys,
    perUnit: whole(1, MAX_MACS_PER_UNIT).optional().describe('How many addresses each unit gets. Default: 1.'),
  })
  .superRefine((section, context) => {
    const shared = ['warnBelow', 'perUnit'];
    checkSource(section, { list: ['column', ...shared], first: ['count', ...shared] }, context);
    const { first, count, perUnit = 1 } = section;
    if (first === undefined || count === undefined) return;
    const refuse = (key: string, message: string): void => context.addIssue({ code: 'custom', path: [key], message });
    const problem = macProblem(first);
    if (problem) refuse('first', `is unusable: ${problem}`);
    else if (((parseMac(first) ?? 0) % FIRST_OCTET) + count > FIRST_OCTET) {
      refuse('count', 'takes the range into multicast addresses');
    }
    if (perUnit > count) refuse('perUnit', 'is more than the range holds');
  });

export const identitySection = z
  .strictObject({
    serial: serialSection.optional().describe('Serial numbers: a range, a list or a scan.'),
    mac: macSection.optional().describe('MAC addresses: a range or a list.'),
    fromOtherRecipe: z
      .enum(['keep', 'replace'])
      .optional()
      .describe(
        'For a value that a recipe of another name gave the board, outside these pools. Default: refuse the board.',
      ),
  })
  .refine((section) => section.serial !== undefined || section.mac !== undefined, 'needs "serial" or "mac"')
  .describe('What each unit is given before it is written. No value is ever given to two boards.');

export type IdentitySection = z.output<typeof identitySection>;
