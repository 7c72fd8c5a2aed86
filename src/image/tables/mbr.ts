/** Builds and reads MBR partition tables, with their chains of logical partitions (U-Boot, disk/part_dos.c). */
import { asBuffer, hex, SECTOR_BYTES } from '../../core/bytes.js';
import { suggest } from '../../core/suggest.js';
import type { ReadAt } from '../extents/scanned-image.js';
import {
  badLayout,
  checkPlacements,
  damagedTable,
  nameOfType,
  type Partition,
  type PartitionTable,
  type Placement,
  type TableSectors,
} from './partitions.js';

const DISK_ID_AT = 440;
const ENTRIES_AT = 446;
const ENTRY_BYTES = 16;
/** In an entry: its last cylinder, head and sector, then its start and its count. */
const END_FIELDS_AT = 5;
const SIGNATURE_AT = 510;
const SIGNATURE = 0xaa55;
const BOOTABLE = 0x80;
const PRIMARY_SLOTS = 4;
const MAX_LOGICAL = 128;
const MAX_SECTORS = 2 ** 32 - 1;
const [CYLINDERS, HEADS, TRACK_SECTORS] = [1024, 255, 63];
const EXTENDED = 0x05;
const EXTENDED_TYPES: readonly number[] = [EXTENDED, 0x0f, 0x85];
const GPT_PROTECTIVE = 0xee;

const TYPES: ReadonlyMap<string, number> = new Map([
  ['linux', 0x83],
  ['fat32', 0x0c],
  ['fat', 0x0c],
  ['vfat', 0x0c],
  ['fat16', 0x0e],
  ['fat12', 0x01],
  ['ntfs', 0x07],
  ['exfat', 0x07],
  ['swap', 0x82],
  ['lvm', 0x8e],
  ['raid', 0xfd],
  ['efi', 0xef],
  ['raw', 0xda],
  ['mxs-boot', 0x53],
]);

/** A partition of an MBR to be built. */
interface MbrPartition extends Placement {
  /** A name such as `linux` (the default), or a number. */
  readonly type?: string | number | undefined;
  readonly bootable?: boolean | undefined;
  /** Needs one free sector before it. If none says so and there are more than four, all from the fourth on are. */
  readonly logical?: boolean | undefined;
}

/** An MBR to be built. */
export interface MbrLayout {
  readonly diskId?: number | undefined;
  readonly partitions: readonly MbrPartition[];
}

/** In sectors. `start` counts from the start of the disk; it is stored relative to `base`. */
interface Entry {
  readonly type: number;
  readonly bootable: boolean;
  readonly start: number;
  readonly count: number;
  readonly base?: number;
}

/** The type byte for a name, a number or `0x83`. */
function mbrType(type: string | number): number {
  const text = String(type).toLowerCase();
  const value = typeof type === 'number' || /^0x[0-9a-f]+$/.test(text) ? Number(type) : TYPES.get(text);
  if (value === undefined) {
    throw badLayout(`"${type}" is not an MBR partition type`, `${suggest(text, [...TYPES.keys()])} Or write 0x83.`);
  }
  if (!Number.isInteger(value) || value < 1 || value > 0xff || [...EXTENDED_TYPES, GPT_PROTECTIVE].includes(value)) {
    throw badLayout(
      `${hex(value, 2)} cannot be the type of a partition`,
      'Use 0x01 to 0xff. The extended partition is made for you when a partition says "logical: true".',
    );
  }
  return value;
}

/** Cylinder, head and sector, for the geometry that fdisk assumes. Nothing boots by them, but tools check them. */
function chs(lba: number): number[] {
  const cylinder = Math.floor(lba / (HEADS * TRACK_SECTORS));
  if (cylinder >= CYLINDERS) return [0xfe, 0xff, 0xff];
  const [head, sector] = [Math.floor(lba / TRACK_SECTORS) % HEADS, (lba % TRACK_SECTORS) + 1];
  return [head, sector | ((cylinder >> 2) & 0xc0), cylinder & 0xff];
}

