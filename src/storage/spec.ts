/** What a recipe asks of a board's storage, with its paths resolved. */
import type { Area, Region } from '../image/extents/regions.js';

/** The highest of U-Boot's MMC device numbers that may be named. */
export const MAX_MMC = 9;

export const ACCESS_METHODS = ['mmc-write', 'sparse', 'offset-patch'] as const;

/** The ways in which a U-Boot can write at an offset. */
export type AccessMethod = (typeof ACCESS_METHODS)[number];

export const VERIFY_MODES = ['required', 'auto', 'off'] as const;

export type VerifyMode = (typeof VERIFY_MODES)[number];

/** The write that a recipe's partition table counts as. */
export const TABLE_WRITE = 'partitions';

/** Text, or a part of the unit's identity such as `serial`. */
export type TemplatePart = string | { readonly unit: string };

/** A unit's identity: `serial`, `mac`, `mac2`... */
export type UnitValues = Readonly<Record<string, string>>;

/** `${unit.dir}` is a private folder for one run. The other values are the unit's identity. */
export const UNIT_FOLDER = 'dir';

export interface ImageContent {
  readonly kind: 'image';
  readonly path: string;
  readonly raw?: boolean | undefined;
  readonly bmap?: string | false | undefined;
  readonly unused?: 'free-blocks' | undefined;
  readonly relocateGpt?: boolean | undefined;
}

/** An image whose path has the unit's values. */
export interface UnitImageContent {
  readonly kind: 'unit-image';
  readonly template: readonly TemplatePart[];
  /** The folder that the path counts from. */
  readonly dir: string;
  readonly raw?: boolean | undefined;
}

export interface EnvironmentContent {
  readonly kind: 'environment';
  readonly from: string;
  readonly set: Readonly<Record<string, readonly TemplatePart[]>>;
  /** Where the second copy goes, for a build that keeps two. */
  readonly redundantOffset?: number | undefined;
}

export interface WriteSpec {
  readonly name: string;
  /** `FILE:LINE`, for messages. */
  readonly origin: string;
  readonly content:
    | ImageContent
    | UnitImageContent
    | EnvironmentContent
    | { readonly kind: 'fill'; readonly byte: number };
  /** The hash that the content's file must have. */
  readonly sha256?: string | undefined;
  readonly area: Area;
  /** From the start of `partition` if there is one, or else of the area. */
  readonly offset: number;
  readonly partition?: string | undefined;
  /** The image is this file in the partition's FAT filesystem. */
  readonly fatPath?: string | undefined;
  /** The length of a fill or an environment; the most that an image may take. */
  readonly size?: number | undefined;
  readonly overlay?: boolean | undefined;
  /** Erase the board's partition first, as NAND needs. */
  readonly erase?: boolean | undefined;
}

interface PartitionSpec {
  readonly name: string;
  readonly startBytes: number;
  /** Without one, the last partition of a GPT fills the disk. */
  readonly sizeBytes?: number | undefined;
  readonly type?: string | undefined;
  readonly bootable?: boolean | undefined;
  readonly logical?: boolean | undefined;
  readonly guid?: string | undefined;
  readonly attributes?: bigint | undefined;
}

export interface TableSpec {
  readonly origin: string;
  readonly kind: 'mbr' | 'gpt';
  readonly diskId?: number | undefined;
  readonly diskGuid?: string | undefined;
  readonly entriesOffset?: number | undefined;
  readonly partitions: readonly PartitionSpec[];
}

export type KeepSpec = { readonly origin: string } & (Region | { readonly partition: string });

/** The arguments of U-Boot's `mmc partconf` and `mmc bootbus`. */
export interface BootConfig {
  readonly partconf?: { readonly boot: Area | 'none'; readonly ack: boolean } | undefined;
  readonly bootbus?: { readonly width: number; readonly keep: boolean; readonly mode: number } | undefined;
}

/** Which device to write, and what to take on trust instead of probing for it. */
export interface DeviceSpec {
  readonly mmc?: number | undefined;
  readonly access?: AccessMethod | undefined;
  readonly bufferAddress?: number | undefined;
  readonly sizeBytes?: number | undefined;
  readonly erase?: boolean | undefined;
  readonly compare?: boolean | undefined;
  readonly compress?: boolean | undefined;
  readonly lastPass?: 'sample' | 'full' | undefined;
}

export interface StorageSpec {
  readonly device: DeviceSpec;
  readonly bootConfig: BootConfig;
  readonly table?: TableSpec | undefined;
  readonly writes: readonly WriteSpec[];
  readonly keep: readonly KeepSpec[];
}

/** A template as the recipe has it. */
export function templateText(parts: readonly TemplatePart[]): string {
  return parts.map((part) => (typeof part === 'string' ? part : `\${unit.${part.unit}}`)).join('');
}

/** The text of a template for one unit. Planning has checked that the unit has every value that it names. */
export function fillTemplate(parts: readonly TemplatePart[], unit: UnitValues): string {
  return parts
    .map((part) => {
      const value = typeof part === 'string' ? part : unit[part.unit];
      if (value === undefined) throw new RangeError(`the unit has no ${JSON.stringify(part)}`);
      return value;
    })
    .join('');
}
