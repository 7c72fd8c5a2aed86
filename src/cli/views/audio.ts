/** An audio test's result, for a person. */
import { stringify } from 'yaml';
import { describeStreams, FIGURE_COLUMNS } from '../../audio/figures.js';
import { resolveLimits } from '../../audio/limits.js';
import type { AudioFault, AudioResult } from '../../audio/result.js';
import type { AudioLimits, AudioSpec } from '../../audio/spec.js';
import { table } from './table.js';

function figuresTable(spec: AudioSpec, { channels }: AudioResult): string {
  const limits = resolveLimits(spec);
  return table([
    ['In', 'Out', ...FIGURE_COLUMNS.map(({ name }) => name)],
    ['', '', ...FIGURE_COLUMNS.map(({ unit }) => unit)],
    ...channels.map((figures) => [figures.channel, figures.output, ...FIGURE_COLUMNS.map(({ cell }) => cell(figures))]),
    ['Limit', '', ...FIGURE_COLUMNS.map(({ limit }) => limit(limits))],
  ]);
}

/** Faults that share a hint, as on every input of an unplugged board, show it once. */
function faultLines(faults: readonly AudioFault[]): string[] {
  return faults.flatMap(({ code, message, hint, evidence = [] }, index) => [
    `  ${message} [${code}]`,
    ...evidence.map((line) => `    | ${line}`),
    ...(faults[index + 1]?.hint === hint ? [] : [`    ${hint}`]),
  ]);
}

/** The figures, the notes and, last, the verdict with its reasons. `files` are lines on what was written. */
export function showAudioResult(spec: AudioSpec, result: AudioResult, files: readonly string[]): string {
  const paragraphs = [
    result.channels.length > 0 ? [figuresTable(spec, result)] : [],
    [...result.notes.map((note) => `Note: ${note}`), ...files],
    [`${result.verdict.toUpperCase()}  ${describeStreams(spec)}`, ...faultLines(result.faults)],
  ];
  return paragraphs
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.join('\n'))
    .join('\n\n');
}

/** Limits as YAML, indented to go under a recipe's `audio:`. */
export function showLimits(limits: AudioLimits, units: number): string {
  const comment = `# From ${units} good unit${units === 1 ? '' : 's'}.\n`;
  return (comment + stringify({ limits })).trimEnd().replace(/^/gm, '  ');
}
