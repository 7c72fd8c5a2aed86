/** The operator's actions as lines of text, from a keyboard or from a barcode scanner that acts as one. */
import { InputError } from '../core/errors.js';
import type { SlotSnapshot, StationView } from './snapshot.js';

/**
 * | Line | Does |
 * |---|---|
 * | empty | answers the one slot that is asking |
 * | `SLOT` | answers its prompt, or chooses it for the next scan, or presses its button |
 * | `SLOT press`, `SLOT reflash`, `SLOT clear` | that action |
 * | `SERIAL`, `SLOT SERIAL` | a scan |
 */
export class Keyboard {
  private chosen: string | undefined;

  constructor(private readonly station: StationView) {}

  /** Throws an `InputError` for a line that cannot be acted on. It never guesses between slots. */
  enter(line: string): void {
    const { slots } = this.station.snapshot();
    const [first = '', ...others] = line.trim().split(/\s+/);
    const named = slots.find(({ name }) => name.toLowerCase() === first.toLowerCase());
    const { chosen } = this;
    this.chosen = undefined;
    if (named) this.address(named, others.join(' '));
    else if (first === '') this.answer(theOne(slots.filter(isAsking), 'waiting for an answer'));
    else this.station.scan(chosen ?? slotForScan(slots).name, line);
  }

  private address(slot: SlotSnapshot, text: string): void {
    const verb = text.toLowerCase();
    if (verb === 'press' || verb === 'reflash' || verb === 'clear') this.station.act(slot.name, verb);
    else if (text !== '') this.station.scan(slot.name, text);
    else if (slot.actions.includes('scan')) this.chosen = slot.name;
    else this.answer(slot);
  }

  private answer({ name, actions }: SlotSnapshot): void {
    this.station.act(name, actions.includes('confirm') ? 'confirm' : 'press');
  }
}

/** Scanners may end a code with two line ends, so an empty line never presses for a slot that still needs its scan. */
function isAsking({ state, actions }: SlotSnapshot): boolean {
  return actions.includes('confirm') || (state === 'waiting' && !actions.includes('scan'));
}

function slotForScan(slots: readonly SlotSnapshot[]): SlotSnapshot {
  const open = slots.filter(({ actions }) => actions.includes('scan'));
  return theOne(slots.length === 1 ? open : open.filter(({ state }) => state === 'waiting'), 'waiting for a scan');
}

function theOne(slots: readonly SlotSnapshot[], doing: string): SlotSnapshot {
  const [slot, another] = slots;
  if (slot && !another) return slot;
  const message = slot ? `slots ${slots.map(({ name }) => name).join(', ')} are all ${doing}` : `no slot is ${doing}`;
  throw new InputError('slot-unknown', message, { hint: "Type or scan the slot's name first." });
}
