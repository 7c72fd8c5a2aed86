/** What a backup reports. */
import type { Region } from '../../image/extents/regions.js';

export interface BackupFile extends Region {
  readonly name: string;
  readonly sha256: string;
}

export interface BackupResult {
  /** The folder. */
  readonly output: string;
  /** Whether every byte was read, and checked against the board. */
  readonly verified: boolean;
  readonly files: readonly BackupFile[];
  /** The files have zeros there, or what a run that was cut off could still read. */
  readonly unreadable: readonly Region[];
  /** What crossed the cable, by each way. The rest was blank, or on the host already. */
  readonly fetchedBytes: { readonly ums: number; readonly fastboot: number };
}
