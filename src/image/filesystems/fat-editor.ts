/**
 * Works out which sectors of a FAT filesystem change when files are put into it. It writes nothing, reads as few
 * sectors as it can, and never reads a file's content. The same filesystem and files always give the same sectors.
 */
import { formatBytes, roundDown, SECTOR_BYTES } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import type { ByteRange, ReadAt } from '../extents/scanned-image.js';
import { type FatGeometry, FIRST_CLUSTER, fatGeometry } from './fat-geometry.js';
import { ATTRIBUTES, DELETED, ENTRY, ENTRY_BYTES, entriesFor, namesOf, shortEntry } from './fat-names.js';

const FREE = 0;
/** Stands for the root folder, as it does in a `..` entry. */
const ROOT = 0;
/** A chain ends with one of a table's 8 highest values. U-Boot takes the 8 below those for no cluster either. */
const END_MARKS = 8;
const RESERVED_MARKS = 16;
const INFO = { signature: 0x4161_5252, freeCount: 488, unknown: 0xffff_ffff } as const;

interface Entry {
  readonly offset: number;
  readonly names: readonly string[];
  readonly isFolder: boolean;
  readonly cluster: number;
  readonly size: number;
}

export interface ChangedSectors {
  readonly offset: number;
  readonly bytes: Buffer;
}

function unusable(problem: string, hint: string): InputError {
  return new InputError('filesystem-unusable', problem, { hint });
}

function full(problem: string): InputError {
  return new InputError('image-too-large', problem, { hint: 'Make the filesystem larger, or take a file out of it.' });
}

export class FatEditor {
  /** By offset. A sector of a new folder has no `original`. */
  private readonly sectors = new Map<number, { readonly original?: Buffer; readonly bytes: Buffer }>();
  /** The highest value of a table entry. FAT32 uses 28 bits. */
  private readonly endMark: number;

  private constructor(
    private readonly read: ReadAt,
    private readonly geometry: FatGeometry,
    private readonly place: string,
  ) {
    this.endMark = 2 ** Math.min(geometry.bits, 28) - 1;
  }

  /** `read` reads a partition of `sizeBytes`, which messages call `place`. */
  static async open(read: ReadAt, sizeBytes: number, place: string): Promise<FatEditor> {
    const geometry = fatGeometry(Buffer.from(await read(0, SECTOR_BYTES)));
    if (!geometry) {
      throw unusable(
        `${place} holds no FAT filesystem`,
        'Write an image from mkfs.fat to it. For a file in ext4, use a "put" step.',
      );
    }
    if (geometry.sizeBytes > sizeBytes)
      throw unusable(`${place} is smaller than the FAT filesystem in it`, 'Write a filesystem that fits.');
    return new FatEditor(read, geometry, place);
  }

  /** The length of the file at `path`, if there is one. */
  async sizeOf(path: string): Promise<number | undefined> {
    let entry: Entry | undefined;
    for (const name of path.slice(1).split('/')) {
      if (entry && !entry.isFolder) return undefined;
      entry = await this.find(entry?.cluster ?? ROOT, name);
      if (!entry) return undefined;
    }
    return entry?.isFolder ? undefined : entry?.size;
  }

  /** Makes or replaces the file, and makes its folders. Resolves with the whole clusters where its `size` bytes go. */
  async put(path: string, size: number): Promise<ByteRange[]> {
    const names = path.slice(1).split('/');
    const fileName = names.pop() ?? '';
    let folder = ROOT;
    for (const name of names) {
      const entry = await this.find(folder, name);
      if (entry && !entry.isFolder) throw unusable(`"${name}" is a file in ${this.place}`, 'Choose another "path".');
      folder = entry?.cluster ?? (await this.makeFolder(folder, name));
    }
    const old = await this.find(folder, fileName);
    if (old?.isFolder) throw unusable(`${path} is a folder in ${this.place}`, 'Name the file itself in "path".');
    const offset = old?.offset ?? (await this.addEntry(folder, fileName, ATTRIBUTES.archive));
    const { clusterBytes } = this.geometry;
    const chain = await this.resize(old?.cluster ? await this.chain(old.cluster) : [], Math.ceil(size / clusterBytes));
    await this.setCluster(offset, chain[0] ?? FREE);
    await this.setNumber(offset + ENTRY.size, 4, size);

    const ranges: { offset: number; length: number }[] = [];
    for (const start of chain.map((cluster) => this.offsetOf(cluster))) {
      const last = ranges.at(-1);
      if (last && last.offset + last.length === start) last.length += clusterBytes;
      else ranges.push({ offset: start, length: clusterBytes });
    }
    return ranges;
  }

