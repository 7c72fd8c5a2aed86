/** A barcode scanner is a keyboard, and nobody clicks first. So what is typed goes to one box, wherever the focus is. */
import type { ErrorReport } from '../../../core/errors.js';
import { call, problemText, refusalText } from './client.js';
import { find } from './dom.js';

/** Some scanners end a code with two line ends. */
const SECOND_LINE_END_MS = 300;
/** A stray key must not become part of the next label, nor a forgotten choice take it. */
const TYPING_KEPT_MS = 5000;
const CHOICE_KEPT_MS = 30_000;

interface ScanListener {
  /** The slot that the next label goes to. */
  choose(slot: string | undefined): void;
  /** An empty text means that a line was accepted. */
  tell(problem: string): void;
}

export class Scanner {
  private readonly scanBox = find<HTMLInputElement>('#scan input');
  private readonly searchBox = find<HTMLInputElement>('#search input');
  private chosen: string | undefined;
  private lastLineMs = Number.NEGATIVE_INFINITY;
  /** A slot's barcode and the label after it must reach the station in that order. */
  private queue = Promise.resolve();
  private typingTimer: ReturnType<typeof setTimeout> | undefined;
  private choiceTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly listener: ScanListener) {
    document.addEventListener('keydown', (event) => this.takeKey(event), { capture: true });
    // A button that was clicked keeps the focus, and a later Enter would press it again.
    document.addEventListener('click', ({ target, detail }) => {
      if (detail > 0 && target instanceof HTMLElement) target.closest<HTMLElement>('button, a')?.blur();
    });
    this.scanBox.addEventListener('input', () => {
      clearTimeout(this.typingTimer);
      this.typingTimer = setTimeout(() => (this.scanBox.value = ''), TYPING_KEPT_MS);
    });
    find('#scan').addEventListener('submit', (event) => {
      event.preventDefault();
      const text = this.scanBox.value;
      this.scanBox.value = '';
      this.queue = this.queue.then(() => this.send(text));
    });
  }

  choose(slot: string | undefined): void {
    this.chosen = slot;
    this.scanBox.placeholder = slot === undefined ? 'Scan a slot or a label' : `Scan the label for slot ${slot}`;
    this.listener.choose(slot);
    clearTimeout(this.choiceTimer);
    if (slot !== undefined) this.choiceTimer = setTimeout(() => this.choose(undefined), CHOICE_KEPT_MS);
  }

  private takeKey(event: KeyboardEvent): void {
    const { key, target } = event;
    const box = target instanceof HTMLInputElement ? target : undefined;
    // Many scanners are set to end a code with a tab.
    const endsLine = key === 'Enter' || (key === 'Tab' && Boolean(box?.value));
    const isShortcut = (event.ctrlKey || event.metaKey) && !event.getModifierState('AltGraph');
    if (key === 'Escape') this.choose(undefined);
    else if (endsLine) this.endLine(event, box);
    else if (!box && key.length === 1 && key !== ' ' && !isShortcut) {
      // The character lands in whatever has the focus once this event has been handled.
      (find('#line').hidden ? this.searchBox : this.scanBox).focus();
    }
  }

  private endLine(event: KeyboardEvent, box: HTMLInputElement | undefined): void {
    const isRepeat = !box?.value && event.timeStamp - this.lastLineMs < SECOND_LINE_END_MS;
    const form = box?.form ?? (event.target === document.body && !find('#line').hidden && this.scanBox.form);
    if (isRepeat || form) event.preventDefault();
    if (isRepeat || !form) return;
    this.lastLineMs = event.timeStamp;
    form.requestSubmit();
  }

  private async send(text: string): Promise<void> {
    try {
      const { chosen, refusal } = await call<{ chosen?: string; refusal?: ErrorReport }>('input', {
        text,
        chosen: this.chosen,
      });
      this.choose(chosen);
      if (refusal) this.listener.tell(refusalText(refusal));
      else if (chosen === undefined) this.listener.tell('');
    } catch (thrown) {
      this.listener.tell(problemText(thrown));
    }
  }
}
