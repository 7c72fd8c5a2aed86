/** Turns attempts and outcomes into records, and writes them. Writing one twice changes nothing. */
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { sql } from 'kysely';
import { MiB } from '../core/bytes.js';
import { normalizeMac } from '../core/mac.js';
import { printable } from '../core/printable.js';
import { fold, usableChipId } from './boards.js';
import type { Attachment, AttachmentEntry, Attempt, Outcome, UnitRecord } from './record.js';
import type { AttemptRow, Db, SqlDialect } from './schema.js';

const MAX_ATTACHMENT_BYTES = 8 * MiB;
const MAX_ATTACHED_BYTES = 16 * MiB;

/** A finished record with its files, as JSON can hold it. This is also the format of the spool. */
export interface Finished {
  readonly format: 1;
  readonly record: UnitRecord;
  readonly files: readonly { readonly name: string; readonly mediaType: string; readonly gzipBase64: string }[];
}

/** What stays in the records if nothing more is heard of `attempt`. */
export function unfinishedRecord(attempt: Attempt): UnitRecord {
  const { id, startedAt, station, slot, port, recipe, recipeHash, imageHashes, chipId, serial, mac, macs } = attempt;
  return {
    ...{ id, verdict: 'aborted', verified: false, serial, mac, macs, chipId, station, slot, port, startedAt },
    ...{ recipe, recipeHash, imageHashes, stages: [], retries: 0, attachments: [] },
    ...(attempt.release && { release: attempt.release }),
  };
}

function causeOf({ verdict, audio, error }: Outcome): string | undefined {
  if (verdict === 'pass') return undefined;
  const fault = verdict === 'fail' ? audio?.faults[0] : undefined;
  return fault ? `audio-${fault.code}` : error?.code;
}

function keptPart({ content, mediaType }: Attachment, roomBytes: number): [AttachmentEntry['kept'], Uint8Array?] {
  if (content.length <= roomBytes) return ['whole', content];
  return mediaType.startsWith('text/plain') && roomBytes > 0 ? ['end', content.subarray(-roomBytes)] : ['nothing'];
}

/** Joins an attempt and its outcome, and packs what fits of the attachments. */
export async function finishedRecord(attempt: Attempt, outcome: Outcome): Promise<Finished> {
  const attachments: AttachmentEntry[] = [];
  const files: Finished['files'][number][] = [];
  let leftBytes = MAX_ATTACHED_BYTES;
  for (const attachment of outcome.attachments ?? []) {
    const { name, mediaType, content } = attachment;
    const [kept, part] = keptPart(attachment, Math.min(leftBytes, MAX_ATTACHMENT_BYTES));
    attachments.push({ name, mediaType, sizeBytes: content.length, kept });
    if (!part) continue;
    leftBytes -= part.length;
    files.push({ name, mediaType, gzipBase64: (await promisify(gzip)(part)).toString('base64') });
  }
  const { verdict, verified, finishedAt, stages, retries, audio, measurements, error, details } = outcome;
  const durationMs = Math.max(0, Date.parse(finishedAt) - Date.parse(attempt.startedAt));
  const ending = { verdict, verified, finishedAt, durationMs, cause: causeOf(outcome), error, stages, retries };
  const partial = outcome.partial ? { partial: true } : {};
  const record = { ...unfinishedRecord(attempt), ...ending, ...partial, audio, measurements, details, attachments };
  return { format: 1, record, files };
}

/** The searchable columns of a record. PostgreSQL cannot store a NUL, so control characters are spelt out. */
export function attemptRow(record: UnitRecord, firstTry: boolean): AttemptRow {
  const text = (value: string | undefined): string | null => (value === undefined ? null : printable(value));
  return {
    id: record.id,
    started_ms: Date.parse(record.startedAt),
    duration_ms: record.durationMs ?? null,
    station: printable(record.station),
    slot: printable(record.slot),
    recipe: printable(record.recipe),
    verdict: record.verdict === 'pass' && record.partial ? 'partial' : record.verdict,
    cause: text(record.cause),
    first_try: Number(firstTry),
    chip_id: text(usableChipId(record.chipId)),
    serial: text(record.serial && fold(record.serial)),
    mac: normalizeMac(record.mac ?? '') ?? null,
  };
}

/** Makes `row` its board's first try, unless an earlier attempt is. A result from the spool may follow a later one. */
async function settleFirstTry(db: Db, { arrival }: SqlDialect, row: AttemptRow): Promise<void> {
  const keys = (['id', 'chip_id', 'serial', 'mac'] as const).filter((key) => row[key] !== null);
  const rivals = await db
    .selectFrom('attempts')
    .select(['id', 'first_try'])
    .where((where) => where.or(keys.map((key) => where(key, '=', row[key]))))
    .orderBy(sql.ref(arrival))
    .orderBy('started_ms')
    .execute();
  const [first, ...later] = rivals.filter((one) => one.first_try === 1 || one.id === row.id).map((one) => one.id);
  if (first !== row.id) return;
  await db.updateTable('attempts').set({ first_try: 1 }).where('id', '=', row.id).execute();
  if (later.length > 0) await db.updateTable('attempts').set({ first_try: 0 }).where('id', 'in', later).execute();
}

/** Stores a record, in place of any earlier state of it. It keeps its place in the order of arrival. */
export async function saveRecord(db: Db, dialect: SqlDialect, record: UnitRecord): Promise<void> {
  const row = attemptRow(record, false);
  const { id, ...columns } = row;
  const json = JSON.stringify(record);
  await db
    .insertInto('attempts')
    .values(row)
    .onConflict((conflict) => conflict.column('id').doUpdateSet(columns))
    .execute();
  if (record.verdict !== 'aborted' && !record.partial) await settleFirstTry(db, dialect, row);
  await db
    .insertInto('documents')
    .values({ attempt_id: id, json })
    .onConflict((conflict) => conflict.column('attempt_id').doUpdateSet({ json }))
    .execute();
}

/** Stores a finished record with its files. */
export async function saveFinished(db: Db, dialect: SqlDialect, { record, files }: Finished): Promise<void> {
  await saveRecord(db, dialect, record);
  for (const { name, mediaType, gzipBase64 } of files) {
    await db
      .insertInto('attachments')
      .values({ attempt_id: record.id, name, media_type: mediaType, gzip: Buffer.from(gzipBase64, 'base64') })
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
  await db.deleteFrom('heartbeats').where('attempt_id', '=', record.id).execute();
}
