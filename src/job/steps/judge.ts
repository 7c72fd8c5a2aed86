/** `expect` and `measure`: what a step's output must hold. */
import type { MeasureSpec, StepSpec } from '../../recipe/steps-section.js';
import type { Measurement } from '../../records/record.js';
import { stepError, stepFailed } from './outcome.js';

const QUOTED_CHARACTERS = 120;
/** A number that is not the end of a word, as in `adc3`. A unit may follow it. */
const NUMBER = /(?<![\p{L}\p{N}_.])(?:0x[\da-f]+|[-+]?(?:\d+(?:[.,]\d+)*|\.\d+)(?:e[-+]?\d+)?)/giu;

function quoted(output: string): string {
  const text = output.trim().replace(/\s+/g, ' ');
  if (text === '') return 'nothing';
  return `"${text.slice(0, QUOTED_CHARACTERS)}${text.length > QUOTED_CHARACTERS ? '...' : ''}"`;
}

/** `1` is not found in `10`, `1.5` or `-1`, nor `connected` in `disconnected`. */
function holdsWhole(output: string, expected: string): boolean {
  const literal = expected.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  const before = /^\d/.test(expected) ? '(?<![\\p{L}\\p{N}_]|\\d[.,]|(?<![\\p{L}\\p{N}])-)' : '(?<![\\p{L}\\p{N}_])';
  const after = /\d$/.test(expected) ? '(?![\\p{L}\\p{N}_]|[.,]\\d)' : '(?![\\p{L}\\p{N}_])';
  const [opensWord, closesWord] = [/^[\p{L}\p{N}]/u.test(expected), /[\p{L}\p{N}]$/u.test(expected)];
  return new RegExp(`${opensWord ? before : ''}${literal}${closesWord ? after : ''}`, 'u').test(output);
}

export function checkExpected(step: StepSpec, expected: string, output: string): void {
  if (!holdsWhole(output, expected)) throw stepFailed(step, `it printed ${quoted(output)}, not "${expected}"`);
}

/** The rest of its line. One that starts with `label` comes first: `mmc info` has `High Capacity:` above `Capacity:`. */
function textAfter(label: string, output: string): string {
  const lines = output.split('\n').filter((line) => line.includes(label));
  const line = lines.find((each) => each.trimStart().startsWith(label)) ?? lines[0] ?? '';
  return line.slice(line.indexOf(label) + label.length);
}

/** The number in the output. It never guesses between several. */
export function readMeasurement(step: StepSpec, { unit, min, max, after }: MeasureSpec, output: string): Measurement {
  const [first, second] = (after === undefined ? output : textAfter(after, output)).match(NUMBER) ?? [];
  if (first === undefined) {
    throw stepFailed(step, `it printed ${quoted(output)}, and no number${after ? ` after "${after}"` : ''}`);
  }
  const value = Number(first);
  if (!Number.isFinite(value) || (second !== undefined && after === undefined)) {
    const hint =
      'Have it print one number with a decimal point, or name the text before the number in "measure.after".';
    throw stepError(step, `it is not clear which number is meant in ${quoted(output)}`, hint);
  }
  return { name: step.name, unit, value, ...(min !== undefined && { min }), ...(max !== undefined && { max }) };
}

export function checkLimits(step: StepSpec, { value, unit, min = -Infinity, max = Infinity }: Measurement): void {
  const amount = (number: number): string => `${number} ${unit}`.trimEnd();
  if (value < min) throw stepFailed(step, `${amount(value)} is below ${amount(min)}`);
  if (value > max) throw stepFailed(step, `${amount(value)} is above ${amount(max)}`);
}
