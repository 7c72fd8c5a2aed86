/** What the caller gives one unit's run, and what it gets back. */
import type { BootSwitches } from '../board/boot.js';
import type { BoardPlace } from '../board/place.js';
import type { Attachment, UnitRecord } from '../records/record.js';
import type { RecordStore } from '../records/store.js';
import type { BoardLink, ShellSpec } from '../shell/link.js';
import type { Shell } from '../shell/shell.js';
import type { UnitEvent } from './events.js';
import type { UnitResult } from './result.js';

/** What U-Boot can tell about a board before anything is written to it. */
export interface BoardIdentity {
  readonly chipId?: string | undefined;
  readonly known: { readonly serial?: string | undefined; readonly mac?: string | undefined };
}

/** Whether a board holds what an earlier run of the same plan left on it. `what` names the first thing that it has lost. */
export type Sighting =
  | { readonly kind: 'unchanged' }
  | { readonly kind: 'changed'; readonly what: string }
  /** Its U-Boot cannot read the storage. */
  | { readonly kind: 'unreadable' };

/** Looks at the board, with the identity that `record` gave it in mind. */
export type Look = (record: UnitRecord) => Promise<Sighting>;

/** `cyclePower`, in words for an operator. */
export const POWER_CYCLE_REQUEST = 'Cut the power of the board, and restore it in serial download mode.';

export interface UnitOptions extends BootSwitches {
  readonly place: BoardPlace;
  readonly signal?: AbortSignal | undefined;
  readonly onEvent?: ((event: UnitEvent) => void) | undefined;
  /** Hears what the board prints, if its link has a console. */
  readonly onConsoleLine?: ((line: string) => void) | undefined;
  /** For an `ask` step: resolves with the operator's answer, or with undefined if none can come. `signal` withdraws it. */
  readonly ask?: ((question: string, signal: AbortSignal) => Promise<boolean | undefined>) | undefined;
  /** For an eMMC setting that needs it: cuts the board's power, and restores it in serial download mode. */
  readonly cyclePower?: ((signal: AbortSignal | undefined) => Promise<void>) | undefined;
  /** How long a board may take to appear, or a lost one to return. 30 s unless given. */
  readonly waitMs?: number | undefined;
  /** Needed by a recipe with `identity`. */
  readonly records?: RecordStore | undefined;
  /** For the record. The host's name and the port, unless given. */
  readonly station?: string | undefined;
  readonly slot?: string | undefined;
  readonly scannedSerial?: string | undefined;
  /** A folder in which to save, first, whatever the run will overwrite. */
  readonly backup?: string | undefined;
  /** What the caller has to say about this board. They go into the result and the record. */
  readonly warnings?: readonly string[] | undefined;
  /** Asked once, before identity, record and writes. If it says no, the run ends, and its result means nothing. */
  readonly admit?: ((board: BoardIdentity, look: Look) => Promise<boolean>) | undefined;
  /** This slot's shell, in place of the recipe's. */
  readonly shell?: ShellSpec | undefined;
  /** A ready link, such as an emulated board's, in place of either. The run closes it. */
  readonly link?: BoardLink | undefined;
  /** This slot's sound card, in place of the one that the recipe names on the station. */
  readonly soundCard?: string | undefined;
  /** Once the board has booted, a shell that stands in for this computer, such as an emulated station's. */
  readonly stationShell?: (() => Shell | undefined) | undefined;
}

export interface UnitOutcome {
  readonly result: UnitResult;
  readonly exitStatus: number;
  /** Absent without records, and if `admit` turned the board away. */
  readonly record?: UnitRecord | undefined;
  /** The audio report, a failed unit's capture and the console log. They are in the record too. */
  readonly attachments: readonly Attachment[];
}
