/** Records as CSV, JSON lines and JUnit XML. Each format is written batch by batch, so any number fits in memory. */
import { stringify } from 'csv-stringify/sync';
import { printable } from '../core/printable.js';
import { MEASUREMENTS, type UnitRecord } from './record.js';

export interface ExportFormat {
  readonly head: string;
  batch(records: readonly UnitRecord[], isFirst: boolean): string;
  readonly tail: string;
}

type Cell = string | number | undefined;

const STAGES = ['load', 'write', 'verify', 'fuses', 'boot', 'audio'];

/** New columns go at the end. */
const COLUMNS: readonly (readonly [string, (record: UnitRecord) => Cell])[] = [
  ['id', (record) => record.id],
  ['serial', (record) => record.serial],
  ['mac', (record) => record.mac],
  ['verdict', (record) => record.verdict],
  ['verified', (record) => String(record.verified)],
  ['cause', (record) => record.cause],
  ['message', (record) => record.error?.message],
  ['startedAt', (record) => record.startedAt],
  ['finishedAt', (record) => record.finishedAt],
  ['durationMs', (record) => record.durationMs],
  ['station', (record) => record.station],
  ['slot', (record) => record.slot],
  ['port', (record) => record.port],
  ['chipId', (record) => record.chipId],
  ['otherMacs', (record) => record.macs?.slice(1).join(' ')],
  ['recipe', (record) => record.recipe],
  ['recipeHash', (record) => record.recipeHash],
  ['imageHashes', (record) => imageHashes(record).join(' ')],
  ['retries', (record) => record.retries],
  ['audioFaults', (record) => record.audio?.faults.map((fault) => fault.code).join(' ')],
  ...STAGES.map((name) => [`${name}Ms`, (record: UnitRecord): Cell => stageMs(record, name)] as const),
  ['partial', partialMark],
  ['release', (record) => record.release?.sha256],
  ['signer', (record) => record.release?.signer],
  ['stepsMs', (record) => stageMs(record, 'steps')],
];

function partialMark({ partial }: UnitRecord): string | undefined {
  return partial ? 'partial' : undefined;
}

function imageHashes(record: UnitRecord): string[] {
  return Object.entries(record.imageHashes).map(([name, hash]) => `${name}=${hash}`);
}

function stageMs(record: UnitRecord, name: string): number | undefined {
  const durationMs = record.stages.find((stage) => stage.name === name)?.durationMs;
  return durationMs === undefined ? undefined : Math.round(durationMs);
}

/**
 * Text that a spreadsheet would run as a formula gets an apostrophe in front. One that splits at semicolons starts a
 * cell after each, whatever the quotes say, so those places count too.
 */
