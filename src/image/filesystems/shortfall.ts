/** A plain image has no checksum, but its partition table or filesystem can show that its end is missing. */
import { formatBytes, MiB } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { type ReadAt, readerFrom, readerOf, type ScannedImage } from '../extents/scanned-image.js';
import { MAX_EXTENTS } from '../refusals.js';
import { tableOrDamage } from '../tables/partition-table.js';
import { extFreeRanges, readExtFilesystem } from './ext-filesystem.js';
import { declaredBytes } from './filesystems.js';

/** A build that trims an image may round its length up by this much. */
const TRIM_ROUNDING_BYTES = MiB;

/** Whether an ext filesystem, of which `heldBytes` are there, was trimmed after its last used block. */
async function isTrimmed(read: ReadAt, heldBytes: number): Promise<boolean> {
  const filesystem = await readExtFilesystem(read, heldBytes);
  if (!filesystem) return false;
  const free = await extFreeRanges(read, filesystem, MAX_EXTENTS);
  const last = typeof free === 'string' ? undefined : free.at(-1);
  if (!last || last.offset + last.length !== filesystem.sizeBytes) return false;
  return last.offset <= heldBytes && heldBytes - last.offset <= TRIM_ROUNDING_BYTES;
}

/**
 * Refuses an image that ends inside a filesystem, unless its bmap or that filesystem shows that it is meant to. Any
 * other shortfall gets only a note, since some builds leave out an empty last partition.
 */
export async function checkShortfall(image: ScannedImage, path: string): Promise<string[]> {
  const { sizeBytes } = image;
  const disk = readerOf(image);
  const table = await tableOrDamage(disk, sizeBytes);
  if (typeof table === 'string') return [table];
  const note = (what: string, endBytes: number): string[] => [
    `the image may be cut short: ${what} ends ${formatBytes(endBytes - sizeBytes)} after it`,
  ];
  const cut = table?.partitions.filter((each) => each.startBytes + each.sizeBytes > sizeBytes);

  for (const { startBytes, number } of cut ?? [{ startBytes: 0, number: undefined }]) {
    const [read, heldBytes] = [readerFrom(disk, startBytes), sizeBytes - startBytes];
    const endBytes = startBytes + ((await declaredBytes(read, heldBytes)) ?? 0);
    if (heldBytes <= 0 || endBytes <= sizeBytes) continue;
    const what = number === undefined ? 'its filesystem' : `the filesystem in partition ${number}`;
    const isLast = !cut?.some((other) => other.startBytes > startBytes);
    // A bmap that was used has vouched for the image's length.
    if (image.bmap !== undefined || (isLast && (await isTrimmed(read, heldBytes)))) return note(what, endBytes);
    throw new InputError(
      'image-damaged',
      `${path} is cut short: ${what} ends ${formatBytes(endBytes - sizeBytes)} after it`,
      { hint: 'Download, copy or build it again. If it is meant to end there, give it a bmap, or set "raw: true".' },
    );
  }
  const [first] = cut ?? [];
  return first ? note(`partition ${first.number}`, first.startBytes + first.sizeBytes) : [];
}
