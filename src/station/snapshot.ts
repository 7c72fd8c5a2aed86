/** What a station shows, as plain JSON. The terminal, the operator page and the HTTP API are all views of this. */
import type { ErrorReport } from '../core/errors.js';
import type { Totals } from '../records/yield.js';

/**
 * - `empty`: waits for a board.
 * - `waiting`: waits for a scan, a press of its button or the records; `next` says which.
 * - `running`: works on a board.
 * - `finished`: shows the verdict in `unit`, until the board is seen to leave or the next one starts.
 */
type SlotState = 'empty' | 'waiting' | 'running' | 'finished';

/**
 * - `scan`: gives the next board's serial number.
 * - `clear`: takes back a scan that has not started. Until then, the slot takes no other.
 * - `press`: the slot's button. It says that a new board is in, or tries one that did not pass again.
 * - `confirm`: answers the prompt in `next`.
 * - `yes`, `no`: answer the question in `next`, which a recipe's `ask` step has put.
 * - `reflash`: flashes a board that has passed once more.
 */
export type SlotAction = 'scan' | 'clear' | 'press' | 'confirm' | 'yes' | 'no' | 'reflash';

/** A finished unit. Its whole record is found by `id`. */
export interface UnitSummary {
  readonly id: string;
  readonly slot: string;
  readonly port: string;
  readonly verdict: 'pass' | 'fail' | 'error' | 'aborted';
  readonly verified: boolean;
  /** It passed, but what was written was not read back. Show "written, not verified". */
  readonly writtenUnverified: boolean;
  /** The run left out part of its recipe, so the board is not finished. Show "partial". */
  readonly partial?: true | undefined;
  readonly serial?: string | undefined;
  readonly mac?: string | undefined;
  readonly chipId?: string | undefined;
  readonly finishedAt?: string | undefined;
  readonly durationMs?: number | undefined;
  readonly cause?: string | undefined;
  readonly error?: ErrorReport | undefined;
}

export interface SlotSnapshot {
  readonly name: string;
  readonly port: string;
  readonly state: SlotState;
  /** While running: `load`, `write`, `verify`, `fuses`, `boot`, `steps` or `audio`. */
  readonly stage?: string | undefined;
  /** While running: of the whole unit, from 0 to 1. */
  readonly progress?: number | undefined;
  /** While running, once there is something to estimate it from. */
  readonly timeLeftMs?: number | undefined;
  /** Of the board that is running, or the scan that waits for its board. */
  readonly serial?: string | undefined;
  /** When finished, the verdict. When empty, or when no more units start, that of the board that has left. */
  readonly unit?: UnitSummary | undefined;
  /** The board had finished before and was left alone: `unit` is that earlier attempt. */
  readonly seenBefore?: boolean | undefined;
  /** When finished with a failure or an error: why, in a few words. */
  readonly reason?: string | undefined;
  /** When waiting: a label that was refused because it has passed. The button checks the board against that pass. */
  readonly passedLabel?: string | undefined;
  /** What the operator should do, as a sentence. */
  readonly next: string;
  /** What the slot accepts now. */
  readonly actions: readonly SlotAction[];
}

/** Since this process started. A board that was left alone is not counted. */
export interface Counters {
  readonly units: number;
  readonly pass: number;
  readonly fail: number;
  readonly error: number;
  readonly aborted: number;
  /** Passes that left out part of the recipe. They are not in `pass`. */
  readonly partial: number;
  /** Passes, as a share from 0 to 1 of the attempts that were neither aborted nor partial; null without any. */
  readonly yield: number | null;
  /** Passes in the last hour, scaled up while the line has run for less; null before the first unit ends. */
  readonly unitsPerHour: number | null;
}

/** What `records report` gives for this station since the shift or the day began. */
export interface Figures extends Totals {
  readonly period: 'shift' | 'day';
  readonly since: string;
}

/** Something that needs attention, and stays until it is put right. */
export interface StationWarning {
  readonly code: 'fixture-failing' | 'fixture-command' | 'hook-failed' | 'pool-low' | 'records-away' | 'shell-shared';
  readonly slot?: string | undefined;
  readonly message: string;
}

export interface StationSnapshot {
  readonly station: string;
  readonly recipe: string;
  /** `stopping` starts no more units. */
  readonly state: 'running' | 'stopping' | 'stopped';
  /** Unless it is running: why it stops, as a sentence. */
  readonly ending?: string | undefined;
  readonly startedAt: string;
  /** The recipe takes each serial number from a label. */
  readonly scans: boolean;
  readonly slots: readonly SlotSnapshot[];
  readonly counters: Counters;
  /** Absent while the records cannot be read. */
  readonly figures?: Figures | undefined;
  readonly warnings: readonly StationWarning[];
}

/** `change` may come many times a second: take a snapshot at a pace of your own. */
export type StationEvent =
  | { readonly kind: 'change' }
  | { readonly kind: 'unit'; readonly unit: UnitSummary }
  | { readonly kind: 'warning'; readonly warning: StationWarning };

/** A station, as its views see it. */
export interface StationView {
  snapshot(): StationSnapshot;
  /** Returns the function that ends the subscription. */
  subscribe(listener: (event: StationEvent) => void): () => void;
  /** The actions throw an `InputError`: `slot-unknown`, `slot-not-ready`, or for a scan also `scan-invalid`. */
  scan(slot: string, text: string): Promise<void>;
  act(slot: string, action: Exclude<SlotAction, 'scan'>): void;
}
