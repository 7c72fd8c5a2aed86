/** Builds, reads and relocates GUID partition tables (UEFI specification, chapter 5; U-Boot, disk/part_efi.c). */
import { crc32 } from 'node:zlib';
import { asBuffer, formatBytes, hex, MiB, roundDown, roundUp, SECTOR_BYTES } from '../../core/bytes.js';
import { messageOf } from '../../core/errors.js';
import type { ByteRange, ReadAt } from '../extents/scanned-image.js';
import { decodeGuid, derivedGuid, encodeGuid, GUID_BYTES, gptType, gptTypeName } from './guid.js';
import { announcesGpt, protectiveMbr } from './mbr.js';
import {
  badLayout,
  checkPlacements,
  damagedTable,
  type Partition,
  type PartitionTable,
  type TableSectors,
} from './partitions.js';

const SIGNATURE = 'EFI PART';
const REVISION = 0x10000;
const HEADER_BYTES = 92;
const ENTRY_BYTES = 128;
const ENTRY_COUNT = 128;
const MAX_ENTRIES_BYTES = MiB;
const NAME_BYTES = 72;
/** "Legacy BIOS bootable": what U-Boot's distro boot looks for. */
const BOOTABLE = 4n;
const FILL_ALIGNMENT_BYTES = 4096;

/** Byte offsets of the fields. */
const HEADER = {
  revision: 8,
  size: 12,
  crc: 16,
  ownLba: 24,
  otherLba: 32,
  firstUsable: 40,
  lastUsable: 48,
  diskGuid: 56,
  entriesLba: 72,
  entryCount: 80,
  entrySize: 84,
  entriesCrc: 88,
} as const;
const ENTRY = { type: 0, guid: 16, firstLba: 32, lastLba: 40, attributes: 48, name: 56 } as const;

/** A partition of a GPT to be built. */
interface GptPartition {
  readonly name: string;
  readonly startBytes: number;
  /** Without one, the partition takes the rest of the disk, in whole 4 KiB blocks. */
  readonly sizeBytes?: number | undefined;
  /** A name such as `linux` (the default), or a GUID. */
  readonly type?: string | undefined;
  readonly guid?: string | undefined;
  readonly bootable?: boolean | undefined;
  readonly attributes?: bigint | undefined;
}

/** A GPT to be built. GUIDs that are not given are derived from the layout, so a reflash keeps them. */
export interface GptLayout {
  readonly diskGuid?: string | undefined;
  /** Where the 16 KiB of entries go. The default, 1 KiB, is where an i.MX6 or i.MX7 looks for its boot loader. */
  readonly entriesOffsetBytes?: number | undefined;
  readonly partitions: readonly GptPartition[];
}

/** The sectors at the start of the disk, and those at its end. */
export interface GptSectors {
  readonly primary: readonly TableSectors[];
  readonly backup: readonly TableSectors[];
}

/** A header's sector, and its entries in whole sectors. */
interface Gpt {
  readonly header: Buffer;
  readonly entries: Buffer;
}

function getOffset(bytes: Buffer, at: number): number {
  return Number(bytes.readBigUInt64LE(at)) * SECTOR_BYTES;
}

function setOffset(bytes: Buffer, at: number, offset: number): void {
  bytes.writeBigUInt64LE(BigInt(offset / SECTOR_BYTES), at);
}

function headerCrc(header: Buffer): number {
  const covered = Buffer.from(header.subarray(0, header.readUInt32LE(HEADER.size)));
  covered.writeUInt32LE(0, HEADER.crc);
  return crc32(covered);
}

