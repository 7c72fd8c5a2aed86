/** One slot's tile. It is updated in place, so that focus and a half-typed scan survive. */
import type { SlotAction, SlotSnapshot, UnitSummary } from '../../snapshot.js';
import { find, setText } from './dom.js';
import { duration, timeTaken, unitName } from './words.js';

/** How long "Flash again" waits for its second click. */
const SECOND_CLICK_MS = 4000;
/** A unit that takes longer than usual would otherwise stand at "0 s left". */
const LEAST_TIME_LEFT_MS = 500;

const STAGE_WORDS: Readonly<Record<string, string>> = {
  load: 'Loading',
  write: 'Writing',
  verify: 'Verifying',
  fuses: 'Fusing',
  boot: 'Booting',
  audio: 'Audio test',
};

/** Never rejects: it tells the operator of a refusal. */
export type Act = (slot: string, action: SlotAction, body?: object) => Promise<void>;

/** `look` picks the tile's colours and shape in page.css. */
interface Face {
  readonly look: string;
  readonly word: string;
  readonly detail: string;
}

function verdictFace(unit: UnitSummary, seenBefore: boolean): Face {
  const word = unit.verdict.toUpperCase();
  if (unit.partial && unit.verdict === 'pass') {
    const detail = unit.writtenUnverified ? 'written, not verified' : 'part of the recipe passed';
    return { look: 'partial', word: 'PARTIAL', detail };
  }
  if (unit.writtenUnverified) return { look: 'unverified', word, detail: 'written, not verified' };
  const passed = seenBefore ? 'passed earlier' : `in ${timeTaken(unit.durationMs)}`;
  return { look: unit.verdict, word, detail: unit.verdict === 'pass' ? passed : (unit.error?.message ?? '') };
}

function faceOf({
  state,
  unit,
  seenBefore = false,
  stage = '',
  progress = 0,
  timeLeftMs,
  actions,
}: SlotSnapshot): Face {
  if (state === 'finished' && unit) return verdictFace(unit, seenBefore);
  if (state === 'waiting' || actions.includes('confirm')) return { look: 'waiting', word: 'Waiting', detail: '' };
  if (state === 'running') {
    const left = timeLeftMs === undefined || timeLeftMs < LEAST_TIME_LEFT_MS ? '' : ` · ${duration(timeLeftMs)} left`;
    return { look: 'running', word: STAGE_WORDS[stage] ?? 'Starting', detail: `${Math.floor(progress * 100)}%${left}` };
  }
  return { look: 'empty', word: 'Empty', detail: '' };
}

function pressLabel({ state, unit }: SlotSnapshot): string {
  if (state !== 'finished') return 'Start';
  return unit?.verdict === 'pass' ? 'Next board' : 'Try again';
}

/** Where labels are scanned, it is the scan that announces the next board. */
function usefulActions({ state, unit, actions }: SlotSnapshot): readonly SlotAction[] {
  const isFree = state === 'empty' || (state === 'finished' && unit?.verdict === 'pass');
  return isFree && actions.includes('scan') ? actions.filter((action) => action !== 'press') : actions;
}

export class Tile {
  readonly root = find('.tile', find<HTMLTemplateElement>('#tile').content).cloneNode(true) as HTMLElement;
  readonly scanBox = find<HTMLInputElement>('input', this.root);
  /** The unit whose "Flash again" has had its first click. */
  private doubted: { readonly id: string | undefined; readonly atMs: number } | undefined;

  constructor(
    private slot: SlotSnapshot,
    act: Act,
  ) {
    const { name } = slot;
    this.root.setAttribute('aria-label', `Slot ${name}`);
    this.scanBox.setAttribute('aria-label', `Serial number for slot ${name}`);
    setText(this.part('name'), name);
    this.part('scan').addEventListener('submit', (event) => {
      event.preventDefault();
      const text = this.scanBox.value;
      // A scanner types on at the cursor, so a refused label must not stay.
      this.scanBox.value = '';
      void act(name, 'scan', { text });
    });
    for (const action of ['clear', 'press', 'confirm'] as const) {
      this.part(action).addEventListener('click', () => void act(name, action));
    }
    this.part('reflash').addEventListener('click', () => {
      const isSure = this.isAskingAgain();
      this.doubted = isSure ? undefined : { id: this.slot.unit?.id, atMs: performance.now() };
      this.show(this.slot);
      if (isSure) void act(name, 'reflash');
    });
  }

  /** Whether it can go no further without a scan. */
  get needsScan(): boolean {
    return this.slot.state === 'waiting' && this.slot.actions.includes('scan');
  }

  /** What a screen reader is told when it changes; nothing while the slot needs nobody. */
  get news(): string {
    const { look, word } = faceOf(this.slot);
    return look === 'running' || look === 'empty' ? '' : `Slot ${this.slot.name}: ${word}. ${this.slot.next}`;
  }

  show(slot: SlotSnapshot): void {
    this.slot = slot;
    const face = faceOf(slot);
    this.paint(face, slot.next);
    this.showUnit(slot);
    this.part('progress').hidden = face.look !== 'running';
    find<HTMLProgressElement>('progress', this.root).value = slot.progress ?? 0;
    this.offer(usefulActions(slot));
    setText(this.part('press'), pressLabel(slot));
    setText(this.part('reflash'), this.isAskingAgain() ? 'Sure?' : 'Flash again');
  }

  /** Takes away all that may no longer be true: another board may be in the slot by now. */
  forget(): void {
    this.paint({ look: 'unknown', word: 'Unknown', detail: '' }, '');
    this.showUnit({ ...this.slot, unit: undefined, serial: undefined });
    this.part('progress').hidden = true;
    this.offer([]);
  }

  private isAskingAgain(): boolean {
    const { doubted, slot } = this;
    return doubted !== undefined && doubted.id === slot.unit?.id && performance.now() - doubted.atMs < SECOND_CLICK_MS;
  }

  private part(name: string): HTMLElement {
    return find(`.${name}`, this.root);
  }

  private paint({ look, word, detail }: Face, next: string): void {
    this.root.dataset.look = look;
    setText(this.part('word'), word);
    for (const [name, text] of Object.entries({ detail, next })) {
      setText(this.part(name), text);
      // A small tile cuts a long sentence short.
      this.part(name).title = text;
    }
  }

  private showUnit({ state, unit, serial = '' }: SlotSnapshot): void {
    const link = this.part('unit');
    setText(link, unit ? `${state === 'empty' ? 'last: ' : ''}${unitName(unit) ?? 'record'}` : serial);
    if (unit) link.setAttribute('href', `#record=${encodeURIComponent(unit.id)}`);
    else link.removeAttribute('href');
  }

  private offer(actions: readonly SlotAction[]): void {
    for (const action of ['scan', 'clear', 'press', 'confirm', 'reflash'] as const) {
      const part = this.part(action);
      part.hidden = !actions.includes(action);
      // A browser keeps the focus on a hidden control for a while, and the slot that needs the scanner would not get it.
      if (part.hidden) (part.matches(':focus') ? part : part.querySelector<HTMLElement>(':focus'))?.blur();
    }
    if (!actions.includes('scan')) this.scanBox.value = '';
  }
}
