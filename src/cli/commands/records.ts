/** `flashline records`: searches, exports and summarises the unit history. */
import { createWriteStream, existsSync } from 'node:fs';
import { mkdir, open, rename, rm, stat, writeFile } from 'node:fs/promises';
import { basename, extname, join, resolve } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { type Command, Option } from 'commander';
import { codeOf, FlashlineError, InputError } from '../../core/errors.js';
import { EXPORT_FORMATS, exportText } from '../../records/formats.js';
import type { UnitRecord } from '../../records/record.js';
import type { RecordStore } from '../../records/store.js';
import type { CliContext } from '../context.js';
import { checkOutput, unwritableFile } from '../options/output-file.js';
import { addFilterOptions, type FilterOptions, filterOf } from '../options/record-filter.js';
import { existingRecords, recordsOption } from '../options/records.js';
import { wholeNumber } from '../options/shared.js';
import { describeList, describeRecord, describeReport, describeStanding } from '../views/records.js';

type FormatName = keyof typeof EXPORT_FORMATS;

interface Options extends FilterOptions {
  readonly records?: string;
  readonly limit: number;
  readonly save?: string;
  readonly format?: FormatName;
  readonly output?: string;
}

const DEFAULT_LIMIT = 50;
const MAX_LIMIT = 100_000;
const FORMAT_OF_EXTENSION: Readonly<Record<string, FormatName>> = {
  '.jsonl': 'jsonl',
  '.json': 'json',
  '.xml': 'junit',
};
const SQLITE_MAGIC = 'SQLite format 3';

const EXAMPLES = `
Examples:
  flashline records list --verdict fail --since 8h
  flashline records show UQ7-00042 --save unit-42
  flashline records export --since 2026-03-01 --output march.csv
  flashline records backup --output records-2026-03-01.sqlite
  flashline records report --records postgres://line@db.example/factory`;

/** A failure of the database is not one of the file. */
function unwritable(path: string, cause: unknown): FlashlineError {
  return cause instanceof FlashlineError ? cause : unwritableFile(path, cause);
}

async function list(options: Options, context: CliContext): Promise<void> {
  const store = await existingRecords(options, context);
  const found = await store.list(filterOf(options), options.limit + 1);
  const [records, more] = [found.slice(0, options.limit), found.length > options.limit];
  const note = more ? `\nThese are the newest ${options.limit}; --limit shows more.` : '';
  context.result({ records, more }, () => describeList(records) + note);
}

async function saveAttachments(store: RecordStore, record: UnitRecord, dir: string): Promise<string[]> {
  const saved: string[] = [];
  await mkdir(dir, { recursive: true });
  for (const { name } of record.attachments) {
    const attachment = await store.attachment(record.id, name);
    if (!attachment) continue;
    const path = join(dir, basename(name));
    await writeFile(path, attachment.content);
    saved.push(path);
  }
  return saved;
}

async function show(unit: string, options: Options, context: CliContext): Promise<void> {
  const { save } = options;
  const store = await existingRecords(options, context);
  const records = await store.list({ unit }, MAX_LIMIT);
  const [latest, ...earlier] = records;
  if (!latest) {
    throw new InputError('record-not-found', `nothing in ${store.location} is about "${unit}"`, {
      hint: 'Give a whole serial number, MAC address, chip id or record id. "flashline records list" shows the latest.',
    });
  }
  const saved =
    save === undefined
      ? undefined
      : await saveAttachments(store, latest, save).catch((cause) => Promise.reject(unwritable(save, cause)));
  context.result({ records, saved }, () =>
    [
      describeRecord(latest),
      ...describeStanding(records),
      ...(earlier.length > 0 ? [`\nEarlier attempts\n${describeList(earlier)}`] : []),
      ...(saved ? [`\nSaved: ${saved.join(', ') || 'nothing; this record has no files'}`] : []),
    ].join('\n'),
  );
}

async function isDatabase(path: string): Promise<boolean> {
  const file = await open(path);
  const { buffer } = await file.read(Buffer.alloc(SQLITE_MAGIC.length)).finally(() => file.close());
  return buffer.toString('latin1') === SQLITE_MAGIC;
}

