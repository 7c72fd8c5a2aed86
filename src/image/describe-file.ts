/** Works out what a file is: a bmap, a U-Boot environment, a boot loader, or an image and what it holds. */
import { KiB, MiB } from '../core/bytes.js';
import { readTextFile } from '../core/text-file.js';
import { type BootImageDescription, describeBootImage } from './boot/describe.js';
import { type BootHeader, findBootHeader } from './boot/header.js';
import { MAX_ENVIRONMENT_BYTES, parseEnvironment } from './environment.js';
import { type ImageSource, MAX_BMAP_BYTES, type ScanOptions, scanImage } from './extents/scan.js';
import { type Extent, type ReadAt, readerFrom, readerOf, type ScannedImage } from './extents/scanned-image.js';
import { type Filesystem, filesystemIn } from './filesystems/filesystems.js';
import { parseBmap } from './packing/bmap.js';
import { SourceFile } from './source-file.js';
import { tableOrDamage } from './tables/partition-table.js';
import type { Partition, PartitionTable } from './tables/partitions.js';
import { isBmap, scanCheckedImage } from './wrong-file.js';

const HEAD_BYTES = 64 * KiB;
const MAX_BOOT_LOADER_BYTES = 64 * MiB;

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
  return isBmap(await SourceFile.with('the file', path, (file) => file.read(0, 4 * KiB)));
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
  const image = await (source.raw ? scanImage : scanCheckedImage)(source, options);
  return describeImage(image, path).finally(() => image.close());
}
