/** Reads one column of serial numbers or MAC addresses from a CSV file, as spreadsheets save them. */
import { CsvError, parse } from 'csv-parse/sync';
import { InputError } from '../core/errors.js';
import { normalizeMac } from '../core/mac.js';
import { suggest } from '../core/suggest.js';
import { findStray, macsAreAlike, serialsAreAlike } from './identity-strays.js';
import { macProblem, patternProblem, serialProblem } from './identity-values.js';

/** Where these are used, a comma is the decimal mark, so they are tried before it. */
const SEPARATORS = ['\t', ';'];
const OPENING_CHARACTERS = 4096;
const MAX_TITLE_ROWS = 10;

const KINDS = {
  serial: {
    noun: 'serial numbers',
    heading: /^(s\/?n\b|seri[ae])/i,
    // A heading taken for a value would be written to a board. A value taken for a heading is only left unused.
    isHeading: (cell: string): boolean => !/\d/.test(cell) || /^(serial|s\/?n)\D*\d?$/i.test(cell),
    problem: serialProblem,
    areAlike: serialsAreAlike,
    strayHint: 'If it is a serial number, say what they look like in identity.serial.pattern.',
    normalize: (cell: string): string => cell,
  },
  mac: {
    noun: 'MAC addresses',
    heading: /\bmac|^eth/i,
    isHeading: (cell: string): boolean => /[g-z]/i.test(cell) && !/\d.*\d.*\d/.test(cell),
    problem: macProblem,
    areAlike: macsAreAlike,
    strayHint: 'If it is an address, spell it like the others.',
    normalize: (cell: string): string => normalizeMac(cell) ?? cell,
  },
} as const;

/** Which list to read. */
export interface ListSource {
  readonly path: string;
  readonly kind: keyof typeof KINDS;
  readonly column?: string | undefined;
  /** What each value must match. Without it, a value is judged by its neighbours. */
  readonly pattern?: string | undefined;
}

interface Row {
  readonly line: number;
  readonly cells: readonly string[];
}

function invalid(path: string, line: number, problem: string, hint: string): InputError {
  return new InputError('identity-list', `${path}:${line}: ${problem}`, { hint });
}

/** A separator is on most lines. One that is only part of a note is not. */
function isSeparator(candidate: string, opening: string): boolean {
  const lines = opening.split('\n').filter((line) => line.trim() !== '');
  return lines.filter((line) => line.includes(candidate)).length * 2 > lines.length;
}

/** The rows that are not blank. Excel's `sep=` line is obeyed. */
function readRows(text: string, path: string): Row[] {
  const declared = /^"?sep=(.)"?\n/i.exec(text)?.[1];
  const opening = text.slice(0, OPENING_CHARACTERS).replace(/"[^"]*"/g, '');
  const rows: Row[] = [];
  try {
    parse(text, {
      delimiter: declared ?? SEPARATORS.find((one) => isSeparator(one, opening)) ?? ',',
      from_line: declared ? 2 : 1,
      relax_column_count: true,
      relax_quotes: true,
      on_record: (record: string[], { lines }) => {
        // ="00123" is how a spreadsheet is made to keep leading zeros.
        const cells = record.map((cell) => cell.trim().replace(/^=?"(.*)"$/, '$1'));
        if (cells.some((cell) => cell !== '')) rows.push({ line: lines, cells });
        return null;
      },
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw invalid(path, (rows.at(-1)?.line ?? 0) + 1, 'a quoted cell never ends', 'Save the file as CSV again.');
  }
  return rows;
}

/** The index of the wanted column, and that of the first row of values. A title may stand above the headings. */
function findColumn(rows: readonly Row[], { path, kind, column }: ListSource): [number, number] {
  const { heading, isHeading, noun, problem } = KINDS[kind];
  const where = (row: Row | undefined, test: (cell: string) => boolean): number[] =>
    row?.cells.flatMap((cell, index) => (cell !== '' && test(cell) ? index : [])) ?? [];
  const isWanted = (cell: string): boolean =>
    column === undefined ? isHeading(cell) && heading.test(cell) : cell.toLowerCase() === column.trim().toLowerCase();
  const hasHeading = rows.slice(0, MAX_TITLE_ROWS).map((row) => where(row, isWanted).length > 0);
  // A title may name the values too.
  const headingsAt = hasHeading.findIndex((has, index) => has && !hasHeading[index + 1]);
  const [headed, rival] = where(rows[headingsAt], isWanted);
  if (headed !== undefined && rival === undefined) return [headed, headingsAt + 1];

  const [first = { line: 1, cells: [] }] = rows;
  if (column !== undefined && headed === undefined) {
    throw invalid(path, first.line, `no column is headed "${column}"`, suggest(column, first.cells));
  }
  const guesses = [where(first, () => true), where(first, (cell) => kind === 'mac' && problem(cell) === undefined)];
  const [index] = guesses.find((indexes) => indexes.length === 1) ?? [];
  if (index !== undefined && headed === undefined) return [index, isHeading(first.cells[index] ?? '') ? 1 : 0];
  const hint = `Give the columns headings, and name the right one in identity.${kind}.column.`;
  throw invalid(path, (rows[headingsAt] ?? first).line, `it is not plain which column holds the ${noun}`, hint);
}

/** The values in the file's order. A bad, repeated or stray one refuses the whole list. */
export function parseIdentityList(text: string, source: ListSource): string[] {
  const { path, kind, pattern } = source;
  const { noun, problem, normalize, areAlike, strayHint } = KINDS[kind];
  const rows = readRows(text, path);
  const [index, start] = rows.length > 0 ? findColumn(rows, source) : [0, 0];
  const lineOf = new Map<string, number>();
  const values: string[] = [];
  const spellings: string[] = [];
  for (const { line, cells } of rows.slice(start)) {
    const cell = cells[index] ?? '';
    if (cell === '') continue;
    // Lists that were joined repeat their heading, and a sheet may end with a sum.
    const isLabel = cell === rows[start - 1]?.cells[index] || /^(total|sum|summe)$/i.test(cell);
    const found = isLabel
      ? `"${cell}" is a heading, not one of the ${noun}`
      : (problem(cell) ?? patternProblem(cell, pattern));
    if (found) throw invalid(path, line, found, 'Correct or remove that row.');
    const value = normalize(cell);
    const earlier = lineOf.get(value.toUpperCase());
    if (earlier) throw invalid(path, line, `${value} is on line ${earlier} too`, 'Remove one of the two rows.');
    lineOf.set(value.toUpperCase(), line);
    values.push(value);
    spellings.push(cell);
  }
  if (values.length === 0) throw invalid(path, 1, `the list holds no ${noun}`, 'Put one value on each row.');
  const stray = pattern === undefined ? findStray(spellings, areAlike) : undefined;
  if (stray !== undefined) {
    const line = lineOf.get(values[stray]?.toUpperCase() ?? '') ?? 1;
    const found = `"${spellings[stray]}" does not look like the ${noun} beside it`;
    throw invalid(path, line, found, `If it is a title or a note, remove that row. ${strayHint}`);
  }
  return values;
}
