/** Reads the files that a recipe's writes name, once for all units. */
import { KiB, MiB, SECTOR_BYTES } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { checkPin, sha256Of } from '../../core/pin.js';
import type { OnProgress } from '../../core/reporter.js';
import { decodeText, readSmallFile } from '../../core/text-file.js';
import { startsFastbootByItself } from '../../image/boot/default-environment.js';
import { type BootHeader, bootHeaderAt, findBootHeader } from '../../image/boot/header.js';
import { mxsPartitionOffset } from '../../image/boot/mxs.js';
import { scanImage } from '../../image/extents/scan.js';
import { readerOf, type ScannedImage } from '../../image/extents/scanned-image.js';
import { readPartitionTable, tableOrDamage } from '../../image/tables/partition-table.js';
import type { PartitionTable } from '../../image/tables/partitions.js';
import { refuseServerReply, scanCheckedImage } from '../../image/wrong-file.js';
import type { EnvironmentContent, ImageContent, UnitImageContent, WriteSpec } from '../spec.js';

const HEADER_SEARCH_BYTES = 64 * KiB;
/** U-Boot, with its default environment, lies this close to the header that starts it. */
const LOADER_SEARCH_BYTES = 4 * MiB;

interface ImageSource extends ImageContent {
  readonly image: ScannedImage;
  /** The table of a whole-disk image. */
  readonly table: PartitionTable | undefined;
  /** The boot loader that the image is, or holds. */
  readonly loader: (BootHeader & { readonly sector: Uint8Array; readonly startsFastboot: boolean }) | undefined;
  /** What comes before the boot header, if the image starts the disk and has no table of its own. Otherwise 0. */
  readonly paddingBytes: number;
}

/** A write whose files have been read. A unit's own image waits for its unit: see unit-files.ts. */
export interface Source extends Omit<WriteSpec, 'content'> {
  readonly content:
    | ImageSource
    | UnitImageContent
    | (EnvironmentContent & { readonly text: string })
    | { readonly kind: 'fill'; readonly byte: number };
}

export interface SourceOptions {
  readonly cacheDir: string;
  readonly signal?: AbortSignal | undefined;
  readonly progressOf?: ((write: string) => OnProgress) | undefined;
}

/** Whether the write starts where a disk's partition table does. */
export function startsTheDisk(write: Pick<WriteSpec, 'area' | 'offset' | 'partition'>): boolean {
  return write.area === 'user' && write.offset === 0 && write.partition === undefined;
}

/** The same error, with the place in the recipe that led to it. */
export function located(origin: string, error: unknown): unknown {
  if (!(error instanceof InputError)) return error;
  const { code, message, hint, details } = error;
  return new InputError(code, `${origin}: ${message}`, { hint, ...(details && { details }), cause: error });
}

async function findLoader(image: ScannedImage): Promise<ImageSource['loader']> {
  const read = readerOf(image);
  const head = await read(0, HEADER_SEARCH_BYTES);
  const partition = mxsPartitionOffset(head);
  const inPartition = partition === undefined ? undefined : bootHeaderAt(await read(partition, SECTOR_BYTES), 0);
  const header = inPartition ? { kind: inPartition.kind, offset: partition ?? 0 } : findBootHeader(head);
  if (!header) return undefined;
  const body = await read(header.offset, Math.max(SECTOR_BYTES, Math.min(LOADER_SEARCH_BYTES, image.sizeBytes)));
  return {
    ...header,
    sector: Buffer.from(body.subarray(0, SECTOR_BYTES)),
    startsFastboot: startsFastbootByItself(body),
  };
}

/** How many bytes come before the boot header of an image that has no partition table. 0 for any other image. */
export async function paddingOf(image: ScannedImage): Promise<number> {
  const read = readerOf(image);
  if ((await tableOrDamage(read, image.sizeBytes)) !== undefined) return 0;
  return findBootHeader(await read(0, HEADER_SEARCH_BYTES))?.offset ?? 0;
}

/** Finds the partition table and the boot loader of an image. To the ROM, a file in a filesystem is neither. */
export async function examineImage(
  write: Omit<WriteSpec, 'content'>,
  content: ImageContent,
  image: ScannedImage,
): Promise<ImageSource> {
  const table =
    startsTheDisk(write) && !content.raw ? await readPartitionTable(readerOf(image), image.sizeBytes) : undefined;
  const paddingBytes = startsTheDisk(write) ? await paddingOf(image) : 0;
  const loader = write.fatPath === undefined ? await findLoader(image) : undefined;
  return { ...content, image, table, loader, paddingBytes };
}

async function openImage(write: WriteSpec, content: ImageContent, options: SourceOptions): Promise<ImageSource> {
  const scan = content.raw ? scanImage : scanCheckedImage;
  const asStored = { ...content, raw: true, bmap: false } as const;
  const image = await scan(write.fatPath === undefined ? content : asStored, {
    cacheDir: options.cacheDir,
    signal: options.signal,
    onProgress: options.progressOf?.(write.name),
  });
  try {
    checkPin(content.path, image.sha256, write.sha256);
    return await examineImage(write, content, image);
  } catch (error) {
    await image.close();
    throw error;
  }
}

export async function openSource(write: WriteSpec, options: SourceOptions): Promise<Source> {
  const { content } = write;
  try {
    if (content.kind === 'image') return { ...write, content: await openImage(write, content, options) };
    if (content.kind === 'fill' || content.kind === 'unit-image') return { ...write, content };
    const bytes = await readSmallFile('the environment', content.from, 16 * MiB);
    checkPin(content.from, sha256Of(bytes), write.sha256);
    const text = decodeText(bytes, content.from);
    refuseServerReply(content.from, text);
    return { ...write, content: { ...content, text } };
  } catch (error) {
    throw located(write.origin, error);
  }
}
