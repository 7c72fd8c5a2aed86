/** A plain image has no checksum, but its partition table or filesystem can show that its end is missing. */
import { formatBytes } from '../../core/bytes.js';
import type { ReadAt } from '../extents/scanned-image.js';
import { tableOrDamage } from '../tables/partition-table.js';
import { readExtFilesystem } from './ext-filesystem.js';

/** A note if the image describes more than it holds. No refusal: some builds leave out an empty last partition. */
export async function shortfallNotes(read: ReadAt, sizeBytes: number): Promise<string[]> {
  const note = (what: string, endBytes: number): string[] =>
    endBytes > sizeBytes
      ? [`the image may be cut short: ${what} ends ${formatBytes(endBytes - sizeBytes)} after it`]
      : [];
  const table = await tableOrDamage(read, sizeBytes);
  if (typeof table === 'string') return [table];
  if (!table) return note('its filesystem', (await readExtFilesystem(read, sizeBytes))?.sizeBytes ?? 0);
  const cut = table.partitions.find((each) => each.startBytes + each.sizeBytes > sizeBytes);
  return cut ? note(`partition ${cut.number}`, cut.startBytes + cut.sizeBytes) : [];
}
