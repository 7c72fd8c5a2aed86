/** The operator's actions as lines of text, from a keyboard or from a barcode scanner that acts as one. */
import { FlashlineError, InputError } from '../core/errors.js';
import type { SlotSnapshot, StationView } from './snapshot.js';

const MAX_NAMED_SLOTS = 8;
const ANSWERS = new Map<string, 'yes' | 'no'>([
  ['y', 'yes'],
  ['yes', 'yes'],
  ['n', 'no'],
  ['no', 'no'],
]);

/** Further words that may follow a slot's name, such as those that plug and pull emulated boards. */
export type SlotCommands = ReadonlyMap<string, (slot: string, argument: string) => void>;

/** What came of a line. */
export interface LineResult {
  /** The slot that the next line is for, if that is a label or an answer. */
  readonly chosen?: string | undefined;
  /** Why nothing was done. */
  readonly refusal?: FlashlineError | undefined;
}

/**
 * | Line | Does |
 * |---|---|
 * | empty | answers the one slot that is asking |
 * | `SLOT` | answers its prompt, or chooses it for the next scan, or presses its button |
 * | `SLOT press`, `SLOT reflash`, `SLOT clear` | that action |
 * | `yes`, `no`, or `SLOT` before either | answers a step's question |
 * | `SERIAL`, `SLOT SERIAL` | a scan |
 *
 * It never guesses between slots. The terminal and each open page keep their own chosen slot.
 */
export class Keyboard {
  constructor(
    private readonly station: StationView,
    private readonly commands: SlotCommands = new Map(),
  ) {}

  /** `chosen` is from the result of the line before. */
  async enter(line: string, chosen?: string): Promise<LineResult> {
    const { slots } = this.station.snapshot();
    const [first = '', ...words] = line.trim().split(/\s+/);
    const named = slots.find(({ name }) => name.toLowerCase() === first.toLowerCase());
    // A slot that cannot take a label is chosen too. Otherwise the label that follows would go to another that waits.
    const chooses = named !== undefined && words.length === 0 && !isAsking(named);
    const result = chooses && (slots.some(takesLabels) || slots.some(hasQuestion)) ? { chosen: named.name } : {};
    const answer = ANSWERS.get(line.trim().toLowerCase());
    try {
      if (named) await this.address(named, words);
      else if (first === '') this.answer(theOne(slots.filter(isAsking), 'waiting for an answer'));
      else if (answer) this.station.act(chosen ?? theOne(slots.filter(hasQuestion), 'asking a question').name, answer);
      else await this.station.scan(chosen ?? slotForScan(slots).name, line);
      return result;
    } catch (refusal) {
      if (refusal instanceof FlashlineError) return { ...result, refusal };
      throw refusal;
    }
  }

  private async address(slot: SlotSnapshot, words: readonly string[]): Promise<void> {
    const text = words.join(' ');
    const verb = text.toLowerCase();
    const command = this.commands.get(words[0]?.toLowerCase() ?? '');
    const answer = ANSWERS.get(verb);
    if (verb === 'press' || verb === 'reflash' || verb === 'clear') this.station.act(slot.name, verb);
    else if (answer) this.station.act(slot.name, answer);
    else if (command) command(slot.name, words.slice(1).join(' '));
    else if (text !== '') await this.station.scan(slot.name, text);
    else if (!takesLabels(slot) && !hasQuestion(slot)) this.answer(slot);
  }

  private answer({ name, actions }: SlotSnapshot): void {
    this.station.act(name, actions.includes('confirm') ? 'confirm' : 'press');
  }
}

/** Scanners may end a code with two line ends, so an empty line never presses for a slot that still needs its scan. */
function isAsking({ state, actions }: SlotSnapshot): boolean {
  return actions.includes('confirm') || (state === 'waiting' && !actions.includes('scan'));
}

function hasQuestion({ actions }: SlotSnapshot): boolean {
  return actions.includes('yes');
}

function takesLabels({ actions }: SlotSnapshot): boolean {
  return actions.includes('scan');
}

function slotForScan(slots: readonly SlotSnapshot[]): SlotSnapshot {
  const open = slots.filter(takesLabels);
  return theOne(slots.length === 1 ? open : open.filter(({ state }) => state === 'waiting'), 'waiting for a scan');
}

function theOne(slots: readonly SlotSnapshot[], doing: string): SlotSnapshot {
  const [slot, another] = slots;
  if (slot && !another) return slot;
  const names =
    slots.length > MAX_NAMED_SLOTS ? `${slots.length} slots` : `slots ${slots.map(({ name }) => name).join(', ')}`;
  const message = slot ? `${names} are all ${doing}` : `no slot is ${doing}`;
  throw new InputError('slot-unknown', message, { hint: "Type or scan the slot's name first." });
}
