/** Finds where a partition lies on the board. U-Boot's own list can be out of date, so the table is read if it can be. */
import { roundDown, roundUp, SECTOR_BYTES } from '../../../core/bytes.js';
import { MAX_SIZE_BYTES } from '../../../core/size.js';
import type { ReadAt } from '../../../image/extents/scanned-image.js';
import { tableOrDamage } from '../../../image/tables/partition-table.js';
import type { Partition } from '../../../image/tables/partitions.js';
import type { MmcCommands } from '../../../uboot/mmc.js';
import { RESULT_VARIABLE } from '../../../uboot/shell.js';
import type { NamedRegion } from '../../plan/table.js';
import { readBytes } from '../../read.js';
import type { Card } from './card.js';

/** Undefined if this U-Boot cannot show the table, or if it is damaged: U-Boot may then know its backup. */
async function readPartitions(card: Card): Promise<readonly Partition[] | undefined> {
  const first = await readBytes(card.reader, { area: 'user', offset: 0, length: SECTOR_BYTES });
  if (!first) return undefined;
  const read: ReadAt = async (offset, length) => {
    const start = roundDown(offset, SECTOR_BYTES);
    const end = roundUp(offset + length, SECTOR_BYTES);
    const bytes =
      end === SECTOR_BYTES ? first : await readBytes(card.reader, { area: 'user', offset: start, length: end - start });
    // Zeros make the table count as damaged.
    return bytes?.subarray(offset - start, offset - start + length) ?? Buffer.alloc(length);
  };
  const table = await tableOrDamage(read, (await card.sizeOf('user', Number.POSITIVE_INFINITY)) ?? MAX_SIZE_BYTES);
  return typeof table === 'string' ? undefined : (table?.partitions ?? []);
}

/** As U-Boot does, this takes a partition's number, its name in a GPT, or for an MBR a name such as `mmcsda1`. */
function isCalled({ number, name }: Partition, wanted: string, device: number): boolean {
  if (/^[1-9]\d*$/.test(wanted)) return number === Number(wanted);
  return wanted === (name ?? `mmcsd${String.fromCharCode('a'.charCodeAt(0) + device)}${number}`);
}

async function askUBoot(mmc: MmcCommands, name: string): Promise<NamedRegion | undefined> {
  // U-Boot tries a name as a number first, and reads a leading 0 as octal.
  if (name.startsWith('0')) return undefined;
  // This undoes mainline's memory of an MBR: see own-targets.ts.
  await mmc.shell.run(`part set mmc ${mmc.device} efi`);
  mmc.otherCommandTouched();
  if (!(await mmc.select('user'))) return undefined;
  const sectors = (what: string): Promise<number | undefined> =>
    mmc.shell.number(`part ${what} mmc ${mmc.device} ${name} ${RESULT_VARIABLE}`);
  const start = await sectors('start');
  const size = start === undefined ? undefined : await sectors('size');
  return start !== undefined && size
    ? { name, area: 'user', offset: start * SECTOR_BYTES, length: size * SECTOR_BYTES }
    : undefined;
}

/** Undefined if the board's table has no such partition, or if this U-Boot cannot tell. */
export async function locatePartition(card: Card, name: string): Promise<NamedRegion | undefined> {
  const { mmc } = card.device;
  if (!mmc) return undefined;
  const partitions = await readPartitions(card);
  if (!partitions) return askUBoot(mmc, name);
  const found = partitions.find((partition) => isCalled(partition, name, mmc.device));
  return found && { name, area: 'user', offset: found.startBytes, length: found.sizeBytes };
}

/** Those of `names` that can be located. */
export async function locatePartitions(card: Card, names: readonly string[]): Promise<NamedRegion[]> {
  const located: NamedRegion[] = [];
  for (const name of new Set(names)) {
    const found = await locatePartition(card, name);
    if (found) located.push(found);
  }
  return located;
}
