/** Checks the filesystem in each partition, as far as its first sectors tell. */

import { formatBytes, KiB } from '../../core/bytes.js';
import { readerFrom } from '../../image/extents/scanned-image.js';
import { type Health, hasSpareSuperblock, readHealth } from '../../image/filesystems/health.js';
import type { Partition } from '../../image/tables/partitions.js';
import type { Examination } from './examination.js';
import type { PartitionReport } from './report.js';
import { partitionName, regionOf, tableFault } from './tables.js';

/** The types of partition that always hold a FAT. */
const FAT_TYPES = ['fat12', 'fat16', 'fat32', 'efi', '0x04', '0x06', '0x0b'];
const HEAD_BYTES = 2 * KiB;
const REPAIR =
  'Writing it again loses its files. To get at them, take "flashline backup --partition", and run fsck on the copy.';

/** What the recipe puts in the partition. */
export function expectedHealth(
  { expected }: Pick<Examination, 'expected'>,
  { startBytes, sizeBytes }: Partition,
): Promise<Health | undefined> {
  return readHealth(readerFrom(expected.readUser, startBytes), sizeBytes);
}

export function healthOf(
  { disk }: Pick<Examination, 'disk'>,
  { startBytes, sizeBytes }: Partition,
): Promise<Health | undefined> {
  return readHealth(readerFrom(disk.readerOf('user'), startBytes), sizeBytes);
}

/** Why a partition without a filesystem should have one, if anything says so. */
async function signOfLoss(
  exam: Examination,
  partition: Partition,
  wanted: Health | undefined,
): Promise<string | undefined> {
  if (wanted) return `the superblock of its ${wanted.kind} is lost`;
  if (exam.expected.within({ ...regionOf(partition), length: HEAD_BYTES }).length > 0) return undefined;
  if (await hasSpareSuperblock(readerFrom(exam.disk.readerOf('user'), partition.startBytes), partition.sizeBytes))
    return 'the superblock of its ext filesystem is lost, but a spare one is left';
  const isRecipesOwn = exam.expected.table !== undefined;
  return !isRecipesOwn && FAT_TYPES.includes(partition.type) ? 'its type says FAT, but it holds none' : undefined;
}

export async function examinePartition(exam: Examination, partition: Partition): Promise<PartitionReport> {
  const { notes, expected } = exam;
  const [region, title] = [regionOf(partition), partitionName(partition)];
  const [health, wanted] = [await healthOf(exam, partition), await expectedHealth(exam, partition)];
  const report = (state: PartitionReport['state'], detail: string): PartitionReport => ({
    ...{ name: partition.name ?? '', number: partition.number, type: partition.type, ...region },
    ...{ filesystem: health?.kind ?? null, state, detail },
  });
  const damage = health ? health.damage : await signOfLoss(exam, partition, wanted);
  if (damage) {
    const message = `${health ? `the ${health.kind} in ` : ''}${title} is damaged: ${damage}`;
    if (damage === wanted?.damage) {
      notes.warn('filesystem-damaged', message, "So is the recipe's image, and writing it again would not help.");
    } else {
      notes.fault(
        'filesystem-damaged',
        message,
        REPAIR,
        expected.rewrite([{ ...region, length: HEAD_BYTES }], {
          kind: 'filesystem',
          area: 'user',
          offset: region.offset,
        }),
      );
      notes.damaged.push(region);
    }
    return report('damaged', damage);
  }
  if (!health) {
    notes.skip(`${title}: it holds no filesystem that flashline knows`);
    return report('unproven', 'no known filesystem');
  }
  if ((health.sizeBytes ?? 0) > region.length) {
    const sizes = `it has ${formatBytes(region.length)}, and its ${health.kind} ${formatBytes(health.sizeBytes ?? 0)}`;
    tableFault(exam, `${title} is too small: ${sizes}`);
    return report('damaged', 'it is larger than the partition');
  }
  notes.skip('the files in each filesystem, and so the kernel and its device tree');
  if (health.isDirty) {
    const hint = 'That is normal after a loss of power. Linux recovers it at the next mount.';
    notes.note('filesystem-damaged', `the ${health.kind} in ${title} was not unmounted`, hint);
  }
  const label = health.label === undefined ? '' : `"${health.label}", `;
  return report('sound', `${label}${health.isDirty ? 'not unmounted' : 'its superblock shows no damage'}`);
}
