/** Checks a board's MBR, or both copies of its GPT, and holds its partitions against the recipe's. */
import { formatBytes, hex, SECTOR_BYTES } from '../../core/bytes.js';
import type { Region } from '../../image/extents/regions.js';
import { filesystemIn } from '../../image/filesystems/filesystems.js';
import { type GptCopy, readGptCopy } from '../../image/tables/gpt.js';
import { announcesGpt } from '../../image/tables/mbr.js';
import { tableOrDamage } from '../../image/tables/partition-table.js';
import type { Partition } from '../../image/tables/partitions.js';
import { sectorAt } from './disk.js';
import type { Examination } from './examination.js';
import type { Part } from './report.js';

const FIRST_SECTOR = sectorAt({ area: 'user', offset: 0 });
const REWRITE = 'Write the table again.';

export interface Tables {
  readonly parts: readonly Part[];
  /** The board's. Where it has lost some, the recipe's, so that their filesystems are looked at all the same. */
  readonly partitions: readonly Partition[];
}

export function regionOf({ startBytes, sizeBytes }: Partition): Region {
  return { area: 'user', offset: startBytes, length: sizeBytes };
}

export function partitionName({ number, name }: Partition): string {
  return name ? `partition ${number} ("${name}")` : `partition ${number}`;
}

function tablePart(name: string, offset: number, problem: string | undefined, detail: string): Part {
  return {
    name,
    ...sectorAt({ area: 'user', offset }),
    state: problem ? 'damaged' : 'sound',
    detail: problem ?? detail,
  };
}

export function tableFault({ notes, expected }: Examination, message: string, hint: string = REWRITE): void {
  notes.fault(
    'partition-table-damaged',
    message,
    hint,
    expected.rewrite([FIRST_SECTOR], { kind: 'disk-head', area: 'user', offset: 0 }),
  );
}

async function examineGpt(exam: Examination, isAnnounced: boolean, primary: GptCopy | string): Promise<Tables> {
  const { disk, notes } = exam;
  const lastSector = disk.sizes.user - SECTOR_BYTES;
  const backupOffset = typeof primary === 'string' ? lastSector : primary.otherOffset;
  const backup = await readGptCopy(disk.readerOf('user'), backupOffset, disk.sizes.user);
  const copyPart = (name: string, offset: number, copy: GptCopy | string): Part =>
    tablePart(name, offset, typeof copy === 'string' ? copy : undefined, 'its CRCs are right');
  const parts = [
    tablePart('protective MBR', 0, isAnnounced ? undefined : 'it is missing', 'announces a GPT'),
    copyPart('GPT', SECTOR_BYTES, primary),
    copyPart('backup GPT', Math.min(backupOffset, lastSector), backup),
  ];
  const fromLinux = 'Under Linux, "sgdisk -e" writes it afresh.';
  if (!isAnnounced) tableFault(exam, 'the GPT has lost its protective MBR, without which U-Boot and Linux ignore it');
  if (typeof primary === 'string') {
    const other = typeof backup === 'string' ? 'there is no backup at the end of the disk' : 'its backup is sound';
    tableFault(
      exam,
      `${primary}, and ${other}`,
      `Linux does not fall back on a backup, unless it is started with "gpt". ${REWRITE}`,
    );
  } else if (typeof backup === 'string') {
    notes.warn(
      'partition-table-damaged',
      `the backup GPT is lost: ${backup}`,
      `The board boots without it. ${fromLinux}`,
    );
  } else if (JSON.stringify(backup.partitions) !== JSON.stringify(primary.partitions)) {
    notes.warn('partition-table-damaged', 'the backup GPT lists other partitions than the GPT', fromLinux);
  }
  return { parts, partitions: [primary, backup].find((copy) => typeof copy !== 'string')?.partitions ?? [] };
}

async function readTables(exam: Examination): Promise<Tables> {
  const { disk, notes, expected } = exam;
  const [read, sizeBytes] = [disk.readerOf('user'), disk.sizes.user];
  const isAnnounced = announcesGpt(await disk.read(FIRST_SECTOR));
  const mbr = isAnnounced ? undefined : await tableOrDamage(read, sizeBytes);
  if (typeof mbr === 'object') {
    return { parts: [tablePart('MBR', 0, undefined, `disk id ${mbr.diskId}`)], partitions: mbr.partitions };
  }
  if (mbr !== undefined) {
    // The records of logical partitions lie between them, all over the disk.
    notes.fault('partition-table-damaged', mbr, REWRITE, expected.rewrite([FIRST_SECTOR]));
    return { parts: [tablePart('MBR', 0, mbr, '')], partitions: [] };
  }
  const primary = await readGptCopy(read, SECTOR_BYTES, sizeBytes);
  if (isAnnounced || typeof primary !== 'string') return examineGpt(exam, isAnnounced, primary);

  const needsNone = expected.pieces.length > 0 ? !expected.table : await filesystemIn(read, sizeBytes);
  if (needsNone) notes.note('partition-table-damaged', 'there is no partition table', 'None seems to be meant.');
  else tableFault(exam, 'there is no partition table');
  return { parts: needsNone ? [] : [tablePart('partition table', 0, 'there is none', '')], partitions: [] };
}

function layoutProblem(partitions: readonly Partition[], diskBytes: number): string | undefined {
  const inOrder = partitions.toSorted((a, b) => a.startBytes - b.startBytes);
  for (const [index, partition] of inOrder.entries()) {
    const [end, next] = [partition.startBytes + partition.sizeBytes, inOrder[index + 1]];
    if (end > diskBytes) return `${partitionName(partition)} ends ${formatBytes(end - diskBytes)} beyond the disk`;
    if (next && next.startBytes < end) return `${partitionName(partition)} overlaps ${partitionName(next)}`;
  }
  return partitions.length === 0 ? 'the table lists no partition' : undefined;
}

/** A running system may add partitions and grow them, but nothing else. */
function changeTo(wanted: Partition, found: Partition | undefined): string | undefined {
  if (!found) return 'is missing';
  if (found.startBytes !== wanted.startBytes)
    return `starts at ${hex(found.startBytes)}, not ${hex(wanted.startBytes)}`;
  if (found.sizeBytes < wanted.sizeBytes)
    return `has ${formatBytes(found.sizeBytes)}, not ${formatBytes(wanted.sizeBytes)}`;
  return found.name === wanted.name ? undefined : `is called "${found.name ?? ''}"`;
}

export async function examineTables(exam: Examination): Promise<Tables> {
  const { disk, notes, expected } = exam;
  const { parts, partitions } = await readTables(exam);
  const wanted = expected.table?.partitions ?? [];
  const isUsable = parts.length > 0 && parts.slice(0, 2).every(({ state }) => state === 'sound');
  if (!isUsable) return { parts, partitions: wanted.length > 0 ? wanted : partitions };

  const problems = [layoutProblem(partitions, disk.sizes.user) ?? []].flat();
  for (const each of wanted) {
    const found = partitions.find(({ number }) => number === each.number);
    const change = changeTo(each, found);
    if (change) problems.push(`the recipe's ${partitionName(each)} ${change}`);
    else if (found && (found.guid !== each.guid || found.bootable !== each.bootable || found.type !== each.type)) {
      const message = `${partitionName(each)} has another GUID, type or boot flag than in the recipe`;
      notes.warn('differs-from-recipe', message, 'That matters if U-Boot or Linux finds it by one of them.');
    }
  }
  for (const problem of problems) tableFault(exam, problem);
  return { parts, partitions: problems.length > 0 && wanted.length > 0 ? wanted : partitions };
}