  /** In an order in which nothing points to what has not been written yet: new folders, the tables, and then entries. */
  changes(): ChangedSectors[] {
    const { tableOffset, tableBytes, tableCount } = this.geometry;
    const changed = [...this.sectors]
      .filter(([, { original, bytes }]) => !original?.equals(bytes))
      .flatMap(([offset, { original, bytes }]) => {
        const copies = offset >= tableOffset && offset < tableOffset + tableBytes ? tableCount : 1;
        const rank = original ? 1 : 0;
        return Array.from({ length: copies }, (_, copy) => ({ offset: offset + copy * tableBytes, bytes, rank }));
      })
      .sort((a, b) => a.rank - b.rank || a.offset - b.offset);
    const runs: { offset: number; parts: Buffer[] }[] = [];
    for (const { offset, bytes } of changed) {
      const last = runs.at(-1);
      if (last && last.offset + last.parts.length * SECTOR_BYTES === offset) last.parts.push(bytes);
      else runs.push({ offset, parts: [bytes] });
    }
    return runs.map(({ offset, parts }) => ({ offset, bytes: Buffer.concat(parts) }));
  }

  /** The bytes from `offset` to the end of its sector. Changing them changes the filesystem. */
  private async at(offset: number): Promise<Buffer> {
    const start = roundDown(offset, SECTOR_BYTES);
    let sector = this.sectors.get(start);
    if (!sector) {
      const original = Buffer.from(await this.read(start, SECTOR_BYTES));
      sector = { original, bytes: Buffer.from(original) };
      this.sectors.set(start, sector);
    }
    return sector.bytes.subarray(offset - start);
  }

  /** Byte by byte, since an entry of FAT12's table can lie in two sectors. */
  private async number(offset: number, length: number): Promise<number> {
    let value = 0;
    for (let index = 0; index < length; index++) value += (await this.at(offset + index)).readUInt8() * 256 ** index;
    return value;
  }

  private async setNumber(offset: number, length: number, value: number): Promise<void> {
    for (let index = 0; index < length; index++)
      (await this.at(offset + index)).writeUInt8(Math.floor(value / 256 ** index) % 256);
  }

  /** The word of the table that holds a cluster's entry, and what the entry's lowest bit is worth in it. */
  private wordOf(cluster: number): { offset: number; length: number; scale: number } {
    const { bits, tableOffset } = this.geometry;
    const bit = cluster * bits;
    return { offset: tableOffset + Math.floor(bit / 8), length: Math.ceil(bits / 8), scale: 2 ** (bit % 8) };
  }

  private async next(cluster: number): Promise<number> {
    const { offset, length, scale } = this.wordOf(cluster);
    return Math.floor((await this.number(offset, length)) / scale) % (this.endMark + 1);
  }

  private async setNext(cluster: number, next: number): Promise<void> {
    const { offset, length, scale } = this.wordOf(cluster);
    const change = (next - (await this.next(cluster))) * scale;
    await this.setNumber(offset, length, (await this.number(offset, length)) + change);
  }

  private offsetOf(cluster: number): number {
    return this.geometry.dataOffset + (cluster - FIRST_CLUSTER) * this.geometry.clusterBytes;
  }

  private async chain(first: number): Promise<number[]> {
    const chain = new Set<number>();
    let cluster = first;
    do {
      if (cluster < FIRST_CLUSTER || cluster > this.geometry.lastCluster || chain.has(cluster))
        throw unusable(
          `the FAT filesystem in ${this.place} is damaged`,
          'Write a sound image to it. fsck.fat checks one.',
        );
      chain.add(cluster);
      cluster = await this.next(cluster);
    } while (cluster <= this.endMark - END_MARKS);
    return [...chain];
  }

  /** New clusters come from the end, where the table is blank, and so is quick to read from a board. */
  private async resize(old: readonly number[], count: number): Promise<number[]> {
    if (old.length === count) return [...old];
    const { lastCluster, clusterBytes, infoOffset } = this.geometry;
    const added: number[] = [];
    for (
      let cluster = Math.min(lastCluster, this.endMark - RESERVED_MARKS);
      old.length + added.length < count;
      cluster--
    ) {
      if (cluster < FIRST_CLUSTER) {
        const lackingBytes = (count - old.length - added.length) * clusterBytes;
        throw full(`the FAT filesystem in ${this.place} is too full, by ${formatBytes(lackingBytes)}`);
      }
      if ((await this.next(cluster)) === FREE) added.push(cluster);
    }
    const chain = [...old.slice(0, count), ...added.reverse()];
    for (const [index, cluster] of chain.entries()) await this.setNext(cluster, chain[index + 1] ?? this.endMark);
    for (const cluster of old.slice(count)) await this.setNext(cluster, FREE);

    if (infoOffset !== undefined && (await this.number(infoOffset, 4)) === INFO.signature) {
      const free = await this.number(infoOffset + INFO.freeCount, 4);
      const left = free + old.length - count;
      await this.setNumber(infoOffset + INFO.freeCount, 4, free > lastCluster || left < 0 ? INFO.unknown : left);
    }
    return chain;
  }