async function viaDraft(path: string, write: (draft: string) => Promise<void>): Promise<void> {
  const draft = `${path}.${process.pid}.part`;
  try {
    await write(draft);
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
}

/** An existing file is replaced only by a complete export, and a database never is. */
async function writeExport(path: string, text: AsyncIterable<string>, signal: AbortSignal): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  if (existing && !existing.isFile()) return pipeline(text, createWriteStream(path), { signal });
  if (existing && (await isDatabase(path))) throw new Error('it is a database');
  await viaDraft(path, (draft) => pipeline(text, createWriteStream(draft), { signal }));
}

async function exportRecords(options: Options, context: CliContext): Promise<void> {
  const store = await existingRecords(options, context);
  const { output } = options;
  const implied =
    output === undefined && context.json ? 'json' : FORMAT_OF_EXTENSION[extname(output ?? '').toLowerCase()];
  const format = options.format ?? implied ?? 'csv';
  if (output === undefined && context.json && format !== 'json') {
    throw new InputError('usage', `--json leaves no room for ${format} on stdout`, { hint: 'Add --output FILE.' });
  }
  let count = 0;
  async function* counted(): AsyncGenerator<UnitRecord[]> {
    for await (const records of store.export(filterOf(options))) {
      count += records.length;
      yield records;
    }
  }
  const text = exportText(EXPORT_FORMATS[format], counted());
  if (output === undefined) {
    await pipeline(text, process.stdout, { end: false, signal: context.signal }).catch((error) => {
      if (codeOf(error) !== 'EPIPE') throw error;
    });
    return;
  }
  await writeExport(output, text, context.signal).catch((cause) => Promise.reject(unwritable(output, cause)));
  context.result({ output, format, count }, () => `Wrote ${count} record${count === 1 ? '' : 's'} to ${output}`);
}

/** No file is ever replaced, and the copy gets its name only once it is whole and on the disk. */
async function backUp(store: RecordStore, output: string, context: CliContext): Promise<void> {
  if (existsSync(output)) throw unwritableFile(output, new Error('it exists, and a backup replaces nothing'));
  await checkOutput(output, []);
  try {
    await viaDraft(output, async (draft) => {
      await store.backUp(resolve(draft));
      const file = await open(draft, 'r+');
      await file.sync().finally(() => file.close());
    });
  } catch (cause) {
    throw unwritable(output, cause);
  }
  context.result({ output }, () => `Copied the records in ${store.location} to ${output}`);
}

export function define(command: Command, context: CliContext): void {
  command
    .description(
      'Searches, exports, sums up and backs up the records that "flash" and "station" keep of every attempt.',
    )
    .addHelpText('afterAll', EXAMPLES);
  const verb = (name: string, description: string): Command =>
    command.command(name).description(description).addOption(recordsOption());

  addFilterOptions(verb('list', 'list the latest attempts, newest first'))
    .option('--limit <count>', 'how many to list', wholeNumber(1, MAX_LIMIT), DEFAULT_LIMIT)
    .action((options: Options) => list(options, context));

  verb('show', "show a unit's latest attempt in full, and list its earlier ones")
    .argument('<unit>', 'a serial number, MAC address, chip id or record id')
    .option('--save <dir>', "write the attempt's files (audio report, capture, console log) into this folder")
    .action((unit: string, options: Options) => show(unit, options, context));

  addFilterOptions(verb('export', 'write every matching record, oldest first'))
    .addOption(
      new Option('--format <format>', "default: by the file's extension, or csv").choices(Object.keys(EXPORT_FORMATS)),
    )
    .option('-o, --output <file>', 'write to this file, not to stdout')
    .action((options: Options) => exportRecords(options, context));

  addFilterOptions(verb('report', 'first-pass yield, cycle time, and failures by cause and by slot')).action(
    async (options: Options) => {
      const store = await existingRecords(options, context);
      const report = await store.report(filterOf(options));
      context.result(report, () => describeReport(report));
    },
  );

  verb('backup', 'copy all records and identities into a new SQLite file, even while stations run')
    .requiredOption('-o, --output <file>', 'the file to make')
    .action(async (options: Options & { output: string }) =>
      backUp(await existingRecords(options, context), options.output, context),
    );
}
