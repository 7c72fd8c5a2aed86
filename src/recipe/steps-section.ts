/** The recipe's `steps`: programs, U-Boot lines, files and questions, each at one point of a unit's run. */
import path from 'node:path';
import { z } from 'zod';
import type { TemplatePart } from '../storage/spec.js';
import { choice, flag, integer, line, text, unitLine } from './fields.js';
import { name, unique } from './storage-sections.js';
import { toTemplate } from './variables.js';

const MAX_STEPS = 100;
const DEFAULT_TIMEOUT_SECONDS = 30;
const DEFAULT_ANSWER_SECONDS = 600;
const DEFAULT_MODE = '0600';

/** In the order of a run. */
const POINTS = ['before-write', 'after-write', 'booted', 'last'] as const;
const KINDS = ['host', 'uboot', 'run', 'put', 'ask'] as const;

export type StepPoint = (typeof POINTS)[number];
export type StepKind = (typeof KINDS)[number];
type Template = readonly TemplatePart[];

/** What each kind takes besides `name`, `when` and `timeout`, and when it can run. */
const RULES: Record<StepKind, { keys: readonly string[]; points: readonly StepPoint[]; usually: StepPoint }> = {
  host: { keys: ['expect', 'measure', 'permanent'], points: POINTS, usually: 'booted' },
  uboot: {
    keys: ['expect', 'measure', 'permanent', 'unless'],
    points: ['before-write', 'after-write'],
    usually: 'after-write',
  },
  run: { keys: ['expect', 'measure', 'permanent'], points: ['booted', 'last'], usually: 'booted' },
  put: { keys: ['to', 'mode'], points: ['booted', 'last'], usually: 'booted' },
  ask: { keys: [], points: POINTS, usually: 'booted' },
};

export interface MeasureSpec {
  readonly unit: string;
  readonly min?: number | undefined;
  readonly max?: number | undefined;
  /** The text that the number follows. */
  readonly after?: string | undefined;
}

type Action =
  | { readonly kind: 'host' | 'run'; readonly argv: readonly Template[] }
  | { readonly kind: 'uboot'; readonly line: Template; readonly unless: Template | undefined }
  /** `from` is relative to the recipe's folder. */
  | { readonly kind: 'put'; readonly from: Template; readonly to: Template; readonly mode: string }
  | { readonly kind: 'ask'; readonly question: Template };

export type StepSpec = Action & {
  readonly name: string;
  /** `FILE:LINE`, for messages. */
  readonly origin: string;
  readonly when: StepPoint;
  readonly timeoutMs: number;
  readonly permanent: boolean;
  readonly expect: Template | undefined;
  readonly measure: MeasureSpec | undefined;
};

export type StepOf<Kind extends StepKind> = StepSpec & { readonly kind: Kind };

/** The keys whose values may hold `${unit.NAME}`. */
export const PER_UNIT_STEP_KEYS: readonly PropertyKey[] = [...KINDS, 'to', 'expect', 'unless'];

const word = z.union([z.string(), z.number()], 'must be text. Put it in quotes').transform(String);
const argv = z
  .array(word, 'must be a list: the program, then each argument. No shell splits it')
  .refine(([program]) => Boolean(program?.trim()), 'must name a program');
const limit = text.transform(Number).refine(Number.isFinite, 'must be a number');

const measure = z
  .strictObject({
    unit: line.optional().describe('Such as mV.'),
    min: limit.optional(),
    max: limit.optional(),
    after: line.optional().describe('Take the first number after this text, where the output has several.'),
  })
  .refine(({ min = -Infinity, max = Infinity }) => min <= max, 'has its "min" above its "max"');

