/** MBR and GPT, read as U-Boot does (disk/part_dos.c, disk/part_efi.c). */
import { crc32 } from 'node:zlib';
import { roundUp, SECTOR_BYTES } from '../../core/bytes.js';
import type { Emmc } from '../emmc/emmc.js';

export interface Partition {
  readonly number: number;
  readonly name: string;
  readonly offset: number;
  readonly bytes: number;
}

/** A GPT whose checksums are right. */
export interface Gpt {
  readonly header: Buffer;
  readonly entries: Buffer;
}

type Read = (offset: number, bytes: number) => Buffer;

const MBR_ENTRIES = 446;
const PROTECTIVE = 0xee;
const EXTENDED = [0x05, 0x0f, 0x85];
const MAX_LOGICAL = 128;
const GPT = { size: 12, crc: 16, self: 24, other: 32, first: 40, last: 48, entries: 72, count: 80, entriesCrc: 88 };
const GPT_ENTRY_BYTES = 128;
const MAX_GPT_ENTRIES = 1024;

function sector(data: Buffer, at: number): number {
  return Number(data.readBigUInt64LE(at));
}

function mbrEntries(data: Buffer): { status: number; type: number; start: number; count: number }[] {
  return [0, 1, 2, 3].map((index) => {
    const entry = data.subarray(MBR_ENTRIES + 16 * index);
    const [status = 0, , , , type = 0] = entry;
    return { status, type, start: entry.readUInt32LE(8), count: entry.readUInt32LE(12) };
  });
}

export function isMbr(data: Buffer): boolean {
  return data.readUInt16BE(510) === 0x55aa && mbrEntries(data).every(({ status }) => status === 0 || status === 0x80);
}

function headerCrc(header: Buffer): number {
  return crc32(Buffer.from(header.subarray(0, header.readUInt32LE(GPT.size))).fill(0, GPT.crc, GPT.crc + 4));
}

/** The GPT whose header is in sector `at`, if it is valid for a disk of `diskBytes`. */
export function readGpt(read: Read, diskBytes: number, at = 1): Gpt | undefined {
  if ((at + 1) * SECTOR_BYTES > diskBytes) return undefined;
  const header = read(at * SECTOR_BYTES, SECTOR_BYTES);
  if (header.toString('latin1', 0, 8) !== 'EFI PART' || header.readUInt32LE(GPT.size) < 92) return undefined;
  if (headerCrc(header) !== header.readUInt32LE(GPT.crc) || sector(header, GPT.self) !== at) return undefined;
  if (Math.max(sector(header, GPT.first), sector(header, GPT.last)) > diskBytes / SECTOR_BYTES) return undefined;
  const offset = sector(header, GPT.entries) * SECTOR_BYTES;
  const count = header.readUInt32LE(GPT.count);
  if (count > MAX_GPT_ENTRIES || offset + count * GPT_ENTRY_BYTES > diskBytes) return undefined;
  const entries = read(offset, count * GPT_ENTRY_BYTES);
  return crc32(entries) === header.readUInt32LE(GPT.entriesCrc) ? { header, entries } : undefined;
}

/** The writes that store both copies of a GPT. The backup goes where the header says, unless `lastSector` is given. */
export function gptWrites({ header, entries }: Gpt, lastSector?: number): { offset: number; data: Buffer }[] {
  const padded = Buffer.concat([entries], roundUp(entries.length, SECTOR_BYTES));
  const other = lastSector ?? sector(header, GPT.other);
  const backupEntries = lastSector ? lastSector - padded.length / SECTOR_BYTES : sector(header, GPT.last) + 1;
  const backup = Buffer.from(header);
  backup.writeBigUInt64LE(BigInt.asUintN(64, BigInt(other)), GPT.self);
  backup.writeBigUInt64LE(1n, GPT.other);
  backup.writeBigUInt64LE(BigInt.asUintN(64, BigInt(backupEntries)), GPT.entries);
  backup.writeUInt32LE(headerCrc(backup), GPT.crc);
  return [
    { offset: SECTOR_BYTES, data: header },
    { offset: sector(header, GPT.entries) * SECTOR_BYTES, data: padded },
    { offset: backupEntries * SECTOR_BYTES, data: padded },
    { offset: other * SECTOR_BYTES, data: backup },
  ];
}

function gptPartitions({ entries }: Gpt): Partition[] {
  return Array.from({ length: entries.length / GPT_ENTRY_BYTES }, (_, index) => {
    const entry = entries.subarray(index * GPT_ENTRY_BYTES, (index + 1) * GPT_ENTRY_BYTES);
    if (entry.subarray(0, 16).every((byte) => byte === 0)) return [];
    const name = entry.toString('utf16le', 56).replace(/\0.*/s, '').slice(0, 31);
    const first = sector(entry, 32);
    const bytes = (sector(entry, 40) + 1 - first) * SECTOR_BYTES;
    return [{ number: index + 1, name, offset: first * SECTOR_BYTES, bytes }];
  }).flat();
}

function mbrPartitions(card: Emmc): Partition[] {
  const found: Partition[] = [];
  const add = (number: number, start: number, count: number): void => {
    const name = `mmcsd${String.fromCharCode('a'.charCodeAt(0) + card.mmc)}${number}`;
    if (count > 0) found.push({ number, name, offset: start * SECTOR_BYTES, bytes: count * SECTOR_BYTES });
  };
  const primary = mbrEntries(card.read('user', 0, SECTOR_BYTES));
  for (const [index, { type, start, count }] of primary.entries()) if (type !== 0) add(index + 1, start, count);

  const base = primary.find(({ type }) => EXTENDED.includes(type))?.start;
  for (let at = base, number = 5; base !== undefined && at !== undefined && number <= MAX_LOGICAL; number++) {
    if ((at + 1) * SECTOR_BYTES > card.size()) break;
    const record = card.read('user', at * SECTOR_BYTES, SECTOR_BYTES);
    const [data, link] = mbrEntries(record);
    if (!isMbr(record) || !data || !link) break;
    add(number, at + data.start, data.count);
    at = EXTENDED.includes(link.type) ? base + link.start : undefined;
  }
  return found;
}

/** The table of the user area. Having seen an MBR, U-Boot takes a GPT's protective one for it, until it sees none. */
export class PartitionTable {
  private hasSeenMbr = false;
  private insistsOnGpt = false;

  constructor(private readonly card: Emmc) {
    this.list();
  }

  /** `part set ... efi`. An MBR is not seen until `probeAgain`. */
  insistOnGpt(): void {
    this.hasSeenMbr = false;
    this.insistsOnGpt = true;
  }

  /** `part_init`, which runs when a device is named by its number, but not at `mmc dev`. */
  probeAgain(): void {
    this.insistsOnGpt = false;
  }

  /** Undefined where there is no table. */
  list(): Partition[] | undefined {
    const card = this.card;
    const first = card.read('user', 0, SECTOR_BYTES);
    const isProtective = mbrEntries(first).some(({ type }) => type === PROTECTIVE);
    this.hasSeenMbr = !this.insistsOnGpt && isMbr(first) && (this.hasSeenMbr || !isProtective);
    if (this.hasSeenMbr) return mbrPartitions(card);
    if (!isMbr(first)) return undefined;
    const read: Read = (offset, bytes) => card.read('user', offset, bytes);
    const gpt = readGpt(read, card.size()) ?? readGpt(read, card.size(), card.size() / SECTOR_BYTES - 1);
    return gpt ? gptPartitions(gpt) : [];
  }
}
