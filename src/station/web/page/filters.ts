/** The filters of the records and the report. They are kept in the address's fragment. */
import type { StationSnapshot } from '../../snapshot.js';
import { element } from './dom.js';

type Tab = 'records' | 'report';

const DAYS_BACK: Readonly<Record<string, number>> = { today: 0, week: 6, month: 29 };
const PERIODS = { shift: 'This shift', today: 'Today', week: 'Last 7 days', month: 'Last 30 days', all: 'Any time' };
const VERDICTS = {
  '': 'Any verdict',
  pass: 'Pass',
  fail: 'Fail',
  error: 'Error',
  aborted: 'Aborted',
  running: 'Running',
};
/** Those that the API takes as they are. */
const PLAIN_FILTERS = ['verdict', 'station', 'slot', 'cause', 'recipe'];

export function currentFragment(): URLSearchParams {
  return new URLSearchParams(location.hash.slice(1));
}

/** The present view with other filters. An empty value takes one away. */
export function linkWith(changes: Readonly<Record<string, string>>, fragment = currentFragment()): string {
  fragment.delete('before');
  for (const [name, value] of Object.entries(changes)) {
    if (value === '') fragment.delete(name);
    else fragment.set(name, value);
  }
  return `#${fragment}`;
}

/** The records behind a figure of the report. */
export function linkToRecords(filters: Readonly<Record<string, string>>, station: StationSnapshot | undefined): string {
  const fragment = currentFragment();
  fragment.delete('report');
  fragment.set('records', '');
  return linkWith({ period: periodOf('report', station), ...filters }, fragment);
}

function periodOf(tab: Tab, station: StationSnapshot | undefined): string {
  const usual = station?.figures?.period === 'shift' ? 'shift' : 'today';
  return currentFragment().get('period') ?? (tab === 'report' ? usual : 'all');
}

/** The station's own clock and time zone say when a shift or a day began, where it has told them. */
function startOf(period: string, station: StationSnapshot | undefined): string | undefined {
  const { figures } = station ?? {};
  if (figures && period === (figures.period === 'shift' ? 'shift' : 'today')) return figures.since;
  const days = DAYS_BACK[period === 'shift' ? 'today' : period];
  const now = new Date();
  return days === undefined
    ? undefined
    : new Date(now.getFullYear(), now.getMonth(), now.getDate() - days).toISOString();
}

export function filterQuery(tab: Tab, station: StationSnapshot | undefined): URLSearchParams {
  const query = new URLSearchParams(
    [...currentFragment()].filter(([name, value]) => value && PLAIN_FILTERS.includes(name)),
  );
  const since = startOf(periodOf(tab, station), station);
  if (since) query.set('since', since);
  return query;
}

/** A value that came with a link is offered too, so that no filter is ever hidden. */
function choice(
  name: string,
  known: Iterable<readonly [string, string]>,
  value = currentFragment().get(name) ?? '',
): HTMLElement {
  const options = new Map([...known]);
  if (!options.has(value)) options.set(value, `${name} ${value}`);
  const select = element('select', { 'aria-label': name }, ...[...options].map(([key, text]) => new Option(text, key)));
  select.value = value;
  select.hidden = options.size < 2;
  select.addEventListener('change', () => {
    location.hash = linkWith({ [name]: select.value });
  });
  return select;
}

export function filterBar(tab: Tab, station: StationSnapshot | undefined): HTMLElement {
  const periods = Object.entries(PERIODS).filter(([key]) => key !== 'shift' || station?.figures?.period === 'shift');
  const slots = (station?.slots ?? []).map(({ name }) => [name, `Slot ${name}`] as const);
  return element(
    'div',
    { class: 'filters' },
    choice('period', periods, periodOf(tab, station)),
    choice('station', [['', 'All stations'], ...(station ? [[station.station, 'This station'] as const] : [])]),
    choice('recipe', [['', 'All recipes'], ...(station ? [[station.recipe, 'This recipe'] as const] : [])]),
    choice('slot', [['', 'All slots'], ...slots]),
    choice('verdict', tab === 'records' ? Object.entries(VERDICTS) : [['', VERDICTS['']]]),
    choice('cause', [['', 'Any cause']]),
  );
}
