/** A recipe's steps, as a plan lists them and as a record has them. */
import type { StepResult } from '../../job/result.js';
import { type StepSpec, wordsOf } from '../../recipe/steps-section.js';
import type { TemplatePart } from '../../storage/spec.js';
import { seconds } from './unit-text.js';

export interface StepEntry extends Pick<StepSpec, 'name' | 'kind' | 'when' | 'permanent' | 'timeoutMs' | 'measure'> {
  /** The program and its arguments, the line, the file and its place, or the question. */
  readonly words: readonly string[];
  readonly expect: string | undefined;
}

function asTyped(parts: readonly TemplatePart[]): string {
  return parts.map((part) => (typeof part === 'string' ? part : `\${unit.${part.unit}}`)).join('');
}

export function stepEntry(step: StepSpec): StepEntry {
  const { name, kind, when, permanent, timeoutMs, expect, measure } = step;
  const words = wordsOf(step).map(asTyped);
  return { name, kind, when, words, permanent, timeoutMs, expect: expect && asTyped(expect), measure };
}

export function stepRow({ name, kind, when, words, permanent, expect, measure }: StepEntry): string[] {
  const isProgram = kind === 'host' || kind === 'run';
  const shown = words.map((word) => (isProgram && !/^\S+$/.test(word) ? JSON.stringify(word) : word));
  const limit = (word: string, value: number | undefined): string | false =>
    value !== undefined && `${word} ${value} ${measure?.unit}`.trimEnd();
  const notes = [
    permanent && 'for ever',
    expect && `expects "${expect}"`,
    measure && 'measured',
    limit('at least', measure?.min),
    limit('at most', measure?.max),
  ].filter(Boolean);
  return [
    when,
    name,
    kind,
    shown.join(kind === 'put' ? ' to ' : ' ') + (notes.length ? `  (${notes.join(', ')})` : ''),
  ];
}

/** A line for each step, with its output below. */
export function stepLines(steps: readonly StepResult[]): string[] {
  return steps.flatMap(({ name, status, durationMs, output, sha256, alreadyDone }) => [
    status === 'skipped'
      ? `${name}  not reached`
      : [name, status, seconds(durationMs), alreadyDone && 'already done', sha256].filter(Boolean).join('  '),
    ...(output?.split('\n').map((line) => `  | ${line}`) ?? []),
  ]);
}