function inert(cell: Cell): Cell {
  if (typeof cell !== 'string') return cell;
  return printable(cell)
    .replace(/[\t\n]/g, ' ')
    .replace(/(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'");
}

function csvRows(rows: Cell[][]): string {
  return stringify(rows, { record_delimiter: 'windows' });
}

/** Without the byte-order mark, Excel reads UTF-8 as its local code page. */
function csvFormat(headings: readonly string[], rowsOf: (record: UnitRecord) => Cell[][]): ExportFormat {
  return {
    head: `\ufeff${csvRows([[...headings]])}`,
    batch: (records) => csvRows(records.flatMap(rowsOf).map((row) => row.map(inert))),
    tail: '',
  };
}

function channelRows(record: UnitRecord): Cell[][] {
  const { id, serial, verdict, startedAt, station, slot, audio } = record;
  return (audio?.channels ?? []).map((measured) => [
    ...[id, serial, verdict, startedAt, station, slot, measured.channel],
    ...MEASUREMENTS.map((name) => measured[name] ?? undefined),
    ...[partialMark(record), measured.test, measured.output],
  ]);
}

function measurementRows(record: UnitRecord): Cell[][] {
  const { id, serial, verdict, startedAt, station, slot, measurements = [] } = record;
  return measurements.map(({ name, value, unit, min, max }) => [
    ...[id, serial, verdict, startedAt, station, slot],
    ...[name, value, unit, min, max, partialMark(record)],
  ]);
}

function xmlText(text: string): string {
  return printable(text)
    .replace(/[\ufffe\uffff\p{Cs}]/gu, '\ufffd')
    .replace(/[&<>"\n\t]/g, (character) => `&#${character.charCodeAt(0)};`);
}

function attributes(values: Readonly<Record<string, Cell>>): string {
  return Object.entries(values)
    .map(([name, value]) => (value === undefined ? '' : ` ${name}="${xmlText(String(value))}"`))
    .join('');
}

const JUNIT_ELEMENTS = { pass: '', fail: 'failure', error: 'error', aborted: 'error', running: 'skipped' } as const;

/** A partial pass must not show as green. */
function junitElement({ verdict, partial }: UnitRecord): string {
  return verdict === 'pass' && partial ? 'skipped' : JUNIT_ELEMENTS[verdict];
}

function testCase(record: UnitRecord): string {
  const { id, verdict, verified, error, mac, chipId, station, slot, startedAt } = record;
  const name = record.serial ?? mac ?? chipId ?? id;
  const head = attributes({ classname: record.recipe, name, time: (record.durationMs ?? 0) / 1000 });
  const element = junitElement(record);
  const ending = partialMark(record) ?? verdict;
  const reason = attributes({ type: record.cause ?? ending, message: error?.message ?? ending });
  const partial = record.partial ? 'true' : undefined;
  const properties = Object.entries({ id, mac, chipId, station, slot, startedAt, verified: String(verified), partial })
    .map(([key, value]) => (value === undefined ? '' : `<property${attributes({ name: key, value })}/>`))
    .join('');
  const problem = element && `<${element}${reason}>${xmlText(error?.hint ?? '')}</${element}>`;
  return `    <testcase${head}><properties>${properties}</properties>${problem}</testcase>\n`;
}

/** A suite states its counts first, so each batch is a suite. */
function testSuite(records: readonly UnitRecord[]): string {
  const count = (element: string): number => records.filter((one) => junitElement(one) === element).length;
  const head = attributes({
    name: 'flashline',
    tests: records.length,
    failures: count('failure'),
    errors: count('error'),
    skipped: count('skipped'),
    timestamp: records[0]?.startedAt,
  });
  return `  <testsuite${head}>\n${records.map(testCase).join('')}  </testsuite>\n`;
}

export const EXPORT_FORMATS = {
  csv: csvFormat(
    COLUMNS.map(([name]) => name),
    (record) => [COLUMNS.map(([, cell]) => cell(record))],
  ),
  'audio-csv': csvFormat(
    [
      'id',
      'serial',
      'verdict',
      'startedAt',
      'station',
      'slot',
      'channel',
      ...MEASUREMENTS,
      'partial',
      'test',
      'output',
    ],
    channelRows,
  ),
  'measurements-csv': csvFormat(
    ['id', 'serial', 'verdict', 'startedAt', 'station', 'slot', 'name', 'value', 'unit', 'min', 'max', 'partial'],
    measurementRows,
  ),
  jsonl: { head: '', batch: (records) => records.map((record) => `${JSON.stringify(record)}\n`).join(''), tail: '' },
  json: {
    head: '{"records":[',
    batch: (records, isFirst) => `${isFirst ? '' : ','}\n${records.map((one) => JSON.stringify(one)).join(',\n')}`,
    tail: '\n]}\n',
  },
  junit: { head: '<?xml version="1.0" encoding="UTF-8"?>\n<testsuites>\n', batch: testSuite, tail: '</testsuites>\n' },
} as const satisfies Record<string, ExportFormat>;

/** The text of an export. Nothing comes before the first batch has been read, so an early failure leaves no output. */
export async function* exportText(
  format: ExportFormat,
  batches: AsyncIterable<readonly UnitRecord[]>,
): AsyncGenerator<string> {
  let isFirst = true;
  for await (const records of batches) {
    yield (isFirst ? format.head : '') + format.batch(records, isFirst);
    isFirst = false;
  }
  yield (isFirst ? format.head : '') + format.tail;
}