function encodeSector(entries: readonly Entry[], diskId = 0): Buffer {
  const sector = Buffer.alloc(SECTOR_BYTES);
  sector.writeUInt32LE(diskId, DISK_ID_AT);
  entries.forEach(({ type, bootable, start, count, base = 0 }, slot) => {
    const at = ENTRIES_AT + slot * ENTRY_BYTES;
    sector.set([bootable ? BOOTABLE : 0, ...chs(start), type, ...chs(start + count - 1)], at);
    sector.writeUInt32LE(start - base, at + 8);
    sector.writeUInt32LE(count, at + 12);
  });
  sector.writeUInt16LE(SIGNATURE, SIGNATURE_AT);
  return sector;
}

function entryOf({ type = 'linux', bootable = false, startBytes, sizeBytes }: MbrPartition): Entry {
  return { type: mbrType(type), bootable, start: startBytes / SECTOR_BYTES, count: sizeBytes / SECTOR_BYTES };
}

/** An extended entry from the EBR of `first` to the end of `last`. */
function extendedOver(first: Placement, last: Placement): Entry {
  const start = first.startBytes / SECTOR_BYTES - 1;
  return { type: EXTENDED, bootable: false, start, count: (last.startBytes + last.sizeBytes) / SECTOR_BYTES - start };
}

function checkLogical(logical: readonly Placement[], primary: readonly Placement[]): void {
  if (primary.length >= PRIMARY_SLOTS || logical.length > MAX_LOGICAL) {
    throw badLayout(
      `an MBR cannot hold ${primary.length} primary and ${logical.length} logical partitions`,
      `Use at most 3 primary and ${MAX_LOGICAL} logical partitions, or "table: gpt".`,
    );
  }
  const ends = new Set([SECTOR_BYTES, ...[...logical, ...primary].map((each) => each.startBytes + each.sizeBytes)]);
  logical.forEach(({ name, startBytes }, index) => {
    if (ends.has(startBytes)) {
      throw badLayout(
        `logical partition "${name}" has no free sector before it for its boot record`,
        'Leave a gap of at least 512 bytes before each logical partition.',
      );
    }
    const previousStart = logical[index - 1]?.startBytes ?? startBytes;
    const between = primary.find((each) => each.startBytes > previousStart && each.startBytes < startBytes);
    if (between || previousStart > startBytes) {
      throw badLayout(
        `logical partition "${name}" does not follow the logical partition listed before it`,
        'List logical partitions in the order of the disk, with no primary partition among them.',
      );
    }
  });
}

/** The MBR, then one extended boot record in the sector before each logical partition. */
export function buildMbr({ diskId = 0, partitions }: MbrLayout): TableSectors[] {
  if (!Number.isInteger(diskId) || diskId < 0 || diskId > 0xffffffff) {
    throw badLayout(`${diskId} cannot be an MBR disk id`, 'Use a 32-bit number, such as 0x1234abcd.');
  }
  checkPlacements(partitions, { offset: SECTOR_BYTES, length: (MAX_SECTORS - 1) * SECTOR_BYTES });
  const automatic = partitions.length > PRIMARY_SLOTS && !partitions.some((each) => each.logical);
  const logical = partitions.filter((each, index) => each.logical ?? (automatic && index >= PRIMARY_SLOTS - 1));
  const primary = partitions.filter((each) => !logical.includes(each));
  const slots = primary.map(entryOf);
  const [first, last] = [logical[0], logical.at(-1)];
  if (first || primary.length > PRIMARY_SLOTS) checkLogical(logical, primary);
  if (!first || !last) return [{ offset: 0, bytes: encodeSector(slots, diskId) }];

  const extended = extendedOver(first, last);
  slots.splice(partitions.indexOf(first), 0, extended);
  const records = logical.map((partition, index) => {
    const offset = partition.startBytes - SECTOR_BYTES;
    const next = logical[index + 1];
    const link = next ? [{ ...extendedOver(next, next), base: extended.start }] : [];
    return { offset, bytes: encodeSector([{ ...entryOf(partition), base: offset / SECTOR_BYTES }, ...link]) };
  });
  return [{ offset: 0, bytes: encodeSector(slots, diskId) }, ...records];
}

/** The four entries of a sector, with starts as stored. Undefined if it is no partition table. */
function decodeSector(bytes: Uint8Array): Entry[] | undefined {
  const sector = asBuffer(bytes);
  const places = Array.from({ length: PRIMARY_SLOTS }, (_, slot) => ENTRIES_AT + slot * ENTRY_BYTES);
  if (sector.readUInt16LE(SIGNATURE_AT) !== SIGNATURE) return undefined;
  // A FAT boot sector has the same signature, with code or text where the boot flags would be.
  if (places.some((at) => sector[at] !== 0 && sector[at] !== BOOTABLE)) return undefined;
  return places.map((at) => ({
    bootable: sector[at] === BOOTABLE,
    type: sector.readUInt8(at + 4),
    start: sector.readUInt32LE(at + 8),
    count: sector.readUInt32LE(at + 12),
  }));
}

