/** What a medium offers, and what `write.ts` needs to know about a run's writes to it. */
import type { FlashlineError, UnitFailure } from '../../core/errors.js';
import type { Reporter } from '../../core/reporter.js';
import type { Piece } from '../../image/extents/piece.js';
import type { Region } from '../../image/extents/regions.js';
import type { Reader } from '../read.js';
import type { Verifier } from '../verifier.js';

/** What is done about a new boot loader that an old one, in the area that the ROM boots from, would hide. */
export type StaleBootPolicy = 'refuse' | 'warn';

export interface WriteOptions {
  readonly mayCompress: boolean;
  /** Allows a command that hides its errors. */
  readonly willReadBack: boolean;
}

/** Any piece can be compared, written and tried again by itself, as on an eMMC. */
export interface RandomAccessMedium {
  /** Each is absent if this U-Boot cannot do it. */
  readonly reader: Reader | undefined;
  readonly verifier: Verifier | undefined;
  /** Resolves with U-Boot's complaint if it has one. */
  write(piece: Piece, options: WriteOptions): Promise<string | undefined>;
}

/** Only U-Boot knows where its bytes lie, as on NAND. It is always written in full, and read back in the last pass. */
export interface SequentialMedium {
  readonly verifier: { holds(): Promise<boolean>; mismatch(): UnitFailure } | undefined;
  write(pieces: readonly Piece[]): Promise<void>;
}

/** A boot header that is on the board, and that the run has no write for. */
export interface StoredHeader {
  readonly enabled: Piece;
  readonly disabled: Piece;
  /** An earlier run was cut short, or failed. */
  readonly foundDisabled: boolean;
}

/** What erasing did. */
export interface Erased {
  /** Zeros that need no writing. */
  readonly zeros: ReadonlySet<Piece>;
  /** Every piece that was touched, or may have been. */
  readonly touched: ReadonlySet<Piece>;
}

interface Writes {
  readonly body: readonly Piece[];
  /** What makes the ROM boot from this medium. It is written after the bodies of all media. */
  readonly headers: readonly Piece[];
  /** What stands in place of `headers` until then. */
  readonly blanks: readonly Piece[];
}

/** The optional steps are in the order in which they are called. */
export interface RandomAccessWrites extends Writes {
  readonly kind: 'random-access';
  readonly medium: RandomAccessMedium;
  /** Checked to be the same afterwards. */
  readonly kept: readonly Region[];
  /** The error for a piece that U-Boot would not write. */
  writeFailure(piece: Piece, complaint: string): FlashlineError;
  /** May refuse the board, before any write. Resolves with what it could not check. */
  check?(onStaleBootPartition: StaleBootPolicy, reporter: Reporter): Promise<string[]>;
  /** The headers that must be disabled while the run writes. */
  findStoredHeaders?(reporter: Reporter): Promise<StoredHeader[]>;
  /** Makes the medium's settings, even if no piece differs. */
  configure?(): Promise<void>;
  /** Runs while the board cannot boot. It adds to `dirty` whatever it overwrites. */
  prepare?(dirty: Set<Piece>, willReadBack: boolean, reporter: Reporter): Promise<Erased | undefined>;
}

export interface SequentialWrites extends Writes {
  readonly kind: 'sequential';
  readonly medium: SequentialMedium;
  /** The name of the recipe's write. */
  readonly name: string;
}

/** One medium's share of a run, in pieces that this board can take. */
export type MediumWrites = RandomAccessWrites | SequentialWrites;

export function piecesOf({ body, headers }: MediumWrites): Piece[] {
  return [...body, ...headers];
}
