/** Finds records. */
import { type Expression, type ExpressionBuilder, type SelectQueryBuilder, type SqlBool, sql } from 'kysely';
import { normalizeMac } from '../core/mac.js';
import { printable } from '../core/printable.js';
import { fold } from './boards.js';
import type { RecordFilter, UnitRecord } from './record.js';
import type { AttemptRow, Db, SqlDialect, Tables } from './schema.js';

/** A filter, with the attempts that are running now: the table holds those as `aborted`. */
export interface Selection extends RecordFilter {
  readonly running: readonly string[];
  readonly dialect: SqlDialect;
}

/** Which records to give, of those that match. */
export interface Page {
  readonly limit: number;
  readonly order: 'asc' | 'desc';
  /** Only those that follow this one, in that order. */
  readonly after?: UnitRecord | undefined;
}

type Attempts = SelectQueryBuilder<Tables, 'attempts', object>;

function isUnit(where: ExpressionBuilder<Tables, 'attempts'>, unit: string): Expression<SqlBool> {
  const text = printable(unit.trim());
  const mac = normalizeMac(text) ?? text;
  // An attempt is indexed by its first address only.
  const firstOfBoard = where
    .selectFrom('identities as given')
    .innerJoin('identities as first', 'first.board_id', 'given.board_id')
    .select('first.value')
    .where('given.kind', '=', 'mac')
    .where('given.folded', '=', fold(mac))
    .where('first.kind', '=', 'mac')
    .where('first.position', '=', 0);
  return where.or([
    where('id', '=', text.toLowerCase()),
    where('chip_id', '=', text.toLowerCase()),
    where('serial', '=', fold(text)),
    where('mac', '=', mac),
    where('mac', '=', firstOfBoard),
  ]);
}

function equals({ filteredColumn }: SqlDialect, column: keyof AttemptRow, value: string): Expression<SqlBool> {
  return sql<SqlBool>`(${sql.ref(column)} ${sql.raw(filteredColumn)}) = ${printable(value)}`;
}

/** The attempts that a selection matches. The order that the caller asks for decides which index is read. */
export function matching(db: Db, selection: Selection, startedMs = sql.ref<number>('started_ms')): Attempts {
  const { unit, verdict, since, until, running, dialect } = selection;
  let query: Attempts = db.selectFrom('attempts');
  if (unit !== undefined) {
    // A sub-query keeps the planner on the narrow indexes, whatever else is asked for.
    const ids = db
      .selectFrom('attempts')
      .select('id')
      .where((where) => isUnit(where, unit));
    query = query.where('id', 'in', ids);
  }
  for (const column of ['station', 'slot', 'recipe', 'cause'] as const) {
    const value = selection[column];
    if (value !== undefined) query = query.where(equals(dialect, column, value));
  }
  if (since) query = query.where(startedMs, '>=', since.getTime());
  if (until) query = query.where(startedMs, '<', until.getTime());
  if (verdict) query = query.where(equals(dialect, 'verdict', verdict === 'running' ? 'aborted' : verdict));
  // SQL has no empty list.
  if (verdict === 'running') query = query.where('id', 'in', [...running, '']);
  if (verdict === 'aborted') query = query.where('id', 'not in', [...running, '']);
  return query;
}

/** The same, for a query that another index serves better. */
export function matchingWithoutTimeIndex(db: Db, selection: Selection): Attempts {
  return matching(db, selection, sql<number>`(started_ms ${sql.raw(selection.dialect.filteredNumber)})`);
}

/** One page of records, in the order that they reached the database. */
export async function findRecords(db: Db, selection: Selection, { limit, order, after }: Page): Promise<UnitRecord[]> {
  const arrival = sql.ref<number>(selection.dialect.arrival);
  // Through the index of times, each page of an export would sort the whole period again.
  let page = matchingWithoutTimeIndex(db, selection).select(['id', 'started_ms', arrival.as('place')]);
  if (after) {
    const last = await db
      .selectFrom('attempts')
      .select(['started_ms', arrival.as('place')])
      .where('id', '=', after.id)
      .executeTakeFirstOrThrow();
    const follows = sql.raw(order === 'asc' ? '>' : '<');
    page = page.where(
      sql<SqlBool>`(${arrival}, started_ms, id) ${follows} (${last.place}, ${last.started_ms}, ${after.id})`,
    );
  }
  const rows = await db
    .selectFrom(page.orderBy(arrival, order).orderBy('started_ms', order).orderBy('id', order).limit(limit).as('page'))
    .innerJoin('documents', 'documents.attempt_id', 'page.id')
    .select('json')
    .orderBy('page.place', order)
    .orderBy('page.started_ms', order)
    .orderBy('page.id', order)
    .execute();
  return rows.map(({ json }) => {
    const record = JSON.parse(json) as UnitRecord;
    const isRunning = record.finishedAt === undefined && selection.running.includes(record.id);
    return isRunning ? { ...record, verdict: 'running' } : record;
  });
}