/** The primary header and the backup table for a disk of this size. */
function fitToDisk({ header, entries }: Gpt, diskBytes: number): { header: TableSectors; backup: TableSectors[] } {
  const lastSector = diskBytes - SECTOR_BYTES;
  const backupEntries = lastSector - entries.length;
  const place = (own: number, other: number, entriesOffset: number): TableSectors => {
    const bytes = Buffer.from(header);
    setOffset(bytes, HEADER.ownLba, own);
    setOffset(bytes, HEADER.otherLba, other);
    setOffset(bytes, HEADER.lastUsable, backupEntries - SECTOR_BYTES);
    setOffset(bytes, HEADER.entriesLba, entriesOffset);
    bytes.writeUInt32LE(headerCrc(bytes), HEADER.crc);
    return { offset: own, bytes };
  };
  return {
    header: place(SECTOR_BYTES, lastSector, getOffset(header, HEADER.entriesLba)),
    backup: [{ offset: backupEntries, bytes: entries }, place(lastSector, SECTOR_BYTES, backupEntries)],
  };
}

function encodeEntry(partition: GptPartition & { sizeBytes: number; guid: string }): Buffer {
  const { name, startBytes, sizeBytes, type = 'linux', guid, bootable, attributes = 0n } = partition;
  if (name.length * 2 > NAME_BYTES || name.includes('\0')) {
    throw badLayout(`"${name}" cannot be the name of a GPT partition`, `Use at most ${NAME_BYTES / 2} characters.`);
  }
  if (BigInt.asUintN(64, attributes) !== attributes) {
    throw badLayout(`the attributes of partition "${name}" do not fit in 64 bits`, 'Use bits 0 to 63.');
  }
  const entry = Buffer.alloc(ENTRY_BYTES);
  entry.set(encodeGuid(gptType(type)), ENTRY.type);
  entry.set(encodeGuid(guid), ENTRY.guid);
  setOffset(entry, ENTRY.firstLba, startBytes);
  setOffset(entry, ENTRY.lastLba, startBytes + sizeBytes - SECTOR_BYTES);
  entry.writeBigUInt64LE(bootable ? attributes | BOOTABLE : attributes, ENTRY.attributes);
  entry.write(name, ENTRY.name, 'utf16le');
  return entry;
}

/** Both tables for a disk of `diskBytes`, and the partitions with their final sizes and GUIDs. */
export function buildGpt(layout: GptLayout, diskBytes: number): GptSectors & { partitions: Partition[] } {
  const { entriesOffsetBytes = 2 * SECTOR_BYTES } = layout;
  if (entriesOffsetBytes < 2 * SECTOR_BYTES || entriesOffsetBytes % SECTOR_BYTES !== 0) {
    throw badLayout(`GPT entries cannot go at ${hex(entriesOffsetBytes)}`, 'Use a multiple of 512, from 1KiB on.');
  }
  if (layout.partitions.length < 1 || layout.partitions.length > ENTRY_COUNT) {
    throw badLayout(`a GPT cannot have ${layout.partitions.length} partitions`, `List 1 to ${ENTRY_COUNT}.`);
  }
  const entries = Buffer.alloc(ENTRY_COUNT * ENTRY_BYTES);
  const usableStart = entriesOffsetBytes + entries.length;
  const usableEnd = diskBytes - SECTOR_BYTES - entries.length;
  const diskGuid = layout.diskGuid ?? derivedGuid(layout.partitions.map((p) => `${p.name}@${p.startBytes}`).join());
  const partitions = layout.partitions.map((partition, index) => ({
    ...partition,
    sizeBytes: partition.sizeBytes ?? roundDown(usableEnd - partition.startBytes, FILL_ALIGNMENT_BYTES),
    guid: partition.guid?.toLowerCase() ?? derivedGuid(`${diskGuid.toLowerCase()}/${index}`),
  }));
  checkPlacements(partitions, { offset: usableStart, length: usableEnd - usableStart });
  partitions.forEach((partition, index) => {
    if (partitions.findIndex(({ guid }) => guid === partition.guid) < index) {
      throw badLayout(`partition "${partition.name}" repeats the GUID ${partition.guid}`, 'Give each its own.');
    }
    entries.set(encodeEntry(partition), index * ENTRY_BYTES);
  });

  const header = Buffer.alloc(SECTOR_BYTES);
  header.write(SIGNATURE);
  header.writeUInt32LE(REVISION, HEADER.revision);
  header.writeUInt32LE(HEADER_BYTES, HEADER.size);
  setOffset(header, HEADER.firstUsable, usableStart);
  header.set(encodeGuid(diskGuid), HEADER.diskGuid);
  setOffset(header, HEADER.entriesLba, entriesOffsetBytes);
  header.writeUInt32LE(ENTRY_COUNT, HEADER.entryCount);
  header.writeUInt32LE(ENTRY_BYTES, HEADER.entrySize);
  header.writeUInt32LE(crc32(entries), HEADER.entriesCrc);
  const fitted = fitToDisk({ header, entries }, diskBytes);
  const mbr = { offset: 0, bytes: protectiveMbr(diskBytes / SECTOR_BYTES) };
  const primary = [mbr, fitted.header, { offset: entriesOffsetBytes, bytes: entries }];
  return { primary, backup: fitted.backup, partitions: decodePartitions({ header, entries }) };
}

