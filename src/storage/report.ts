/** What the storage code tells the job at the end. */
import type { Rate } from '../uboot/meter.js';
import type { AccessMethod } from './spec.js';

/** How the bytes got there. The byte counts add up to all that the run names. */
export interface StorageReport {
  /** `names` means that U-Boot can write only to partitions that it knows. */
  readonly access: AccessMethod | 'names';
  /** The U-Boot command that checks what is read back, or `none`. */
  readonly readBack: string;
  /** The commands that were used to write. */
  readonly methods: readonly string[];
  readonly writtenBytes: number;
  /** Zeros that erasing took care of. */
  readonly erasedBytes: number;
  /** Already on the board. */
  readonly unchangedBytes: number;
  /** What went over the link. Not part of the sum. */
  readonly sentBytes: number;
  /** The work that was measured, the longest first. */
  readonly rates: readonly Rate[];
  /** How long this board waited for others on its USB bus. */
  readonly busWaitMs: number;
  /** U-Boot options that would make flashing safer or faster. */
  readonly advice: readonly string[];
}
