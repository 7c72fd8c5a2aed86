/**
 * Keeps the ROM from starting a first stage, such as an SPL, while a later stage is rewritten without it.
 *
 * The first stage's header is disabled by inverting every bit, and inverted again at the end. That needs no file, so it
 * suits whatever build the board has, and a run that follows a cut finds the header and finishes the job.
 */
import { hasCode } from '../../../core/errors.js';
import { bootHeaderAt } from '../../../image/boot/header.js';
import { bytesPiece, type Piece, readPiece } from '../../../image/extents/piece.js';
import { overlaps, type Region } from '../../../image/extents/regions.js';
import { SOCS } from '../../../soc/chips.js';
import { unsuitable } from '../../../uboot/uboot.js';
import { isInRomsPlace, romSectors } from '../../plan/boot-headers.js';
import type { Layout } from '../../plan/layout.js';
import type { StoragePlan } from '../../plan/plan.js';
import { readBytes } from '../../read.js';
import type { StoredHeader } from '../medium.js';
import { loaderOffset } from '../named.js';
import { bootArea } from './boot-config.js';
import type { Card } from './card.js';

const READ_ATTEMPTS = 3;

/** The boot headers that the run writes itself, where the ROM looks. */
async function ownHeaders({ headers }: Layout): Promise<Piece[]> {
  const own: Piece[] = [];
  for (const header of headers) if (bootHeaderAt(await readPiece(header), 0)) own.push(header);
  return own;
}

async function readSector(card: Card, sector: Region): Promise<Buffer | undefined> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await readBytes(card.reader, sector);
    } catch (error) {
      if (!hasCode(error, 'read-failed') || attempt === READ_ATTEMPTS) throw error;
    }
  }
}

/** Undefined if this U-Boot cannot show the sectors, or could not write them. */
async function readHeaders(card: Card, sectors: readonly Region[]): Promise<StoredHeader[] | undefined> {
  if (!card.verifier || !card.access) return undefined;
  const found: StoredHeader[] = [];
  for (const sector of sectors) {
    // An SD card has no boot partitions.
    if (sector.area !== 'user' && !(await card.device.mmc?.select(sector.area))) continue;
    const bytes = await readSector(card, sector);
    if (!bytes) return undefined;
    const inverse = bytes.map((byte) => ~byte);
    const foundDisabled = bootHeaderAt(bytes, 0) === undefined;
    const [header, disabled] = foundDisabled ? [inverse, bytes] : [bytes, inverse];
    if (!bootHeaderAt(header, 0)) continue;
    const start = { write: 'boot header', area: sector.area, offset: sector.offset };
    found.push({ enabled: bytesPiece(start, header), disabled: bytesPiece(start, disabled), foundDisabled });
  }
  return found;
}

/** The headers that must be disabled while this run writes. Nothing is written here. */
export async function findStoredHeaders(
  card: Card,
  plan: StoragePlan,
  layout: Layout,
  warn: (text: string) => void,
): Promise<StoredHeader[]> {
  const own = await ownHeaders(layout);
  const firstStages = [
    ...own.map(({ write }) => write),
    ...layout.named.filter((write) => loaderOffset(write) !== undefined).map(({ name }) => name),
  ];
  const laterStage = plan.loaderWrites.find((name) => !firstStages.includes(name));
  if (laterStage === undefined) return [];
  const area = await bootArea(card, plan.bootConfig);
  if (own.some((header) => header.area === area)) return [];

  const socs = plan.socs.length > 0 ? plan.socs : SOCS;
  const sectors = romSectors(socs).filter(
    (sector) => (area ?? sector.area) === sector.area && !layout.headers.some((header) => overlaps(header, sector)),
  );
  const found = await readHeaders(card, sectors);
  const changeable = found?.filter(({ enabled }) => !layout.kept.some((range) => overlaps(range, enabled))) ?? [];
  if (changeable.length > 0 || firstStages.length > 0) return changeable;

  const selected = plan.sources.map(({ name }) => name);
  const firstStage = plan.spec.writes.find((write) => !selected.includes(write.name) && isInRomsPlace(write, socs));
  const risk = `a cut while "${laterStage}" is written would leave a board that neither boots nor returns to its ROM`;
  if (!found && firstStage) {
    throw unsuitable(
      `this U-Boot cannot show the stored boot header, so ${risk}`,
      `Nothing was written. Write the first stage too: --only ${[firstStage.name, ...selected].join(',')}`,
    );
  }
  if (!found) warn(`this U-Boot cannot show the stored boot header, so ${risk}`);
  else if (found.length > 0) warn(`"keep" protects the boot header, so ${risk}`);
  else if (firstStage) warn(`the board has no first stage, and will not boot until "${firstStage.name}" is written`);
  return [];
}
