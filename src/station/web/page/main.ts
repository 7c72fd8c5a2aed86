/** The operator page. The address's fragment picks the view, so that a reload or a bookmark comes back to it. */
import type { StationSnapshot } from '../../snapshot.js';
import { call, follow, problemText } from './client.js';
import { element, find } from './dom.js';
import { currentFragment, filterBar } from './filters.js';
import { Header } from './header.js';
import { recordList } from './record-list.js';
import { reportPage } from './report-page.js';
import { Scanner } from './scanner.js';
import { Slots } from './slots.js';
import { unitPage } from './unit-page.js';

/** A report reads a thousand records, in the process that is flashing. */
const REFRESH_MS = { records: 3000, report: 30_000 };

/** What is shown in place of the slots. */
interface View {
  readonly tab: keyof typeof REFRESH_MS;
  readonly filters?: HTMLElement;
  load(): Promise<HTMLElement>;
}

const header = new Header();
const slots = new Slots(async (slot, action) => {
  header.tell('');
  if (action === 'scan') return scanner.choose(slot);
  await call(`slots/${encodeURIComponent(slot)}/${action}`, {}).catch((thrown) => header.tell(problemText(thrown)));
});
const scanner: Scanner = new Scanner({ choose: (slot) => slots.choose(slot), tell: (problem) => header.tell(problem) });
const content = find('#content');
const searchBox = find<HTMLInputElement>('#search input');
let station: StationSnapshot | undefined;
/** Undefined for the slots. */
let shown: View | undefined;
let refreshTimer: ReturnType<typeof setTimeout> | undefined;

function chosenView(): View | undefined {
  const fragment = currentFragment();
  const [id, unit] = [fragment.get('record'), fragment.get('records')];
  if (id) return { tab: 'records', load: () => unitPage(id) };
  if (unit !== null)
    return { tab: 'records', filters: filterBar('records', station), load: () => recordList(unit, station) };
  if (fragment.has('report'))
    return { tab: 'report', filters: filterBar('report', station), load: () => reportPage(station) };
  return undefined;
}

/** Keeps the view up to date, for as long as it is shown. */
async function refresh(view: View): Promise<void> {
  const loaded = await view
    .load()
    .catch((thrown) => element('p', { class: 'notice', role: 'alert' }, problemText(thrown)));
  if (view !== shown) return;
  // An unchanged view keeps its selection and its audio report.
  if (!loaded.isEqualNode(content.firstChild)) content.replaceChildren(loaded);
  refreshTimer = setTimeout(() => void refresh(view), REFRESH_MS[view.tab]);
}

function showView(): void {
  clearTimeout(refreshTimer);
  shown = chosenView();
  content.replaceChildren();
  find('#filters').replaceChildren(...(shown?.filters ? [shown.filters] : []));
  find('#view').hidden = !shown;
  find('#line').hidden = Boolean(shown);
  for (const tab of ['slots', 'records', 'report']) {
    find(`#to-${tab}`).ariaCurrent = tab === (shown?.tab ?? 'slots') ? 'page' : null;
  }
  // On the slots, a scan is no search.
  if (shown) void refresh(shown);
  else searchBox.blur();
}

find('#search').addEventListener('submit', (event) => {
  event.preventDefault();
  const hash = `#records=${encodeURIComponent(searchBox.value.trim())}`;
  searchBox.value = '';
  if (location.hash === hash) showView();
  else location.hash = hash;
});
window.addEventListener('hashchange', showView);
showView();

follow({
  show(snapshot) {
    const isBack = document.body.dataset.link !== 'live';
    station = snapshot;
    header.show(snapshot);
    slots.show(snapshot);
    if (snapshot.state === 'stopped') scanner.choose(undefined);
    else if (isBack && shown) showView();
  },
  lose(why) {
    // A station that has said why it ended is not lost.
    if (station?.state === 'stopped' && why !== 'locked') return;
    header.lose(why);
    slots.forget();
    scanner.choose(undefined);
  },
});
