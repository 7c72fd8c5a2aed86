/** A run's writes to the eMMC or SD card. The commands for it, and its own precautions, are in mmc/. */
import { formatBytes } from '../../core/bytes.js';
import { type FlashlineError, RunError, UnitFailure } from '../../core/errors.js';
import { type Piece, split } from '../../image/extents/piece.js';
import { AREAS, endOf, overlaps, placeName } from '../../image/extents/regions.js';
import { storageMissing } from '../../uboot/mmc-device.js';
import { OFFSET_PATCH_LIMIT, unsuitable } from '../../uboot/uboot.js';
import type { Layout } from '../plan/layout.js';
import { IMAGINARY_DISK_BYTES, type StoragePlan } from '../plan/plan.js';
import type { Media } from './media.js';
import type { MediumWrites, RandomAccessWrites } from './medium.js';
import { applyBootConfig, checkBootConfig } from './mmc/boot-config.js';
import type { Card } from './mmc/card.js';
import { eraseZeros } from './mmc/erase.js';
import { findStoredHeaders } from './mmc/first-stage.js';
import { checkForWrap } from './mmc/wrap.js';

const CURRENT_UBOOT = 'Load a U-Boot from 2021.04 or later, best with the options in docs/flashing-u-boot.config.';

export function tooSmall(problem: string): RunError {
  return new RunError('storage-too-small', problem, {
    hint: 'Check that this recipe is for this board, and "storage.mmc".',
  });
}

export function checkAccess({ access, uboot }: Card, pieces: readonly Piece[]): void {
  const [first] = pieces;
  if (first && !access) {
    throw unsuitable(
      `this U-Boot can write only to partitions that it knows by name, and "${first.write}" needs an offset`,
      uboot.shell
        ? 'Its download buffer was not found. Set "storage.buffer" to its CONFIG_FASTBOOT_BUF_ADDR.'
        : CURRENT_UBOOT,
    );
  }
  const beyond =
    access === 'offset-patch' && pieces.find(({ area, offset }) => area !== 'user' || offset >= OFFSET_PATCH_LIMIT);
  if (beyond) {
    throw unsuitable(
      `the offset patch reaches only the first 2 GiB of the user area, and "${beyond.write}" needs ${placeName(beyond)}`,
      CURRENT_UBOOT,
    );
  }
}

/** Resolves with whether the user area's size is known. */
async function checkSizes(card: Card, layout: Layout, statedBytes: number | undefined): Promise<boolean> {
  let known = false;
  const regions = [...layout.writes.flatMap(({ claims }) => claims), ...layout.partitions];
  for (const area of AREAS) {
    const neededBytes = regions.reduce((end, region) => (region.area === area ? Math.max(end, endOf(region)) : end), 0);
    if (neededBytes === 0) continue;
    const bytes = (await card.sizeOf(area, neededBytes)) ?? (area === 'user' ? statedBytes : undefined);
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

export async function diskBytesFor(card: Card, plan: StoragePlan): Promise<number> {
  if (!plan.needsDiskSize) return IMAGINARY_DISK_BYTES;
  const bytes = (await card.sizeOf('user', Number.POSITIVE_INFINITY)) ?? plan.spec.device.sizeBytes;
  if (bytes !== undefined) return bytes;
  throw unsuitable(
    "a GPT needs the eMMC's exact size, which this U-Boot cannot tell",
    `Set "storage.size". Or: ${CURRENT_UBOOT}`,
  );
}

/** Where the user area must reach: to the last write, and to the end of each partition that the run makes or fills. */
function neededUserBytes(all: readonly Piece[], { partitions }: Layout): number {
  const pieces = all.filter(({ area }) => area === 'user');
  const writesTable = pieces.some(({ offset }) => offset === 0);
  const used = partitions.filter((partition) => writesTable || pieces.some((piece) => overlaps(piece, partition)));
  return [...pieces, ...used].reduce((end, region) => Math.max(end, endOf(region)), 0);
}

function writeFailure(piece: Piece, complaint: string, mayBePastEnd: boolean): FlashlineError {
  const message = `U-Boot could not write "${piece.write}" at ${placeName(piece)}: ${complaint}`;
  const details = { write: piece.write, area: piece.area, offset: piece.offset };
  if (!mayBePastEnd) {
    const hint = 'Flash the unit again. If it fails again, replace its eMMC.';
    return new UnitFailure('write-failed', message, { hint, details });
  }
  const hint =
    'This U-Boot cannot tell the size of the eMMC, which probably ends there. If it is large enough, it is worn out.';
  return new RunError('storage-too-small', message, { hint, details });
}

/** The card takes part even with no pieces: its boot settings and stored headers matter to writes by name too. */
export async function fitMmc({ card }: Media, plan: StoragePlan, layout: Layout): Promise<MediumWrites[]> {
  const { headers, kept, bootSectors } = layout;
  const body = layout.body.flatMap((piece) => split(piece, card.staging.pieceBytes));
  const pieces = [...body, ...headers];
  const fatEdits = layout.fatEdits.flatMap((piece) => split(piece, card.staging.pieceBytes));
  checkAccess(card, [...headers, ...body, ...fatEdits]);
  const isSizeKnown = await checkSizes(card, layout, plan.spec.device.sizeBytes);
  const writes: RandomAccessWrites = {
    kind: 'random-access',
    medium: card,
    body,
    headers,
    blanks: headers.toReversed().map((header) => ({ ...header, content: { kind: 'fill', byte: 0 } })),
    kept,
    writeFailure: (piece, complaint) => writeFailure(piece, complaint, !isSizeKnown && card.meter.methods.size > 0),
    check: (policy, reporter) =>
      checkBootConfig(card, plan.bootConfig, bootSectors, policy, (text) => reporter.warn(text)),
    findStoredHeaders: (reporter) => findStoredHeaders(card, plan, layout, (text) => reporter.warn(text)),
    configure: () => applyBootConfig(card, plan.bootConfig),
    async prepare(dirty, willReadBack, reporter) {
      if (willReadBack && card.isVerifiable()) {
        const scope = { pieces: body, dirty, neededBytes: neededUserBytes(pieces, layout) };
        for (const piece of await checkForWrap(card, scope)) dirty.add(piece);
      }
      reporter.step('erasing');
      return plan.spec.device.erase !== false && card.isVerifiable() ? eraseZeros(card, pieces, dirty) : undefined;
    },
  };
  if (fatEdits.length === 0) return [writes];
  // These sectors describe other files too, so they are kept from the markers and erases of `prepare`.
  const edits = { kind: writes.kind, medium: card, writeFailure: writes.writeFailure, body: fatEdits };
  return [writes, { ...edits, headers: [], blanks: [], kept: [] }];
}
