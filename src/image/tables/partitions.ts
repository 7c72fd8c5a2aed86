/** What MBR and GPT have in common: their results, and the checks on a layout. */
import { hex, SECTOR_BYTES } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import type { ByteRange } from '../extents/scanned-image.js';

/** Whole sectors of a partition table, and where on the disk they go. */
export interface TableSectors {
  readonly offset: number;
  readonly bytes: Uint8Array;
}

/** A partition as a table on a disk describes it. */
export interface Partition {
  /** As Linux and U-Boot count: from 1, and logical partitions from 5. */
  readonly number: number;
  readonly startBytes: number;
  readonly sizeBytes: number;
  /** A name such as `linux`, or else the MBR number (`0x42`) or the GUID. */
  readonly type: string;
  readonly bootable: boolean;
  /** GPT only. */
  readonly name?: string;
  readonly guid?: string;
}

/** A table that was read from a disk or an image. */
export interface PartitionTable {
  readonly kind: 'mbr' | 'gpt';
  /** `0x1234abcd`, or the disk's GUID. */
  readonly diskId: string;
  /** Without the extended partition, which only holds others. */
  readonly partitions: readonly Partition[];
  /** Where the table itself lies: the MBR and EBRs, or the headers and entries of a GPT. */
  readonly tableRanges: readonly ByteRange[];
}

/** A partition to be made. */
export interface Placement {
  readonly name: string;
  readonly startBytes: number;
  readonly sizeBytes: number;
}

/** The error for a table that cannot be built. */
export function badLayout(message: string, hint: string): InputError {
  return new InputError('partition-layout', message, { hint });
}

/** The error for a table that cannot be read. */
export function damagedTable(reason: string): InputError {
  return new InputError('partition-table-damaged', `the partition table is damaged: ${reason}`, {
    hint: 'Build the image again, and check it with "sfdisk --verify".',
  });
}

/** Refuses partitions that are empty, not whole sectors, outside `usable`, or on top of each other. */
export function checkPlacements(partitions: readonly Placement[], usable: ByteRange): void {
  let previous: Placement | undefined;
  for (const partition of partitions.toSorted((a, b) => a.startBytes - b.startBytes)) {
    const { name, startBytes, sizeBytes } = partition;
    if (startBytes < usable.offset) {
      throw badLayout(
        `partition "${name}" starts at ${hex(startBytes)}, before the end of the partition table`,
        `Start it at ${hex(usable.offset)} or later.`,
      );
    }
    const usableEnd = usable.offset + usable.length;
    if (startBytes >= usableEnd || startBytes + sizeBytes > usableEnd) {
      throw badLayout(
        `partition "${name}" does not fit: partitions must end by ${hex(usableEnd)}`,
        'Make it smaller, or start it earlier.',
      );
    }
    if (sizeBytes <= 0 || startBytes % SECTOR_BYTES !== 0 || sizeBytes % SECTOR_BYTES !== 0) {
      throw badLayout(
        `partition "${name}" (start ${startBytes}, size ${sizeBytes}) is not made of whole sectors`,
        'Use a start and a size that are multiples of 512, and a size above 0.',
      );
    }
    if (previous && previous.startBytes + previous.sizeBytes > startBytes) {
      throw badLayout(
        `partitions "${previous.name}" and "${name}" overlap`,
        `Start "${name}" at ${hex(previous.startBytes + previous.sizeBytes)} or later.`,
      );
    }
    previous = partition;
  }
}

/** The name under which `types` first lists `value`. */
export function nameOfType<T>(types: ReadonlyMap<string, T>, value: T): string | undefined {
  return [...types].find(([, known]) => known === value)?.[0];
}
