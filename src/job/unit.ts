/** One board's run of a plan: what its stages work with, and what they leave for the result. */
import type { AudioResult } from '../audio/result.js';
import type { Board } from '../board/board.js';
import type { Clock } from '../core/clock.js';
import type { Attachment, Measurement } from '../records/record.js';
import type { BackupResult } from './backup/result.js';
import type { Ledger } from './ledger.js';
import type { Links } from './links.js';
import type { Plan } from './plan.js';
import type { StepResult } from './result.js';
import type { Tracker } from './tracker.js';
import type { UnitOptions } from './unit-options.js';

export interface UnitProgress {
  /** The storage may have been changed. */
  hasWritten: boolean;
  /** Every byte has been read back, in the latest connection. */
  verified: boolean;
  audio?: AudioResult;
  backup?: BackupResult;
  /** By name, once they have been tried. */
  readonly steps: Map<string, StepResult>;
  /** The U-Boot steps whose line has been sent, and those whose power cycle has been seen. */
  readonly sentSteps: Set<string>;
  readonly cycledSteps: Set<string>;
  readonly measurements: Measurement[];
  readonly attachments: Attachment[];
}

export interface Unit {
  readonly plan: Plan;
  readonly options: UnitOptions;
  readonly clock: Clock;
  readonly board: Board;
  readonly links: Links;
  readonly tracker: Tracker;
  readonly ledger: Ledger;
  readonly soFar: UnitProgress;
}
