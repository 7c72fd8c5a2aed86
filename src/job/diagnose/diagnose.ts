/** Explains a board's boot, in the order in which the ROM and U-Boot meet its storage. It writes nothing. */
import { hasCode, messageOf } from '../../core/errors.js';
import { contains, joinAdjacent, overlaps, placeName } from '../../image/extents/regions.js';
import type { Recipe } from '../../recipe/load.js';
import { SOCS } from '../../soc/chips.js';
import { bootArea } from '../../storage/media/mmc/boot-config.js';
import { tooSmall } from '../../storage/media/mmc.js';
import { IMAGINARY_DISK_BYTES } from '../../storage/plan/plan.js';
import { startsTheDisk } from '../../storage/plan/sources.js';
import { TABLE_WRITE } from '../../storage/spec.js';
import type { Plan } from '../plan.js';
import { valuesUsedBy } from '../unit-values.js';
import type { Visit } from '../visit.js';
import { examineBoot } from './boot.js';
import { examineWear, readClosed } from './chip.js';
import { type Comparison, compareWithRecipe } from './compare.js';
import { Disk } from './disk.js';
import { examineEnvironment } from './environment.js';
import type { Examination } from './examination.js';
import { Expected } from './expected.js';
import { examinePartition } from './filesystems.js';
import { Notes } from './notes.js';
import type { Diagnosis, Part, PartitionReport } from './report.js';
import { examineTables, partitionName } from './tables.js';

const NOT_COMPARED: Comparison = { writes: [], environments: [], proven: [] };

/** The writes to plan for a diagnosis: all but those that differ by unit, and files in FAT. */
export function comparableWrites({ storage }: Recipe): string[] {
  const shared = storage.writes.filter(
    (write) => valuesUsedBy(write).length === 0 && write.content.kind !== 'unit-image' && write.fatPath === undefined,
  );
  return [...(storage.table ? [TABLE_WRITE] : []), ...shared.map(({ name }) => name)];
}

/** A recipe that writes only to partitions by name may be for a board with NAND. */
export function needsDevice({ storage: { table, writes } }: Recipe): boolean {
  return table !== undefined || writes.length === 0 || writes.some(({ partition }) => partition === undefined);
}

async function expectedOn(
  { media: { card }, board }: Visit,
  { storage }: Plan,
  diskBytes: number | undefined,
): Promise<Expected> {
  const bytes = diskBytes ?? storage.spec.device.sizeBytes ?? IMAGINARY_DISK_BYTES;
  return Expected.on(card, storage, board.socs, bytes).catch((error: unknown) => {
    throw hasCode(error, 'partition-layout', 'image-too-large')
      ? tooSmall(`on this board, ${messageOf(error)}`)
      : error;
  });
}

/** A part without a checksum is judged by the recipe's bytes, where there are some. */
function afterComparing(part: Part, { proven }: Comparison, { expected, notes }: Examination): Part {
  if (part.state !== 'unproven') return part;
  if (notes.differing.some((sector) => overlaps(sector, part)))
    return { ...part, state: 'damaged', detail: 'it differs from the recipe' };
  const [stretches, pieces] = [joinAdjacent(proven), expected.within(part)];
  const isSame = pieces.length > 0 && pieces.every((piece) => stretches.some((stretch) => contains(stretch, piece)));
  if (isSame) return { ...part, state: 'sound', detail: "it equals the recipe's" };
  notes.skip(`whether ${part.name} at ${placeName(part)} is whole: ${part.detail}`);
  return part;
}

/** Lists what of the recipe cannot be held against this board. */
function skipUncompared({ recipe, writes }: Plan, { layout }: Expected, canCompare: boolean, notes: Notes): void {
  for (const { name } of recipe.storage.writes) {
    if (!writes.includes(name)) notes.skip(`whether "${name}" is as it was written: it differs by unit, or is a file`);
    else if (!canCompare) notes.skip(`whether "${name}" is as it was written: this U-Boot cannot compare`);
    else if (layout.named.some((write) => write.name === name))
      notes.skip(`whether "${name}" is as it was written: its partition was not found`);
  }
}

