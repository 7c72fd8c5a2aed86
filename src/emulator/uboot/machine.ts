/** A running U-Boot, as its commands and its fastboot see it. */
import type { MmcController } from '../emmc/controller.js';
import type { UBootFeatures } from './features.js';
import type { Hardware } from './hardware.js';
import { parseNumber } from './numbers.js';
import type { Partition, PartitionTable } from './partition-table.js';

/** The one MMC device that answers. */
export interface Disk {
  readonly mmc: MmcController;
  readonly table: PartitionTable;
}

export interface Machine {
  readonly hardware: Hardware;
  readonly features: UBootFeatures;
  readonly env: Map<string, string>;
  readonly disk: Disk | undefined;
  /** What `mmc dev` chose. */
  currentDevice: number;
  /** Where `load` has put files. */
  readonly loadedAt: Set<number>;
  print(text: string): void;
  /** Takes the time that the serial console needs for so many characters, unless it is silenced. */
  waitForConsole(characters: number): void;
  /** Runs a command line. */
  run(line: string): boolean;
  /** Returns false if it is running already, or cannot start. */
  startFastboot(): boolean;
  /** `ums`, on part of the selected area. There is one gadget at a time, so it fails while fastboot runs. */
  startMassStorage(partition: Partition): boolean;
  /** Takes keys, as from the console. */
  type(keys: string): void;
}

/** Gets its own name as `argv[0]`. `usage` makes it fail with its usage text. */
export type Command = (machine: Machine, argv: readonly string[]) => boolean | 'usage';

/** The commands of one group that a build has, by name. */
export type CommandGroup = (features: UBootFeatures) => Readonly<Record<string, Command | false>>;

/** A hex argument that U-Boot keeps in an `unsigned long`. */
export function ulong(machine: Machine, text: string | undefined): number {
  return parseNumber(text, 16, machine.hardware.chip.bits);
}

/** Prints a line and fails. */
export function complain(machine: Machine, text: string): false {
  machine.print(`${text}\n`);
  return false;
}

/** `blk_get_device_by_str`: finds `<dev>[.<hwpart>]` and selects that hardware partition, 0 unless it is named. */
export function openDevice(machine: Machine, text: string): Disk | 'malformed' | 'absent' {
  const match = /^((?:0x)?[\da-f]*)(?:\.((?:0x)?[\da-f]*))?$/i.exec(text);
  if (!match) return 'malformed';
  const { disk } = machine;
  if (disk?.mmc.card.mmc !== parseNumber(match[1], 16) || !disk.mmc.select(parseNumber(match[2], 16))) return 'absent';
  disk.table.probeAgain();
  return disk;
}

/** `<dev>[.<hwpart>][:<part>]` or `...#<name>`. Without a part it means partition 1, or the disk if it has no table. */
export function openPartition(
  machine: Machine,
  text: string,
): Partition | 'malformed' | 'absent' | 'no-partition' | 'no-table' {
  const [, device = '', separator, part = ''] = /^([^:#]*)([:#])?(.*)$/s.exec(text) ?? [];
  const disk = openDevice(machine, device);
  // A name that is not found is tried again, whole, as a device number.
  if (typeof disk === 'string') return separator === '#' ? 'malformed' : disk;
  const partitions = disk.mmc.area === 'user' ? disk.table.list() : undefined;
  if (separator === '#') return partitions?.find(({ name }) => name === part) ?? 'malformed';
  if (!/^(?:auto|(?:0x)?[\da-f]*)$/i.test(part)) return 'no-partition';
  const number = part === '' || part === 'auto' ? undefined : parseNumber(part, 16);
  if (number === 0 || (!partitions && number === undefined)) {
    return { number: 0, name: 'Whole Disk', offset: 0, bytes: disk.mmc.bytes };
  }
  if (!partitions) return 'no-table';
  return partitions.find((partition) => partition.number === (number ?? 1)) ?? 'no-partition';
}
