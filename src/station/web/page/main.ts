/** The operator page. The address's fragment picks the view, so that a reload or a bookmark comes back to it. */
import { call, follow, problemText } from './client.js';
import { element, find } from './dom.js';
import { Header } from './header.js';
import { recordList } from './record-list.js';
import { Slots } from './slots.js';
import { unitPage } from './unit-page.js';

const header = new Header();
const slots = new Slots(async (slot, action, body = {}) => {
  header.tell('');
  await call(`slots/${encodeURIComponent(slot)}/${action}`, body).catch((thrown) => header.tell(problemText(thrown)));
});
const view = find('#view');
const searchBox = find<HTMLInputElement>('#search input');
let hasViewFailed = false;

/** Undefined for the slots. */
function loadView(): Promise<HTMLElement> | undefined {
  const fragment = new URLSearchParams(location.hash.slice(1));
  const [id, unit] = [fragment.get('record'), fragment.get('records')];
  if (id) return unitPage(id);
  return unit === null ? undefined : recordList(unit);
}

async function showView(): Promise<void> {
  const { hash } = location;
  const loading = loadView();
  hasViewFailed = false;
  view.replaceChildren();
  view.hidden = !loading;
  find('#slots').hidden = !view.hidden;
  find('#to-slots').ariaCurrent = loading ? null : 'page';
  find('#to-records').ariaCurrent = loading ? 'page' : null;
  // With the focus nowhere, the slot that waits for a scan takes it.
  if (!loading) return find('#to-slots').blur();
  const content = await loading.catch((thrown) => {
    hasViewFailed = true;
    return element('p', { class: 'notice', role: 'alert' }, problemText(thrown));
  });
  if (location.hash !== hash) return;
  view.replaceChildren(content);
  view.focus();
}

find('#search').addEventListener('submit', (event) => {
  event.preventDefault();
  const hash = `#records=${encodeURIComponent(searchBox.value.trim())}`;
  searchBox.value = '';
  if (location.hash === hash) void showView();
  else location.hash = hash;
});
window.addEventListener('hashchange', showView);
void showView();

follow({
  show(snapshot) {
    if (hasViewFailed && document.body.dataset.link !== 'live') void showView();
    header.show(snapshot);
    slots.show(snapshot.slots);
  },
  lose(why) {
    header.lose(why);
    slots.forget();
  },
});
