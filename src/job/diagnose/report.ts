/** What a diagnosis says. This is its JSON too, so a field may be added but never changed. */
import type { Area, Region } from '../../image/extents/regions.js';

// biome-ignore format: a list of words
export type FindingCode =
  | 'no-boot-loader' | 'boot-loader-misplaced' | 'boot-loader-damaged' | 'stale-boot-partition'
  | 'partition-table-damaged' | 'environment-damaged' | 'filesystem-damaged' | 'differs-from-recipe'
  | 'storage-worn' | 'unreadable';

/** A `fault` can keep the board from booting. It boots in spite of a `warning`. A `note` is normal on a used board. */
export type Severity = 'fault' | 'warning' | 'note';

export interface Finding {
  readonly code: FindingCode;
  readonly severity: Severity;
  readonly message: string;
  readonly hint: string;
}

/** Something that lies on the storage. `unproven` shows no damage, but has no checksum that could be checked. */
export interface Part extends Region {
  readonly name: string;
  readonly state: 'sound' | 'damaged' | 'unproven';
  readonly detail: string;
}

export interface PartitionReport extends Part {
  readonly number: number;
  readonly type: string;
  readonly filesystem: string | null;
}

export interface EnvironmentReport extends Part {
  /** Null if the copy has none, or is damaged. */
  readonly bootCommand: string | null;
}

/** The eMMC's own estimates, as in bytes 267 to 269 of its EXT_CSD. */
export interface Wear {
  /** The upper end of a step of 10. 110 is a life that has been exceeded. */
  readonly lifeUsedPercent: number;
  readonly spareBlocks: 'normal' | 'low' | 'nearly gone';
}

/** Null stands for what this U-Boot could not tell. */
export interface BoardReport {
  readonly soc: string | null;
  readonly chipId: string | null;
  readonly closed: boolean | null;
  readonly uboot: string;
  readonly storage: {
    readonly mmc: number | null;
    /** The size of each area that the device has. */
    readonly areas: Readonly<Partial<Record<Area, number>>>;
    readonly bootArea: Area | null;
    readonly wear: Wear | null;
  };
  readonly loaders: readonly Part[];
  readonly tables: readonly Part[];
  readonly partitions: readonly PartitionReport[];
  readonly environment: readonly EnvironmentReport[];
  /** Empty without a recipe. `sampled` is a large write whose samples are all right. */
  readonly writes: readonly { readonly name: string; readonly state: 'same' | 'sampled' | 'differs' }[];
}

/** A file that only the user has, and its place. `u-boot` is what an SPL loads, and `disk-head` a disk up to its first partition. */
export interface NeededFile extends Pick<Region, 'area' | 'offset'> {
  readonly kind: 'disk' | 'disk-head' | 'boot-loader' | 'u-boot' | 'filesystem';
}

/** The least destructive way to mend every fault. */
export interface Mend {
  /** Lines for U-Boot, to be run first. */
  readonly ubootLines: readonly string[];
  /** The recipe's writes that must be done again. */
  readonly writes: readonly string[];
  /** The partitions without a fault that those writes would overwrite, by the names that `keep` takes. */
  readonly keep: readonly string[];
  /** What must be written and is not in the recipe. */
  readonly files: readonly NeededFile[];
  /** A fault is left that no write can mend. */
  readonly needsRepair: boolean;
}

export interface Diagnosis {
  readonly board: BoardReport;
  /** In the order in which a boot meets them. */
  readonly findings: readonly Finding[];
  /** What was not looked at, and why. */
  readonly unchecked: readonly string[];
  /** Null without a fault. */
  readonly mend: Mend | null;
}
