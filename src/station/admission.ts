/** Decides whether the board in a slot is to be flashed, or is a finished one that has come back. */
import type { Plan } from '../job/plan.js';
import type { BoardIdentity } from '../job/unit-options.js';
import { usableChipId } from '../records/identity.js';
import type { UnitRecord } from '../records/record.js';
import type { RecordStore } from '../records/store.js';

/** A board whose flash was cut short is started again this often before it needs the button. */
const MAX_RESTARTS = 2;

/** What the slot knows besides what the board says. */
export interface Circumstances {
  /** The last attempt in this slot that got as far as asking the board who it is. */
  readonly previous: UnitRecord | undefined;
  /** How many attempts in a row at that board came before it. */
  readonly restarts: number;
  /** The button, a scan or the presence command says that this board was put in to be flashed. */
  readonly vouched: boolean;
  /** The record of a pass that the operator has asked to repeat. */
  readonly reflashOf: string | undefined;
}

export type Admission =
  | { readonly kind: 'flash'; readonly isRestart: boolean }
  | { readonly kind: 'finished'; readonly record: UnitRecord }
  /** It may be the board that has just finished, and nothing can tell. */
  | { readonly kind: 'unknown' };

/** The board's last attempt. An identity read from it counts only if it is not another chip's. */
async function lastAttemptAt(
  records: RecordStore,
  { known }: BoardIdentity,
  chipId?: string,
): Promise<UnitRecord | undefined> {
  const byChip = await records.lastAttempt({ chipId });
  if (byChip) return byChip;
  const byIdentity = await records.lastAttempt({ serial: known.serial ?? known.mac });
  return chipId !== undefined && usableChipId(byIdentity?.chipId) !== undefined ? undefined : byIdentity;
}

/** An error before the writes were verified leaves a board that nobody could want to keep. */
function wasCutShort({ verdict, stages }: UnitRecord): boolean {
  const ended = stages.find((stage) => stage.status === 'error')?.name;
  return verdict === 'error' && (ended === 'load' || ended === 'write' || ended === 'verify');
}

/** Whether a pass covers all that `plan` asks. One with other images, or with a stage left out, does not. */
function covers(record: UnitRecord, plan: Plan): boolean {
  const passed = (name: string): boolean =>
    record.stages.some((stage) => stage.name === name && stage.status === 'pass');
  return (
    record.recipeHash === plan.recipe.sha256 &&
    Object.entries(plan.storage.hashes).every(([name, hash]) => record.imageHashes[name] === hash) &&
    plan.stages.every((name) => passed(name) || (name === 'verify' && plan.verify !== 'required'))
  );
}

export async function admit(
  plan: Plan,
  records: RecordStore,
  board: BoardIdentity,
  slot: Circumstances,
): Promise<Admission> {
  const chipId = usableChipId(board.chipId);
  const earlier = await lastAttemptAt(records, board, chipId);
  if (earlier?.verdict === 'pass' && covers(earlier, plan) && earlier.id !== slot.reflashOf) {
    return { kind: 'finished', record: earlier };
  }
  const { previous } = slot;
  const isKnown = chipId !== undefined || earlier !== undefined;
  if (slot.vouched || !previous || (isKnown && earlier?.id !== previous.id)) return { kind: 'flash', isRestart: false };
  if (wasCutShort(previous) && slot.restarts < MAX_RESTARTS) return { kind: 'flash', isRestart: true };
  return isKnown ? { kind: 'finished', record: previous } : { kind: 'unknown' };
}
