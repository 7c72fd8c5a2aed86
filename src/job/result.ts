/** What became of one unit. This is its JSON too, so a field may be added but never changed. */
import type { AudioResult } from '../audio/result.js';
import type { ShellMatch } from '../board/shell-match.js';
import type { ErrorReport } from '../core/errors.js';
import type { ReleaseMark } from '../core/pin.js';
import type { StepKind, StepPoint } from '../recipe/steps-section.js';
import type { Measurement, UnitRecord } from '../records/record.js';
import type { StorageReport } from '../storage/report.js';
import type { BackupResult } from './backup/result.js';

export type StageName = 'load' | 'write' | 'verify' | 'fuses' | 'boot' | 'steps' | 'audio';

/** `fail` is a bad board. `error` is a run that could not finish, which says nothing about the board. */
export type Verdict = 'pass' | 'fail' | 'error' | 'aborted';

/** What a stage found out. Each stage sets its own fields. */
export interface StageFacts extends Partial<StorageReport> {
  /** One line for a person. */
  readonly summary?: string;
  /** load: whether the chip enforces secure boot. */
  readonly hab?: 'open' | 'closed';
  /** load: the U-Boot's own description of itself. */
  readonly uboot?: string;
  /** fuses: how many words were changed. */
  readonly burntWords?: number;
  /** boot: false if the board was started in a way that bypasses its stored boot loader. */
  readonly storedLoaderRan?: boolean;
  /** boot: what shows that the shell is this unit's, or `unconfirmed`. */
  readonly shellMatch?: ShellMatch;
}

/** What a stage's `run` resolves with. `skipped` is a stage that could not be done, where that is no error. */
export type Findings = StageFacts & { readonly status?: 'skipped' };

export interface StageResult extends StageFacts {
  readonly name: StageName;
  /** `skipped` was planned, but was not reached or could not be done. */
  readonly status: Verdict | 'skipped';
  readonly durationMs: number;
}

/** What became of one of the recipe's steps. */
export interface StepResult {
  readonly name: string;
  readonly kind: StepKind;
  readonly when: StepPoint;
  /** `skipped` was not reached. */
  readonly status: Verdict | 'skipped';
  readonly durationMs: number;
  /** The end of what it printed, or the operator's answer. */
  readonly output?: string;
  /** put: of the file. */
  readonly sha256?: string;
  /** uboot: `unless` found the setting on the board, so the line was not run. */
  readonly alreadyDone?: true;
}

/** The steps that a record has. */
export function stepsIn({ details }: Pick<UnitRecord, 'details'>): readonly StepResult[] {
  return (details as Pick<UnitResult, 'steps'> | undefined)?.steps ?? [];
}

/** Something that went wrong and was tried again. */
export interface Retry {
  readonly stage: StageName;
  readonly code: string;
  readonly message: string;
}

export interface UnitResult {
  /** The USB port, `udp:HOST:PORT`, or `shell` for a run that needs no USB. */
  readonly port: string;
  readonly verdict: Verdict;
  /** Every byte that the run names was read back from the board. */
  readonly verified: boolean;
  /** The run left out part of its recipe, so even a pass is no finished board. Absent otherwise. */
  readonly partial?: true;
  readonly stages: readonly StageResult[];
  readonly error?: ErrorReport;
  readonly retries: readonly Retry[];
  readonly warnings: readonly string[];
  readonly durationMs: number;
  readonly soc?: string;
  readonly chipId?: string;
  readonly serial?: string;
  readonly mac?: string;
  readonly audio?: AudioResult;
  /** What `--backup` saved before the first write. */
  readonly backup?: BackupResult;
  /** Each step that was selected, in the order of the run. Absent without any. */
  readonly steps?: readonly StepResult[];
  /** Every number that a stage measured, with its limits. Absent without any. */
  readonly measurements?: readonly Measurement[];
  /** Absent for a recipe that is not in a release. */
  readonly release?: ReleaseMark;
  /** The id of its record, if records are kept. */
  readonly recordId?: string;
}
