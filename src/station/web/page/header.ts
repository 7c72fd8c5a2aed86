/** What stands above every view: the station, its figures, its warnings, and whether it is there at all. */
import type { Figures, StationSnapshot } from '../../snapshot.js';
import type { Absence } from './client.js';
import { element, find, setText } from './dom.js';
import { periodText, rateText, yieldText } from './words.js';

const PROBLEM_SHOWN_MS = 10_000;
const BUZZ = { hertz: 220, seconds: 0.35 };

export class Header {
  private lastHeard: Date | undefined;
  private shownWarnings = '';
  private problemTimer: ReturnType<typeof setTimeout> | undefined;
  private speaker: AudioContext | undefined;

  show({ station, recipe, state, ending = '', figures, warnings }: StationSnapshot): void {
    setText(find('#station'), station);
    setText(find('#recipe'), recipe);
    this.showFigures(figures);
    const stopping = state === 'stopping' ? [`the station starts no more boards. ${ending}`] : [];
    this.showWarnings([...stopping, ...warnings.map(({ message }) => message)]);
    this.lastHeard = new Date();
    if (state === 'stopped') {
      const title = `The station ended at ${this.lastHeard.toLocaleTimeString()}`;
      this.showAbsence('ended', title, `${ending} These were its last verdicts. A board put in since has none.`);
      return;
    }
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
    this.showWarnings([]);
    this.showAbsence(why, ...texts[why]);
  }

  /** Tells of a refusal for a while, and with a buzz, since whoever scans looks at the board. An empty text takes it away. */
  tell(problem: string): void {
    setText(find('#problem'), problem);
    clearTimeout(this.problemTimer);
    if (problem === '') return;
    this.problemTimer = setTimeout(() => this.tell(''), PROBLEM_SHOWN_MS);
    this.speaker ??= new AudioContext();
    const buzzer = new OscillatorNode(this.speaker, { type: 'triangle', frequency: BUZZ.hertz });
    buzzer.connect(this.speaker.destination);
    buzzer.start();
    buzzer.stop(this.speaker.currentTime + BUZZ.seconds);
  }

  private showFigures(figures: Figures | undefined): void {
    const { fail, error, partial = 0 } = figures?.verdicts ?? {};
    const texts = {
      period: figures ? periodText(figures) : 'No records',
      pass: figures?.passedBoards,
      ...{ fail, error, partial },
      yield: yieldText(figures?.firstPass.yield ?? null),
      rate: rateText(figures?.unitsPerHour ?? null),
    };
    for (const [id, value = '–'] of Object.entries(texts)) setText(find(`#${id}`), String(value));
    find('#partial-figure').hidden = partial === 0;
  }

  private showAbsence(link: Absence | 'ended', title: string, advice: string): void {
    setText(find('#absence strong'), title);
    setText(find('#absence span'), advice);
    document.body.dataset.link = link;
    setText(find('title'), `${title} · flashline`);
  }

  private showWarnings(messages: readonly string[]): void {
    if (this.shownWarnings === messages.join()) return;
    this.shownWarnings = messages.join();
    find('#warnings').replaceChildren(...messages.map((message) => element('li', {}, message)));
  }
}