  /** Adds a blank cluster to a folder's chain, and resolves with it. */
  private async grow(chain: readonly number[]): Promise<number> {
    const cluster = (await this.resize(chain, chain.length + 1)).at(-1) ?? FREE;
    for (let at = 0; at < this.geometry.clusterBytes; at += SECTOR_BYTES)
      this.sectors.set(this.offsetOf(cluster) + at, { bytes: Buffer.alloc(SECTOR_BYTES) });
    return cluster;
  }

  /** Undefined for the root folder of FAT12 and FAT16, which has a fixed place. */
  private async chainOfFolder(folder: number): Promise<number[] | undefined> {
    return folder === ROOT && this.geometry.bits !== 32 ? undefined : this.chain(folder || this.geometry.rootCluster);
  }

  /** The offset of each entry that the folder has room for. */
  private async slots(folder: number): Promise<number[]> {
    const { rootOffset, dataOffset, clusterBytes } = this.geometry;
    const within = (offset: number, length: number): number[] =>
      Array.from({ length: length / ENTRY_BYTES }, (_, index) => offset + index * ENTRY_BYTES);
    const chain = await this.chainOfFolder(folder);
    return (
      chain?.flatMap((each) => within(this.offsetOf(each), clusterBytes)) ?? within(rootOffset, dataOffset - rootOffset)
    );
  }

  /** `used` counts the slots up to the last that is in use. */
  private async list(folder: number): Promise<{ entries: Entry[]; used: number }> {
    const entries: Entry[] = [];
    let longName: Buffer[] = [];
    let used = 0;
    for (const [index, offset] of (await this.slots(folder)).entries()) {
      const bytes = await this.at(offset);
      if (bytes[0] === 0) break;
      if (bytes[0] === DELETED) continue;
      used = index + 1;
      const attributes = bytes.readUInt8(ENTRY.attributes);
      if (attributes === ATTRIBUTES.longName) {
        longName.push(bytes);
        continue;
      }
      if (!(attributes & ATTRIBUTES.label)) {
        const high = this.geometry.bits === 32 ? bytes.readUInt16LE(ENTRY.clusterHigh) : 0;
        const [cluster, size] = [high * 0x10000 + bytes.readUInt16LE(ENTRY.clusterLow), bytes.readUInt32LE(ENTRY.size)];
        const isFolder = (attributes & ATTRIBUTES.folder) !== 0;
        entries.push({ offset, names: namesOf(bytes, longName), isFolder, cluster, size });
      }
      longName = [];
    }
    return { entries, used };
  }

  private async find(folder: number, name: string): Promise<Entry | undefined> {
    return (await this.list(folder)).entries.find(({ names }) => names.includes(name.toUpperCase()));
  }

  /** Resolves with the offset of the new short entry. */
  private async addEntry(folder: number, name: string, attributes: number): Promise<number> {
    const { entries, used } = await this.list(folder);
    const added = entriesFor(
      name,
      attributes,
      entries.flatMap(({ names }) => names),
    );
    while ((await this.slots(folder)).length < used + added.length) {
      const chain = await this.chainOfFolder(folder);
      if (!chain) throw full(`the root folder of ${this.place} has no room for "${name}"`);
      await this.grow(chain);
    }
    const slots = (await this.slots(folder)).slice(used, used + added.length + 1);
    // The slot after the new entries marks the folder's end, and may hold anything until then.
    for (const [index, offset] of slots.entries()) (await this.at(offset)).set(added[index] ?? [0]);
    return slots[added.length - 1] ?? 0;
  }

  private async setCluster(entryOffset: number, cluster: number): Promise<void> {
    await this.setNumber(entryOffset + ENTRY.clusterHigh, 2, Math.floor(cluster / 0x10000));
    await this.setNumber(entryOffset + ENTRY.clusterLow, 2, cluster);
  }

  private async makeFolder(parent: number, name: string): Promise<number> {
    const cluster = await this.grow([]);
    for (const [index, target] of [cluster, parent].entries()) {
      const offset = this.offsetOf(cluster) + index * ENTRY_BYTES;
      (await this.at(offset)).set(shortEntry('.'.repeat(index + 1), '', ATTRIBUTES.folder));
      await this.setCluster(offset, target);
    }
    await this.setCluster(await this.addEntry(parent, name, ATTRIBUTES.folder), cluster);
    return cluster;
  }
}