/** A whole-disk image is one write, so mending any part of it would also take a running system's files. */
function partitionsToKeep(writes: readonly string[], { layout }: Expected, notes: Notes): string[] {
  const disks = layout.writes.filter(({ name, source }) => writes.includes(name) && source && startsTheDisk(source));
  const needed = [...notes.damaged, ...notes.differing, ...layout.kept];
  return layout.partitions
    .filter((partition) => disks.some(({ claims }) => claims.some((claim) => overlaps(claim, partition))))
    .filter((partition) => !needed.some((region) => overlaps(region, partition)))
    .map(({ name }) => name);
}

export async function diagnose(visit: Visit, plan: Plan): Promise<Diagnosis> {
  const { board, media, chipId, uboot, reporter } = visit;
  const { card } = media;
  const notes = new Notes();
  reporter.step('reading the storage');
  const hab = board.usb?.rom?.hab;
  const isClosed = hab === undefined ? await readClosed(media, board.soc) : hab === 'closed';
  if (isClosed === undefined) notes.skip('whether the chip is closed');
  notes.skip('the boot switches and the boot fuses, which decide whether the ROM reads this device at all');
  const wear = await examineWear(media, notes);

  const disk = await Disk.open(card);
  const area = disk && disk.sizes.boot0 === undefined ? 'user' : await bootArea(card, {});
  const expected =
    (await notes.attempt('the recipe', () => expectedOn(visit, plan, disk?.sizes.user))) ??
    Expected.nothing(plan.storage);
  const socs = board.socs.length > 0 ? board.socs : SOCS;
  const exam: Examination | undefined = disk && { disk, mmc: card.device.number ?? 0, socs, expected, notes };
  if (!exam) {
    const hint =
      'It takes an eMMC or SD card, and a U-Boot with "mmc", "setexpr" and UCmd: see docs/flashing-u-boot.config.';
    notes.warn('unreadable', 'this U-Boot cannot show what the storage holds', hint);
    notes.skip('the boot loader, the partition table, the environment and the filesystems');
  }
  if (board.socs.length === 0)
    notes.skip('whether the boot loader is where this chip looks: name the chip, as "soc" in a recipe');

  const loaders = (exam && (await notes.attempt('the boot loader', () => examineBoot(exam, { area, isClosed })))) ?? [];
  const tables = exam && (await notes.attempt('the partition table', () => examineTables(exam)));
  const listed = tables?.partitions ?? [];
  if (exam && listed.length === 0) notes.skip('the filesystems: no partition is known');
  const partitions: PartitionReport[] = [];
  for (const partition of listed) {
    const report = exam && (await notes.attempt(partitionName(partition), () => examinePartition(exam, partition)));
    if (report) partitions.push(report);
  }

  const { verifier } = card;
  skipUncompared(plan, expected, verifier !== undefined, notes);
  if (plan.writes.length > 0) reporter.step('comparing with the recipe');
  const comparison = verifier
    ? await compareWithRecipe({ expected, notes, disk, verifier, loaders }, listed)
    : NOT_COMPARED;
  const around = {
    partitions: listed,
    occupied: [...loaders, ...partitions.filter(({ filesystem }) => filesystem !== null)],
    met: comparison.environments,
    address: card.reader?.address ?? 0,
  };
  const environment = exam && (await notes.attempt('the environment', () => examineEnvironment(exam, around)));

  const mend = notes.mend();
  return {
    board: {
      ...{ soc: board.soc?.id ?? null, chipId: chipId ?? null, closed: isClosed ?? null, uboot: uboot.version },
      storage: {
        mmc: card.device.number ?? null,
        areas: disk?.sizes ?? {},
        bootArea: area ?? null,
        wear: wear ?? null,
      },
      loaders: exam ? loaders.map((part) => afterComparing(part, comparison, exam)) : [],
      tables: tables?.parts ?? [],
      partitions,
      environment: environment ?? [],
      writes: comparison.writes,
    },
    findings: notes.findings,
    unchecked: notes.unchecked,
    mend: mend && { ...mend, keep: partitionsToKeep(mend.writes, expected, notes) },
  };
}