function decodePartitions({ header, entries }: Gpt): Partition[] {
  const partitions: Partition[] = [];
  for (let index = 0; index < header.readUInt32LE(HEADER.entryCount); index++) {
    const entry = entries.subarray(index * header.readUInt32LE(HEADER.entrySize));
    if (entry.subarray(ENTRY.type, GUID_BYTES).every((byte) => byte === 0)) continue;
    const startBytes = getOffset(entry, ENTRY.firstLba);
    const endBytes = getOffset(entry, ENTRY.lastLba) + SECTOR_BYTES;
    if (endBytes <= startBytes || !Number.isSafeInteger(endBytes)) {
      throw damagedTable(`GPT partition ${index + 1} has an impossible end`);
    }
    partitions.push({
      number: index + 1,
      startBytes,
      sizeBytes: endBytes - startBytes,
      type: gptTypeName(decodeGuid(entry, ENTRY.type)),
      bootable: (entry.readBigUInt64LE(ENTRY.attributes) & BOOTABLE) !== 0n,
      name: entry.toString('utf16le', ENTRY.name, ENTRY.name + NAME_BYTES).replace(/\0.*/s, ''),
      guid: decodeGuid(entry, ENTRY.guid),
    });
  }
  return partitions;
}

/** The table whose header is at `offset`, or what is wrong with it. */
async function load(read: ReadAt, offset: number, sizeBytes: number): Promise<Gpt | string> {
  if (offset + SECTOR_BYTES > sizeBytes) return 'the GPT header is past the end';
  const header = asBuffer(await read(offset, SECTOR_BYTES));
  if (header.toString('latin1', 0, SIGNATURE.length) !== SIGNATURE) return `there is no GPT header at ${hex(offset)}`;
  const headerBytes = header.readUInt32LE(HEADER.size);
  if (headerBytes < HEADER_BYTES || headerBytes > SECTOR_BYTES) return `the GPT header claims ${headerBytes} bytes`;
  if (headerCrc(header) !== header.readUInt32LE(HEADER.crc)) return 'the GPT header fails its CRC';
  const [count, size] = [header.readUInt32LE(HEADER.entryCount), header.readUInt32LE(HEADER.entrySize)];
  if (count < 1 || size < ENTRY_BYTES || count * size > MAX_ENTRIES_BYTES) {
    return `the GPT claims ${count} entries of ${size} bytes`;
  }
  const [entriesAt, length] = [getOffset(header, HEADER.entriesLba), roundUp(count * size, SECTOR_BYTES)];
  if (entriesAt + length > sizeBytes) return 'the GPT entries are past the end';
  const entries = asBuffer(await read(entriesAt, length));
  if (crc32(entries.subarray(0, count * size)) === header.readUInt32LE(HEADER.entriesCrc)) return { header, entries };
  return `the GPT entries at ${hex(entriesAt)} fail their CRC (was a boot loader written over them?)`;
}

