/** Records as a table: the latest, or those of one unit. */
import type { UnitRecord } from '../../../records/record.js';
import { call } from './client.js';
import { badge, element, table } from './dom.js';
import { dateAndTime, timeTaken, unitName } from './words.js';

export interface Found {
  readonly records: readonly UnitRecord[];
  readonly more: boolean;
}

/** The latest of all, if `unit` is empty. */
export function searchRecords(unit: string): Promise<Found> {
  return call(unit === '' ? 'records' : `records?${new URLSearchParams({ unit })}`);
}

/** Why it did not pass, or what its pass is worth. */
export function remark({ verdict, verified, partial, cause = '' }: UnitRecord): string {
  if (verdict !== 'pass') return partial ? `${cause}, partial` : cause;
  return verified ? 'verified' : 'not verified';
}

/** A partial pass must not look like a finished board. */
export function verdictBadge({ verdict, partial }: UnitRecord): HTMLElement {
  return badge(partial && verdict === 'pass' ? 'partial' : verdict);
}

export function recordTable(records: readonly UnitRecord[]): HTMLElement {
  const rows = records.map((record) => [
    element('a', { href: `#record=${encodeURIComponent(record.id)}` }, unitName(record) ?? record.id),
    verdictBadge(record),
    remark(record),
    dateAndTime(record.startedAt),
    timeTaken(record.durationMs),
    record.station,
    record.slot,
  ]);
  return table(['Unit', 'Verdict', 'Remark', 'Started', 'Time', 'Station', 'Slot'], rows);
}

export async function recordList(unit: string): Promise<HTMLElement> {
  const { records, more } = await searchRecords(unit);
  const none =
    unit === '' ? 'There are no records yet.' : 'Nothing found. Give a whole serial number, MAC address or chip id.';
  return element(
    'div',
    { class: 'list' },
    element('h2', {}, unit === '' ? 'Latest records' : `Records of ${unit}`),
    element('div', { class: 'card' }, records.length > 0 ? recordTable(records) : element('p', {}, none)),
    more && element('p', { class: 'faint' }, `These are the newest ${records.length}.`),
  );
}