/** The sector that shields a GPT from MBR tools: a new one, or `existing` stretched over the disk. */
export function protectiveMbr(diskSectors: number, existing?: Uint8Array): Uint8Array {
  const count = Math.min(diskSectors - 1, MAX_SECTORS);
  const fresh = encodeSector([{ type: GPT_PROTECTIVE, bootable: false, start: 1, count }]);
  // UEFI spells an end beyond the reach of cylinders differently from fdisk.
  if (count >= CYLINDERS * HEADS * TRACK_SECTORS) fresh[ENTRIES_AT + END_FIELDS_AT] = 0xff;
  if (!existing) return fresh;
  const sector = Buffer.from(existing);
  const entries = decodeSector(sector) ?? [];
  // In a hybrid MBR the protective entry ends where the real ones begin.
  if (entries.filter(isUsed).length !== 1) return sector;
  const at = ENTRIES_AT + entries.findIndex(isUsed) * ENTRY_BYTES;
  fresh.copy(sector, at + END_FIELDS_AT, ENTRIES_AT + END_FIELDS_AT, ENTRIES_AT + ENTRY_BYTES);
  return sector;
}

/** Whether sector 0 announces a GPT. */
export function announcesGpt(sector: Uint8Array): boolean {
  return decodeSector(sector)?.some((entry) => entry.type === GPT_PROTECTIVE) ?? false;
}

function isUsed(entry: Entry): boolean {
  return entry.type !== 0 && entry.count > 0;
}

function isExtended(entry: Entry): boolean {
  return isUsed(entry) && EXTENDED_TYPES.includes(entry.type);
}

function holdsData(entry: Entry): boolean {
  return isUsed(entry) && !isExtended(entry);
}

function partitionOf({ type, bootable, start, count }: Entry, number: number, base = 0): Partition {
  const place = { startBytes: (base + start) * SECTOR_BYTES, sizeBytes: count * SECTOR_BYTES };
  return { number, ...place, type: nameOfType(TYPES, type) ?? hex(type, 2), bootable };
}

/** Reads the table whose first sector is `sector`, following its chain of logical partitions. */
export async function readMbr(
  sector: Uint8Array,
  read: ReadAt,
  sizeBytes: number,
): Promise<PartitionTable | undefined> {
  const slots = decodeSector(sector);
  // mkfs.fat can put an entry in its boot sector that covers the filesystem itself.
  if (!slots?.some(isUsed) || slots.some((entry) => isUsed(entry) && entry.start === 0)) return undefined;
  const partitions = slots.flatMap((entry, slot) => (holdsData(entry) ? [partitionOf(entry, slot + 1)] : []));
  const offsets = [0];
  const extendedStart = slots.find(isExtended)?.start ?? 0;
  let number = PRIMARY_SLOTS;
  for (let lba = extendedStart; lba !== 0; ) {
    const offset = lba * SECTOR_BYTES;
    if (offsets.includes(offset)) throw damagedTable(`its chain of logical partitions loops at ${hex(offset)}`);
    if (offsets.length > MAX_LOGICAL) throw damagedTable(`it has more than ${MAX_LOGICAL} logical partitions`);
    if (offset + SECTOR_BYTES > sizeBytes) throw damagedTable(`its boot record at ${hex(offset)} is past the end`);
    const entries = decodeSector(await read(offset, SECTOR_BYTES));
    if (!entries && lba === extendedStart) break;
    if (!entries) throw damagedTable(`there is no extended boot record at ${hex(offset)}`);
    offsets.push(offset);
    for (const entry of entries.filter(holdsData)) partitions.push(partitionOf(entry, ++number, lba));
    const link = entries.find(isExtended);
    lba = link ? extendedStart + link.start : 0;
  }
  const diskId = hex(asBuffer(sector).readUInt32LE(DISK_ID_AT), 8);
  return { kind: 'mbr', diskId, partitions, tableRanges: offsets.map((offset) => ({ offset, length: SECTOR_BYTES })) };
}
