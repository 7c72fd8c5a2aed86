/** Records as a table: those that the filters match, a page at a time. */
import type { UnitRecord } from '../../../records/record.js';
import type { StationSnapshot } from '../../snapshot.js';
import { call } from './client.js';
import { badge, element, table } from './dom.js';
import { currentFragment, filterQuery, linkWith } from './filters.js';
import { dateAndTime, timeTaken, unitName } from './words.js';

export interface Found {
  readonly records: readonly UnitRecord[];
  readonly more: boolean;
}

/** The latest of all, if `unit` is empty. */
export function searchRecords(unit: string, query = new URLSearchParams()): Promise<Found> {
  if (unit !== '') query.set('unit', unit);
  return call(`records?${query}`);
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
    element('a', { href: `#record=${encodeURIComponent(record.id)}` }, unitName(record) ?? 'no identity'),
    verdictBadge(record),
    remark(record),
    dateAndTime(record.startedAt),
    timeTaken(record.durationMs),
    record.station,
    record.slot,
  ]);
  return table(['Unit', 'Verdict', 'Remark', 'Started', 'Time', 'Station', 'Slot'], rows);
}

export async function recordList(unit: string, station: StationSnapshot | undefined): Promise<HTMLElement> {
  const query = filterQuery('records', station);
  const before = currentFragment().get('before');
  if (before) query.set('before', before);
  const { records, more } = await searchRecords(unit, query);
  const none = unit === '' ? 'No records match.' : 'Nothing found. Give a whole serial number, MAC address or chip id.';
  return element(
    'div',
    { class: 'list' },
    unit !== '' && element('h2', {}, `Records of ${unit}`),
    element('div', { class: 'card' }, records.length > 0 ? recordTable(records) : element('p', {}, none)),
    element(
      'p',
      { class: 'pages' },
      Boolean(before) && element('a', { href: linkWith({}) }, 'Newest'),
      more && element('a', { href: linkWith({ before: records.at(-1)?.id ?? '' }) }, 'Older'),
    ),
  );
}
