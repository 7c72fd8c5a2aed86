/** Fits a plan to the board in front of us, and refuses before any write what cannot be done safely on it. */
import { formatBytes } from '../core/bytes.js';
import { hasCode, messageOf, RunError } from '../core/errors.js';
import { type Piece, split } from '../image/extents/piece.js';
import type { Region } from '../image/extents/regions.js';
import { AREAS, endOf, placeName } from '../image/extents/regions.js';
import type { Soc } from '../soc/soc.js';
import { storageMissing } from '../uboot/mmc-device.js';
import { OFFSET_PATCH_LIMIT } from '../uboot/uboot.js';
import { locatePartition } from './media/mmc/locate-partition.js';
import type { Medium } from './media/mmc.js';
import { type NamedJob, prepareNamed } from './media/named.js';
import { type Layout, layOut } from './plan/layout.js';
import { IMAGINARY_DISK_BYTES, type StoragePlan } from './plan/plan.js';
import type { NamedRegion } from './plan/table.js';
import type { UnitValues } from './spec.js';

const CURRENT_UBOOT = 'Load a U-Boot from 2021.04 or later, best with the options in docs/flashing-u-boot.config.';

/** A layout in pieces that this board can take. */
export interface Fitted {
  readonly body: readonly Piece[];
  readonly headers: readonly Piece[];
  readonly bootSectors: readonly Region[];
  readonly named: readonly NamedJob[];
  readonly partitions: readonly Region[];
  readonly kept: readonly Region[];
  /** Whether U-Boot told the size of the user area, so that it is known to be enough. */
  readonly sizeKnown: boolean;
}

function unsuitable(problem: string, hint: string = CURRENT_UBOOT): RunError {
  return new RunError('uboot-unsuitable', problem, { hint });
}

function tooSmall(problem: string): RunError {
  return new RunError('storage-too-small', problem, {
    hint: 'Check that this recipe is for this board, and "storage.mmc".',
  });
}

function checkAccess({ access, uboot }: Medium, pieces: readonly Piece[]): void {
  const [first] = pieces;
  if (first && !access) {
    throw unsuitable(
      `this U-Boot can write only to partitions that it knows by name, and "${first.write}" needs an offset`,
      uboot.shell && 'Its download buffer was not found. Set "storage.buffer" to its CONFIG_FASTBOOT_BUF_ADDR.',
    );
  }
  const beyond =
    access === 'offset-patch' && pieces.find(({ area, offset }) => area !== 'user' || offset >= OFFSET_PATCH_LIMIT);
  if (beyond) {
    throw unsuitable(
      `the offset patch reaches only the first 2 GiB of the user area, and "${beyond.write}" needs ${placeName(beyond)}`,
    );
  }
}

/** Resolves with whether the user area's size is known. */
async function checkSizes(medium: Medium, layout: Layout, statedBytes: number | undefined): Promise<boolean> {
  let known = false;
  const regions = [...layout.writes.flatMap(({ claims }) => claims), ...layout.partitions];
  for (const area of AREAS) {
    const neededBytes = regions.reduce((end, region) => (region.area === area ? Math.max(end, endOf(region)) : end), 0);
    if (neededBytes === 0) continue;
    const bytes = (await medium.sizeOf(area, neededBytes)) ?? (area === 'user' ? statedBytes : undefined);
    if (bytes === 0 && area !== 'user') {
      throw storageMissing(` with a ${area} area`, 'An SD card has no boot partitions. Check "storage.mmc".');
    }
    if (bytes !== undefined && bytes < neededBytes) {
      const sizes = `${formatBytes(bytes)} (${bytes} bytes), and the recipe needs ${formatBytes(neededBytes)} (${neededBytes} bytes)`;
      throw tooSmall(`the eMMC's ${area} area holds ${sizes}`);
    }
    if (area === 'user') known = bytes !== undefined;
  }
  return known;
}

async function diskBytesFor(medium: Medium, plan: StoragePlan): Promise<number> {
  if (!plan.needsDiskSize) return IMAGINARY_DISK_BYTES;
  const bytes = (await medium.sizeOf('user', Number.POSITIVE_INFINITY)) ?? plan.spec.device.sizeBytes;
  if (bytes !== undefined) return bytes;
  throw unsuitable(
    "a GPT needs the eMMC's exact size, which this U-Boot cannot tell",
    `Set "storage.size". Or: ${CURRENT_UBOOT}`,
  );
}

export async function fitToBoard(
  medium: Medium,
  plan: StoragePlan,
  socs: readonly Soc[],
  unit: UnitValues,
): Promise<Fitted> {
  checkAccess(medium, plan.layout.body.slice(0, 1));
  const boardPartitions: NamedRegion[] = [];
  for (const name of new Set([...plan.layout.named.map(({ partition }) => partition), ...plan.layout.keptNames])) {
    const found = await locatePartition(medium, name);
    if (found) boardPartitions.push(found);
  }
  const diskBytes = await diskBytesFor(medium, plan);
  const layout = await layOut(plan, { socs, diskBytes, unit, boardPartitions }).catch((error: unknown) => {
    // All this passed on the imaginary disk.
    const lacksRoom = hasCode(error, 'partition-layout', 'image-too-large');
    throw lacksRoom ? tooSmall(`on this board, ${messageOf(error)}`) : error;
  });

  const [keptName] = layout.keptNames;
  const [byName] = layout.named;
  if ((keptName !== undefined && layout.body.length > 0) || (byName && layout.kept.length > 0)) {
    throw unsuitable(
      `this U-Boot cannot tell where partition "${keptName ?? byName?.partition}" lies, so "keep" cannot be honoured`,
      'Check the name, give offsets instead, or load a U-Boot with CONFIG_CMD_PART and CONFIG_FASTBOOT_UUU_SUPPORT.',
    );
  }
  const body = layout.body.flatMap((piece) => split(piece, medium.staging.pieceBytes));
  checkAccess(medium, [...layout.headers, ...body]);
  const named: NamedJob[] = [];
  for (const write of layout.named) named.push(await prepareNamed(medium, write));
  const sizeKnown = await checkSizes(medium, layout, plan.spec.device.sizeBytes);
  const { headers, bootSectors, partitions, kept } = layout;
  return { body, headers, bootSectors, named, partitions, kept, sizeKnown };
}
