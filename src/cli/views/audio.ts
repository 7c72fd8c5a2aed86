/** An audio test's result, for a person. */
import { Document, isSeq, visit } from 'yaml';
import type { DerivedLimits } from '../../audio/derive-limits.js';
import { describeStreams, FIGURE_COLUMNS, figureRows } from '../../audio/figures.js';
import type { AudioReport } from '../../audio/report.js';
import type { AudioFault, AudioResult } from '../../audio/result.js';
import type { AudioSpec } from '../../audio/spec.js';
import { table } from './table.js';

function figuresTable(spec: AudioSpec, { channels }: AudioResult): string {
  return table([
    ['In', 'Out', ...FIGURE_COLUMNS.map(({ name }) => name)],
    ['', '', ...FIGURE_COLUMNS.map(({ unit }) => unit)],
    ...figureRows(spec, channels).map((row) =>
      'limits' in row
        ? ['Limit', '', ...row.limits]
        : [row.figures.channel, row.figures.output, ...FIGURE_COLUMNS.map(({ cell }) => cell(row.figures))],
    ),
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

/** Each test's figures, the notes and, last, each verdict with its reasons. `files` are lines on what was written. */
export function showAudioResults(tests: readonly AudioReport[], files: readonly string[]): string {
  const notes = [...new Set(tests.flatMap(({ result }) => result.notes))].map((note) => {
    const names = tests.filter(({ result }) => result.notes.includes(note)).map(({ spec }) => spec.name);
    return `Note${names.length < tests.length ? ` (${names.join(', ')})` : ''}: ${note}`;
  });
  const paragraphs = [
    ...tests.map(({ spec, result }) =>
      result.channels.length > 0 ? [spec.name ?? [], figuresTable(spec, result)].flat() : [],
    ),
    [...notes, ...files],
    tests.flatMap(({ spec, result }) => [
      `${result.verdict.toUpperCase()}  ${[spec.name ?? [], describeStreams(spec)].flat().join(': ')}`,
      ...faultLines(result.faults),
    ]),
  ];
  return paragraphs
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.join('\n'))
    .join('\n\n');
}

/** Limits as YAML, indented to go under a recipe's `audio:`, or into one test of its list. */
export function showLimits(spec: AudioSpec, { limits, loopback }: DerivedLimits, units: number): string {
  const hasOwn = [...loopback, ...spec.loopback].some((path) => path.limits);
  const document = new Document({ limits, ...(hasOwn && { loopback }) });
  visit(document, {
    Map(_, map, parents) {
      map.flow = isSeq(parents.at(-1));
    },
  });
  const subject = spec.name === undefined ? 'From' : `For ${spec.name}, from`;
  const replaces = hasOwn ? " These keys take the place of the test's own." : '';
  const comment = `# ${subject} ${units} good unit${units === 1 ? '' : 's'}.${replaces}\n`;
  const indent = spec.name === undefined ? '  ' : '    ';
  return (comment + document.toString({ lineWidth: 0 })).trimEnd().replace(/^/gm, indent);
}