async function loadPrimary(read: ReadAt, sizeBytes: number): Promise<Gpt> {
  const gpt = await load(read, SECTOR_BYTES, sizeBytes);
  if (typeof gpt === 'string') throw damagedTable(gpt);
  return gpt;
}

/** Where the image's own backup lies, if it has a sound one. */
async function backupRanges({ header }: Gpt, read: ReadAt, sizeBytes: number): Promise<ByteRange[]> {
  const offset = getOffset(header, HEADER.otherLba);
  const backup = offset > SECTOR_BYTES ? await load(read, offset, sizeBytes) : 'none';
  return typeof backup === 'string' ? [] : [entriesRange(backup), { offset, length: SECTOR_BYTES }];
}

function entriesRange({ header, entries }: Gpt): ByteRange {
  return { offset: getOffset(header, HEADER.entriesLba), length: entries.length };
}

/** One of a disk's two tables. */
export interface GptCopy {
  readonly partitions: readonly Partition[];
  /** Where it says that the other one's header is. */
  readonly otherOffset: number;
}

/** The table whose header is at `offset`, or what is wrong with it. */
export async function readGptCopy(read: ReadAt, offset: number, sizeBytes: number): Promise<GptCopy | string> {
  const gpt = await load(read, offset, sizeBytes);
  if (typeof gpt === 'string') return gpt;
  if (getOffset(gpt.header, HEADER.ownLba) !== offset)
    return `the GPT header at ${hex(offset)} was made for another place`;
  try {
    return { partitions: decodePartitions(gpt), otherOffset: getOffset(gpt.header, HEADER.otherLba) };
  } catch (error) {
    return messageOf(error);
  }
}

/** Reads the primary table of a disk whose first sector announces a GPT. */
export async function readGpt(read: ReadAt, sizeBytes: number): Promise<PartitionTable> {
  const gpt = await loadPrimary(read, sizeBytes);
  const start = { offset: 0, length: 2 * SECTOR_BYTES };
  return {
    kind: 'gpt',
    diskId: decodeGuid(gpt.header, HEADER.diskGuid),
    partitions: decodePartitions(gpt),
    tableRanges: [start, entriesRange(gpt), ...(await backupRanges(gpt, read, sizeBytes))],
  };
}

/**
 * The sectors to lay over an image so that its GPT spans a disk of `diskBytes`: sectors 0 and 1, and a backup at the
 * end. The image's own backup is left where it is, with nothing pointing to it.
 */
export async function relocateGpt(read: ReadAt, imageBytes: number, diskBytes: number): Promise<GptSectors> {
  const mbr = imageBytes >= SECTOR_BYTES ? await read(0, SECTOR_BYTES) : undefined;
  if (!mbr || !announcesGpt(mbr)) throw badLayout('the image has no GPT to relocate', 'Remove "gpt: relocate".');
  const gpt = await loadPrimary(read, imageBytes);
  const ends = decodePartitions(gpt).map(({ startBytes, sizeBytes }) => startBytes + sizeBytes);
  const usedBytes = Math.max(entriesRange(gpt).offset + gpt.entries.length, ...ends);
  const neededBytes = usedBytes + gpt.entries.length + SECTOR_BYTES;
  if (neededBytes > diskBytes) {
    throw badLayout(
      `the image's partitions and backup GPT need ${neededBytes} bytes, but the disk has ${diskBytes}`,
      `Build the image for a disk of at most ${formatBytes(diskBytes)}.`,
    );
  }
  const { header, backup } = fitToDisk(gpt, diskBytes);
  return { primary: [{ offset: 0, bytes: protectiveMbr(diskBytes / SECTOR_BYTES, mbr) }, header], backup };
}
