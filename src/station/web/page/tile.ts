/** One slot's tile. It is updated in place, so that the focus survives. */
import type { SlotAction, SlotSnapshot, UnitSummary } from '../../snapshot.js';
import { find, setText } from './dom.js';
import { duration, timeTaken, unitName } from './words.js';

/** When "Flash again" takes its second click. One that comes sooner is half of a double click. */
const SECOND_CLICK_MS = { from: 700, until: 5000 };
const ONE_CLICK_ACTIONS = ['scan', 'clear', 'press', 'confirm', 'yes', 'no'] as const;
/** A unit that takes longer than usual would otherwise stand at "0 s left". */
const LEAST_TIME_LEFT_MS = 500;

const STAGE_WORDS: Readonly<Record<string, string>> = {
  load: 'Loading',
  write: 'Writing',
  verify: 'Verifying',
  fuses: 'Fusing',
  boot: 'Booting',
  steps: 'Steps',
  audio: 'Audio test',
};

/** Never rejects: it tells the operator of a refusal. `scan` chooses the slot for the next label. */
export type Act = (slot: string, action: SlotAction) => Promise<void>;

/** `look` picks the tile's colours and shape in page.css. */
interface Face {
  readonly look: string;
  readonly word: string;
  readonly detail: string;
}

function verdictFace(unit: UnitSummary, { seenBefore, reason = '' }: SlotSnapshot): Face {
  const word = unit.verdict.toUpperCase();
  if (unit.partial && unit.verdict === 'pass') {
    const detail = unit.writtenUnverified ? 'written, not verified' : 'part of the recipe';
    return { look: 'partial', word: 'PARTIAL', detail };
  }
  if (unit.writtenUnverified) return { look: 'unverified', word, detail: 'written, not verified' };
  const passed = seenBefore ? 'passed earlier' : `in ${timeTaken(unit.durationMs)}`;
  return { look: unit.verdict, word, detail: unit.verdict === 'pass' ? passed : reason };
}

function faceOf(slot: SlotSnapshot): Face {
  const { state, unit, stage = '', progress = 0, timeLeftMs, actions } = slot;
  if (state === 'finished' && unit) return verdictFace(unit, slot);
  if (actions.includes('yes')) return { look: 'waiting', word: 'Question', detail: '' };
  if (state === 'waiting' || actions.includes('confirm')) return { look: 'waiting', word: 'Waiting', detail: '' };
  if (state === 'running') {
    const left = timeLeftMs === undefined || timeLeftMs < LEAST_TIME_LEFT_MS ? '' : ` · ${duration(timeLeftMs)} left`;
    return { look: 'running', word: STAGE_WORDS[stage] ?? 'Starting', detail: `${Math.floor(progress * 100)}%${left}` };
  }
  return { look: 'empty', word: 'Empty', detail: '' };
}

/** What is left to show, and to say, when the station has ended. */
function lastWords(slot: SlotSnapshot): [Face, string] {
  const isWaiting = slot.state === 'waiting';
  if (!slot.unit) return [{ look: 'empty', word: isWaiting ? 'Not run' : 'Empty', detail: '' }, ''];
  return [verdictFace(slot.unit, slot), isWaiting ? 'The board that is in now has no verdict.' : ''];
}

function pressLabel({ state, unit, passedLabel }: SlotSnapshot): string {
  if (state !== 'finished') return passedLabel === undefined ? 'Start' : 'Check';
  return unit?.verdict === 'pass' ? 'Next board' : 'Try again';
}

/** Where labels are scanned, it is the scan that starts a board, so the button would do nothing yet. */
function usefulActions({ state, unit, actions, passedLabel }: SlotSnapshot): readonly SlotAction[] {
  const mayBeRetried = state === 'finished' && unit?.verdict !== 'pass';
  const needsScanFirst = actions.includes('scan') && !mayBeRetried && passedLabel === undefined;
  return needsScanFirst ? actions.filter((action) => action !== 'press') : actions;
}

export class Tile {
  readonly root = find('.tile', find<HTMLTemplateElement>('#tile').content).cloneNode(true) as HTMLElement;
  /** The unit whose "Flash again" has had its first click. */
  private doubted: { readonly id: string | undefined; readonly atMs: number } | undefined;

  constructor(
    private slot: SlotSnapshot,
    act: Act,
  ) {
    const { name } = slot;
    this.root.setAttribute('aria-label', `Slot ${name}`);
    setText(this.part('name'), name);
    for (const action of ONE_CLICK_ACTIONS) {
      this.part(action).addEventListener('click', () => void act(name, action));
    }
    this.part('reflash').addEventListener('click', () => {
      const isSure = this.isAskingAgain();
      if (isSure && performance.now() - (this.doubted?.atMs ?? 0) < SECOND_CLICK_MS.from) return;
      this.doubted = isSure ? undefined : { id: this.slot.unit?.id, atMs: performance.now() };
      this.show(this.slot);
      if (isSure) void act(name, 'reflash');
    });
  }

  /** What a screen reader is told when it changes; nothing while the slot needs nobody. */
  get news(): string {
    const { look, word } = faceOf(this.slot);
    return look === 'running' || look === 'empty' ? '' : `Slot ${this.slot.name}: ${word}. ${this.slot.next}`;
  }

  show(slot: SlotSnapshot, hasEnded = false): void {
    this.slot = slot;
    const [face, next] = hasEnded ? lastWords(slot) : [faceOf(slot), slot.next];
    this.paint(face, next);
    this.showUnit(slot);
    this.part('progress').hidden = face.look !== 'running';
    find<HTMLProgressElement>('progress', this.root).value = slot.progress ?? 0;
    this.offer(usefulActions(slot));
    setText(this.part('clear'), slot.state === 'finished' ? `Clear ${slot.serial ?? ''}` : 'Clear label');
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
    return (
      doubted !== undefined && doubted.id === slot.unit?.id && performance.now() - doubted.atMs < SECOND_CLICK_MS.until
    );
  }

  private part(name: string): HTMLElement {
    return find(`.${name}`, this.root);
  }

  private paint({ look, word, detail }: Face, next: string): void {
    this.root.dataset.look = look;
    setText(this.part('word'), word);
    setText(this.part('detail'), detail);
    setText(this.part('next'), next);
  }

  private showUnit({ state, unit, serial = '' }: SlotSnapshot): void {
    const link = this.part('unit');
    setText(link, unit ? `${state === 'finished' ? '' : 'last: '}${unitName(unit) ?? 'record'}` : serial);
    if (unit) link.setAttribute('href', `#record=${encodeURIComponent(unit.id)}`);
    else link.removeAttribute('href');
  }

  private offer(actions: readonly SlotAction[]): void {
    for (const action of [...ONE_CLICK_ACTIONS, 'reflash'] as const)
      this.part(action).hidden = !actions.includes(action);
  }
}
