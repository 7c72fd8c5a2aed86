/** Works out what a file is: a bmap, a U-Boot environment, a boot loader, or an image and what it holds. */
import { KiB, MiB } from '../core/bytes.js';
import { readTextFile } from '../core/text-file.js';
import { parseBmap } from './bmap.js';
import { type BootImageDescription, describeBootImage } from './boot/describe.js';
import { type BootHeader, findBootHeader } from './boot/header.js';
import { MAX_ENVIRONMENT_BYTES, parseEnvironment } from './environment.js';
import { readExtFilesystem } from './ext-filesystem.js';
import { fileReader } from './extent-reader.js';
import { tableOrDamage } from './partition-table.js';
import type { Partition, PartitionTable } from './partitions.js';
import { type ImageSource, MAX_BMAP_BYTES, type ScanOptions, scanImage } from './scan.js';
import { asBuffer, type Extent, type ReadAt, readerFrom, readerOf, type ScannedImage } from './scanned-image.js';
import { SourceFile } from './source-file.js';

const HEAD_BYTES = 64 * KiB;
const MAX_BOOT_LOADER_BYTES = 64 * MiB;

/** Filesystems other than ext, by a text at an offset. */
const SIGNATURES: ReadonlyArray<readonly [kind: string, offset: number, text: string]> = [
  ['fat12', 0x36, 'FAT12'],
  ['fat16', 0x36, 'FAT16'],
  ['fat32', 0x52, 'FAT32'],
  ['exfat', 3, 'EXFAT'],
  ['squashfs', 0, 'hsqs'],
  ['erofs', KiB, '\xe2\xe1\xf5\xe0'],
  ['f2fs', KiB, '\x10\x20\xf5\xf2'],
  ['ubi', 0, 'UBI#'],
];

/** A filesystem that was recognised. */
export interface Filesystem {
  readonly kind: string;
  readonly label?: string;
}

/** A partition table, with the filesystem in each partition. */
export interface DiskTable extends Pick<PartitionTable, 'kind' | 'diskId'> {
  readonly partitions: readonly (Partition & { readonly filesystem: Filesystem | undefined })[];
}

/** What the unpacked bytes are. */
export type Content =
  | { readonly kind: 'disk'; readonly table: DiskTable; readonly bootHeader: BootHeader | undefined }
  | { readonly kind: 'filesystem'; readonly filesystem: Filesystem }
  | { readonly kind: 'boot-loader'; readonly boot: BootImageDescription }
  | { readonly kind: 'environment'; readonly redundant: boolean; readonly variables: Record<string, string> }
  | { readonly kind: 'data'; readonly bootHeader: BootHeader | undefined };

/** Anything that can be written to a board. The byte counts are of whole sectors. */
export type ImageDescription = Content &
  Pick<ScannedImage, 'format' | 'sizeBytes' | 'sha256' | 'bmap' | 'notes'> & {
    readonly dataBytes: number;
    readonly zeroBytes: number;
    readonly unusedBytes: number;
    /** The data as it is sent to a U-Boot that can inflate it. */
    readonly compressedBytes: number;
  };

/** A block map. */
export interface BmapDescription {
  readonly kind: 'bmap';
  readonly version: string;
  readonly imageBytes: number;
  readonly mappedBytes: number;
  readonly ranges: number;
  /** False if it has none, and so would not be used. */
  readonly checksums: string | false;
}

/** The filesystem at the start of the `sizeBytes` that `read` reads, if it is one that we know. */
export async function filesystemIn(read: ReadAt, sizeBytes: number): Promise<Filesystem | undefined> {
  const ext = await readExtFilesystem(read, sizeBytes);
  if (ext) return { kind: ext.kind, ...(ext.label !== '' && { label: ext.label }) };
  const head = asBuffer(await read(0, 2 * KiB)).toString('latin1');
  const kind = SIGNATURES.find(([, offset, text]) => head.startsWith(text, offset))?.[0];
  return kind === undefined ? undefined : { kind };
}

async function diskTable({ kind, diskId, partitions }: PartitionTable, read: ReadAt): Promise<DiskTable> {
  const described: DiskTable['partitions'][number][] = [];
  for (const partition of partitions) {
    const filesystem = await filesystemIn(readerFrom(read, partition.startBytes), partition.sizeBytes);
    described.push({ ...partition, filesystem });
  }
  return { kind, diskId, partitions: described };
}

async function contentOf(read: ReadAt, sizeBytes: number, path: string): Promise<Content> {
  const bootHeader = findBootHeader(await read(0, Math.min(sizeBytes, HEAD_BYTES)));
  const table = await tableOrDamage(read, sizeBytes);
  if (typeof table === 'object') return { kind: 'disk', table: await diskTable(table, read), bootHeader };
  const filesystem = bootHeader ? undefined : await filesystemIn(read, sizeBytes);
  if (filesystem) return { kind: 'filesystem', filesystem };
  if (table !== undefined || sizeBytes > MAX_BOOT_LOADER_BYTES) return { kind: 'data', bootHeader };
  const bytes = await read(0, sizeBytes);
  const stored = sizeBytes <= MAX_ENVIRONMENT_BYTES ? parseEnvironment(bytes) : undefined;
  if (stored)
    return { kind: 'environment', redundant: stored.redundant, variables: Object.fromEntries(stored.variables) };
  const boot = describeBootImage(bytes, path);
  return boot ? { kind: 'boot-loader', boot } : { kind: 'data', bootHeader };
}

async function describeImage(image: ScannedImage, path: string): Promise<ImageDescription> {
  const { format, sizeBytes, sha256, bmap, notes, extents } = image;
  const total = (kind: Extent['kind']): number =>
    extents.reduce((sum, extent) => sum + (extent.kind === kind ? extent.length : 0), 0);
  return {
    ...(await contentOf(readerOf(image), sizeBytes, path)),
    ...{ format, sizeBytes, sha256, bmap, notes },
    dataBytes: total('data'),
    zeroBytes: total('zeros'),
    unusedBytes: total('unused'),
    compressedBytes: extents.reduce(
      (sum, each) => sum + (each.kind === 'data' ? (each.gzipBytes ?? each.length) : 0),
      0,
    ),
  };
}

async function looksLikeBmap(path: string): Promise<boolean> {
  const file = await SourceFile.open('the file', path);
  const head = Buffer.alloc(4 * KiB);
  await fileReader(file.fd)(head, 0).finally(() => file.close());
  // Dropping the zeros makes UTF-16 look like ASCII.
  return /^[^<]{0,8}<(\?xml.*<)?bmap\s/s.test(head.toString('latin1').replaceAll('\0', ''));
}

/** Reads the file as `scanImage` does, and refuses what that refuses. */
export async function describeFile(
  source: ImageSource,
  options: ScanOptions,
): Promise<ImageDescription | BmapDescription> {
  const { path } = source;
  if (!source.raw && (await looksLikeBmap(path))) {
    const { version, imageBytes, ranges, algorithm, checkable } = parseBmap(
      await readTextFile('the bmap', path, MAX_BMAP_BYTES),
      path,
    );
    const mappedBytes = ranges.reduce((sum, { length }) => sum + length, 0);
    return { kind: 'bmap', version, imageBytes, mappedBytes, ranges: ranges.length, checksums: checkable && algorithm };
  }
  const image = await scanImage(source, options);
  return describeImage(image, path).finally(() => image.close());
}
