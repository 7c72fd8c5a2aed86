/** What a slot remembers of its earlier turns: the verdict to show, and the counts that stop endless retries. */
import type { UnitRecord } from '../records/record.js';
import { summarize } from './line.js';
import type { UnitSummary } from './snapshot.js';
import type { TurnEnd } from './turn.js';

/** Causes that say nothing about the slot's cable, contacts or power. */
const NOT_THE_SLOTS_FAULT = /^(records?|identity|scan)-/;

export class SlotHistory {
  /** The last turn's verdict. With `seenBefore` it is from the records, and the board was left as it was. */
  verdict: { readonly unit: UnitSummary; readonly seenBefore: boolean } | undefined;
  /** `previous` and `restarts` are those of `AdmissionContext`. */
  previous: UnitRecord | undefined;
  restarts = 0;
  swapsInARow = 0;
  failuresInARow = 0;

  add(end: TurnEnd): void {
    this.verdict = 'record' in end ? { unit: summarize(end.record), seenBefore: end.kind === 'finished' } : undefined;
    this.swapsInARow = end.kind === 'unit' && end.record.cause === 'board-changed' ? this.swapsInARow + 1 : 0;
    if (end.kind !== 'unit') return;
    if (reflectsOnSlot(end.record)) this.failuresInARow = end.record.verdict === 'pass' ? 0 : this.failuresInARow + 1;
    if (!end.admission) return;
    this.previous = end.record;
    this.restarts = end.admission.isRestart ? this.restarts + 1 : 0;
  }
}

/** Whether a unit's result is evidence that its slot works, or does not. */
export function reflectsOnSlot({ verdict, cause = '' }: UnitRecord): boolean {
  return verdict !== 'aborted' && verdict !== 'running' && !NOT_THE_SLOTS_FAULT.test(cause);
}
