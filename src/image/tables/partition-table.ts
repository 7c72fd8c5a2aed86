/** Reads whichever partition table a disk or an image has. */
import { SECTOR_BYTES } from '../../core/bytes.js';
import { hasCode, messageOf } from '../../core/errors.js';
import type { ReadAt } from '../extents/scanned-image.js';
import { readGpt } from './gpt.js';
import { announcesGpt, readMbr } from './mbr.js';
import type { PartitionTable } from './partitions.js';

/** Resolves with undefined if there is no table, and rejects with `partition-table-damaged` for a broken one. */
export async function readPartitionTable(read: ReadAt, sizeBytes: number): Promise<PartitionTable | undefined> {
  if (sizeBytes < SECTOR_BYTES) return undefined;
  const sector = await read(0, SECTOR_BYTES);
  return announcesGpt(sector) ? readGpt(read, sizeBytes) : readMbr(sector, read, sizeBytes);
}

/** The same for callers that can do without the table: a broken one gives the message that says how. */
export function tableOrDamage(read: ReadAt, sizeBytes: number): Promise<PartitionTable | string | undefined> {
  return readPartitionTable(read, sizeBytes).catch((error: unknown) => {
    if (hasCode(error, 'partition-table-damaged')) return messageOf(error);
    throw error;
  });
}
