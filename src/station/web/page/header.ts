/** What stands above every view: the station, its figures, its warnings, and whether it is there at all. */
import type { StationSnapshot } from '../../snapshot.js';
import type { Absence } from './client.js';
import { element, find, setText } from './dom.js';
import { yieldText } from './words.js';

const PROBLEM_SHOWN_MS = 10_000;
const STOPPING = 'the station is stopping, and starts no more boards';

export class Header {
  private lastHeard: Date | undefined;
  private shownWarnings = '';
  private problemTimer: ReturnType<typeof setTimeout> | undefined;

  show({ station, recipe, state, counters, warnings }: StationSnapshot): void {
    const { pass, fail, error, partial, unitsPerHour } = counters;
    const figures = {
      station,
      recipe,
      pass,
      fail,
      error,
      partial,
      yield: yieldText(counters.yield),
      rate: unitsPerHour ?? '–',
    };
    for (const [id, value] of Object.entries(figures)) setText(find(`#${id}`), String(value));
    find('#partial-figure').hidden = partial === 0;
    this.showWarnings([...(state === 'stopping' ? [STOPPING] : []), ...warnings.map(({ message }) => message)]);
    this.lastHeard = new Date();
    document.body.dataset.link = 'live';
    setText(find('title'), `${station} · flashline`);
  }

  lose(why: Absence): void {
    const since = this.lastHeard ? `Last heard at ${this.lastHeard.toLocaleTimeString()}. ` : '';
    const texts: Record<Absence, [string, string]> = {
      connecting: ['Connecting', ''],
      gone: [
        'No contact with the station',
        `${since}Do not pass any board. This page comes back when the station does.`,
      ],
      locked: ['This station needs its token', `Open ${location.origin}/?token=TOKEN once in this browser.`],
    };
    const [title, advice] = texts[why];
    setText(find('#absence strong'), title);
    setText(find('#absence span'), advice);
    this.showWarnings([]);
    document.body.dataset.link = why;
    setText(find('title'), `${title} · flashline`);
  }

  /** Tells of a refused action for a while. An empty text takes it away. */
  tell(problem: string): void {
    setText(find('#problem'), problem);
    clearTimeout(this.problemTimer);
    this.problemTimer = setTimeout(() => setText(find('#problem'), ''), PROBLEM_SHOWN_MS);
  }

  private showWarnings(messages: readonly string[]): void {
    if (this.shownWarnings === messages.join()) return;
    this.shownWarnings = messages.join();
    find('#warnings').replaceChildren(...messages.map((message) => element('li', {}, message)));
  }
}
