/** Decides whether the board in a slot is to be flashed, or is a finished one that has come back. */
import type { Plan } from '../job/plan.js';
import { stepsIn } from '../job/result.js';
import type { BoardIdentity, Look } from '../job/unit-options.js';
import { usableChipId } from '../records/boards.js';
import { isFullPass, type UnitRecord } from '../records/record.js';
import type { RecordStore } from '../records/store.js';

/** A board whose flash was cut short is started again this often before it needs the button. */
const MAX_RESTARTS = 2;

/** What the slot knows besides what the board says. */
export interface AdmissionContext {
  /** The last attempt in this slot that got as far as asking the board who it is. */
  readonly previous: UnitRecord | undefined;
  /** How many attempts in a row at that board came before it. */
  readonly restarts: number;
  /** The button, a scan or the presence command says that this board was put in to be flashed. */
  readonly isInsertionConfirmed: boolean;
  /** The record of a pass that the operator has asked to repeat. */
  readonly reflashOf: string | undefined;
  readonly scanned: string | undefined;
}

export type Admission =
  | { readonly kind: 'flash'; readonly isRestart: boolean }
  | { readonly kind: 'finished'; readonly record: UnitRecord }
  /** It may be the board that has just finished, and nothing can tell. */
  | { readonly kind: 'unknown' }
  /** The records have it as passed, and the board does not confirm that. */
  | { readonly kind: 'unconfirmed' }
  /** The scanned label was given to another chip. That is the operator's slip, and no attempt at this board. */
  | { readonly kind: 'wrong-label' };

/** The board's last attempt. An identity read from it counts only if it is not another chip's. */
async function lastAttemptAt(plan: Plan, records: RecordStore, board: BoardIdentity): Promise<UnitRecord | undefined> {
  const chipId = usableChipId(board.chipId);
  const byChip = await records.lastAttempt({ chipId });
  const found = byChip ?? (await records.lastAttempt({ serial: board.known.serial ?? board.known.mac }));
  if (!byChip && chipId !== undefined && usableChipId(found?.chipId) !== undefined) return undefined;
  if (!found || !plan.partial) return found;
  // A partial pass hides no other verdict, but it does show that a station which runs just that part has done its work.
  const [newest] = await records.list({ unit: chipId ?? found.serial ?? found.mac }, 1);
  return newest?.verdict === 'pass' && covers(newest, plan) ? newest : found;
}

/** An error before the writes were verified leaves a board that nobody could want to keep. */
function wasCutShort({ verdict, stages }: UnitRecord): boolean {
  const ended = stages.find((stage) => stage.status === 'error')?.name;
  return verdict === 'error' && (ended === 'load' || ended === 'write' || ended === 'verify');
}

/** A new run would do a permanent step again, with no way to look whether it is done. */
function wouldRepeatBlindly(record: UnitRecord, plan: Plan): boolean {
  const tried = stepsIn(record).flatMap(({ name, status }) => (status === 'skipped' ? [] : name));
  return plan.steps.some(
    (step) => step.permanent && tried.includes(step.name) && !(step.kind === 'uboot' && step.unless),
  );
}

/** Whether a pass covers all that `plan` asks. One with other images, or with a stage, a write or a step left out, does not. */
function covers(record: UnitRecord, plan: Plan): boolean {
  const passed = (name: string): boolean =>
    record.stages.some((stage) => stage.name === name && stage.status === 'pass');
  const { writes = [] } = (record.details ?? {}) as { writes?: readonly string[] };
  return (
    record.recipeHash === plan.recipe.sha256 &&
    (!plan.recipe.release || record.release?.sha256 === plan.recipe.release.sha256) &&
    (!record.partial || (plan.partial && plan.writes.every((name) => writes.includes(name)))) &&
    Object.entries(plan.storage.hashes).every(([name, hash]) => record.imageHashes[name] === hash) &&
    plan.steps.every((step) => stepsIn(record).some(({ name }) => name === step.name)) &&
    plan.stages.every((name) => passed(name) || (name === 'verify' && plan.verify !== 'required'))
  );
}

/** A record is only a claim, so a board that has passed is left alone only if it is seen to hold what it was given. */
async function admitPassed(record: UnitRecord, look: Look, slot: AdmissionContext): Promise<Admission> {
  const found = await look(record);
  if (found.kind === 'unchanged') return { kind: 'finished', record };
  if (slot.isInsertionConfirmed) return { kind: 'flash', isRestart: false };
  if (found.kind === 'unreadable') return { kind: 'unconfirmed' };
  // A system that rewrites its partition table and then resets to its ROM would otherwise be flashed for ever.
  const isRestart = record.id === slot.previous?.id;
  return isRestart && slot.restarts >= MAX_RESTARTS ? { kind: 'unconfirmed' } : { kind: 'flash', isRestart };
}

/** The pass of the board that has this label, if `plan` has nothing to add to it. */
export async function passOfLabel(plan: Plan, records: RecordStore, serial: string): Promise<UnitRecord | undefined> {
  const record = await records.lastAttempt({ serial });
  return record && isFullPass(record) && covers(record, plan) ? record : undefined;
}

async function isAnotherChipsLabel(records: RecordStore, serial: string, board: BoardIdentity): Promise<boolean> {
  const chipId = usableChipId(board.chipId);
  const ownersChipId = usableChipId((await records.lastAttempt({ serial }))?.chipId);
  return chipId !== undefined && ownersChipId !== undefined && chipId !== ownersChipId;
}

export async function admit(
  plan: Plan,
  records: RecordStore,
  board: BoardIdentity,
  look: Look,
  slot: AdmissionContext,
): Promise<Admission> {
  if (slot.scanned !== undefined && (await isAnotherChipsLabel(records, slot.scanned, board)))
    return { kind: 'wrong-label' };
  const earlier = await lastAttemptAt(plan, records, board);
  if (earlier?.verdict === 'pass' && covers(earlier, plan) && earlier.id !== slot.reflashOf) {
    return admitPassed(earlier, look, slot);
  }
  const { previous } = slot;
  const isKnown = usableChipId(board.chipId) !== undefined || earlier !== undefined;
  if (slot.isInsertionConfirmed || !previous || (isKnown && earlier?.id !== previous.id))
    return { kind: 'flash', isRestart: false };
  const mayRestart = wasCutShort(previous) && !wouldRepeatBlindly(previous, plan);
  if (mayRestart && slot.restarts < MAX_RESTARTS) return { kind: 'flash', isRestart: true };
  return isKnown ? { kind: 'finished', record: previous } : { kind: 'unknown' };
}