const step = z
  .strictObject({
    name: name.describe('For --only and --skip, and in messages and records.'),
    when: choice(POINTS).optional().describe('Default: booted, or after-write for "uboot".'),
    host: argv.optional().describe("A program on this computer and its arguments. It runs in the recipe's folder."),
    uboot: unitLine.optional().describe("A line for the loader's U-Boot."),
    run: argv.optional().describe('A program on the booted board and its arguments.'),
    put: unitLine.optional().describe('A file to copy to the booted board.'),
    ask: unitLine.optional().describe('A question for the operator. No fails the unit.'),
    to: unitLine.optional().describe('The full path of the file on the board.'),
    mode: text
      .refine((value) => /^0?[0-7]{3}$/.test(value), 'must be octal, from "0000" to "0777"')
      .optional()
      .describe(`The file's mode. Default: ${DEFAULT_MODE}.`),
    expect: unitLine.optional().describe('Text that the output must hold, not as part of a longer word or number.'),
    measure: measure.optional().describe('Records the number in the output, and holds it to limits.'),
    permanent: flag.optional().describe('It changes the board for ever. This also needs --allow-fuses.'),
    unless: unitLine.optional().describe('A U-Boot line that succeeds if the board has this setting already.'),
    timeout: integer(1, 3600)
      .optional()
      .describe(`Seconds. Default: ${DEFAULT_TIMEOUT_SECONDS}, or ${DEFAULT_ANSWER_SECONDS} for "ask".`),
  })
  .superRefine((each, context) => {
    const refuse = (message: string, ...keys: string[]): void =>
      context.addIssue({ code: 'custom', path: keys, message });
    const [kind, another] = KINDS.filter((key) => each[key] !== undefined);
    if (!kind || another) return refuse(`needs exactly one of ${KINDS.map((key) => `"${key}"`).join(', ')}`);
    const { keys, points } = RULES[kind];
    for (const key of Object.keys(each)) {
      if (!['name', 'when', 'timeout', kind, ...keys].includes(key)) refuse(`does not go with "${kind}"`, key);
    }
    if (each.when && !points.includes(each.when)) refuse(`must be ${points.join(' or ')} for "${kind}"`, 'when');
    if (kind === 'put' && !/^\/.*[^/]$/.test(each.to ?? '')) refuse('must be the full path of a file', 'to');
  });

export const stepsSection = z
  .array(step)
  .max(MAX_STEPS)
  .superRefine(unique)
  .describe('What else is done to each unit, and checked on it.');

type TypedStep = z.output<typeof step>;

function actionOf({ host, uboot, unless, run, put, to = '', mode = DEFAULT_MODE, ask = '' }: TypedStep): Action {
  if (host) return { kind: 'host', argv: host.map(toTemplate) };
  if (run) return { kind: 'run', argv: run.map(toTemplate) };
  if (uboot) return { kind: 'uboot', line: toTemplate(uboot), unless: unless ? toTemplate(unless) : undefined };
  if (put) return { kind: 'put', from: toTemplate(put), to: toTemplate(to), mode: mode.padStart(4, '0') };
  return { kind: 'ask', question: toTemplate(ask) };
}

/** The steps in the order in which they run. */
export function stepsOf(typed: readonly TypedStep[], locate: (index: number) => string): StepSpec[] {
  const steps = typed.map((each, index): StepSpec => {
    const action = actionOf(each);
    const seconds = each.timeout ?? (action.kind === 'ask' ? DEFAULT_ANSWER_SECONDS : DEFAULT_TIMEOUT_SECONDS);
    return {
      ...action,
      name: each.name,
      origin: locate(index),
      when: each.when ?? RULES[action.kind].usually,
      timeoutMs: seconds * 1000,
      permanent: each.permanent ?? false,
      expect: each.expect === undefined ? undefined : toTemplate(each.expect),
      measure: each.measure && { ...each.measure, unit: each.measure.unit ?? '' },
    };
  });
  return POINTS.flatMap((point) => steps.filter(({ when }) => when === point));
}

/** Whether the board must have booted, as its shell shows. */
export function needsShell({ when, kind }: StepSpec): boolean {
  return when === 'booted' || kind === 'run' || kind === 'put';
}

/** What the step does, as words. */
export function wordsOf(step: StepSpec): readonly Template[] {
  if (step.kind === 'uboot') return [step.line];
  if (step.kind === 'put') return [step.from, step.to];
  return step.kind === 'ask' ? [step.question] : step.argv;
}

/** The text of a template that is the same for every unit. */
export function fixedText(parts: Template = []): string | undefined {
  return parts.every((part) => typeof part === 'string') ? parts.join('') : undefined;
}

/** A file of this computer that a step names. */
export interface StepFile {
  readonly step: StepSpec;
  readonly role: 'program' | 'put';
  /** As the recipe has it. */
  readonly typed: string;
  readonly path: string;
}

/**
 * The files that go with the steps of a recipe in `dir`: each `host` program that is named by a path, and each `put`
 * file that all units share. A program on the PATH, a unit's own file and a program's arguments are not among them.
 */
export function filesOfSteps(steps: readonly StepSpec[], dir: string): StepFile[] {
  return steps.flatMap((step): StepFile[] => {
    const typed = fixedText(wordsOf(step)[0]);
    if (typed === undefined) return [];
    const file = { step, typed, path: path.resolve(dir, typed) };
    if (step.kind === 'put') return [{ ...file, role: 'put' }];
    return step.kind === 'host' && typed.includes('/') ? [{ ...file, role: 'program' }] : [];
  });
}
