/** Lays a recipe's writes out on one disk. Planning does this for an imaginary unit, and flashing for the real one. */
import { SECTOR_BYTES } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { MAX_SIZE_BYTES } from '../../core/size.js';
import { suggest } from '../../core/suggest.js';
import { type Piece, slice, without } from '../../image/extents/piece.js';
import { byPosition, contains, endOf, type Region } from '../../image/extents/regions.js';
import type { Soc } from '../../soc/soc.js';
import { type KeepSpec, type StorageSpec, TABLE_WRITE, type UnitValues } from '../spec.js';
import { bootSectorOf, romSectors } from './boot-headers.js';
import { checkBorders, checkKept, checkOverlaps } from './conflicts.js';
import { type FatFile, fatChanges, type ReadBoard } from './fat-files.js';
import { type Placed, place, sparingTable } from './placement.js';
import type { Source } from './sources.js';
import { buildTable, type NamedRegion } from './table.js';

/** The selected part of a recipe's storage, with its files read. */
export interface LayoutInput {
  readonly spec: StorageSpec;
  readonly sources: readonly Source[];
  readonly writesTable: boolean;
  /** Overlays that the selection leaves out. The board keeps what it has in their place. */
  readonly skippedOverlays: readonly Source[];
  /** The files for FAT partitions that are among `sources`, and those that a run which only compares leaves out. */
  readonly fatFiles: readonly FatFile[];
}

/** What differs from one unit to the next. */
export interface UnitFacts {
  /** The chips that it may be. Empty if nothing is known. */
  readonly socs: readonly Soc[];
  readonly diskBytes: number;
  readonly unit: UnitValues;
  /** Partitions whose position the board has told. */
  readonly boardPartitions: readonly NamedRegion[];
  readonly readBoard?: ReadBoard;
}

/** A write to a partition that only the board can place. Its offsets count from that partition's start. */
export interface NamedWrite extends Placed {
  readonly partition: string;
}

export interface Layout {
  readonly writes: readonly Placed[];
  readonly named: readonly NamedWrite[];
  readonly partitions: readonly NamedRegion[];
  readonly kept: readonly Region[];
  /** Kept partitions that only the board can place. */
  readonly keptNames: readonly string[];
  /** Everything but `headers`: in the order of the disk, and without overlaps. */
  readonly body: readonly Piece[];
  /** What files change in FAT filesystems that the board has already, in the order of writing. */
  readonly fatEdits: readonly Piece[];
  /** The files whose partition only the board can place. */
  readonly unplacedFiles: readonly FatFile[];
  /** The sectors where the ROM looks, if the writes include a boot loader. They are cleared first and written last. */
  readonly headers: readonly Piece[];
  /** Where the boot loaders' own headers go. */
  readonly bootSectors: readonly Region[];
}

function imagePartitions(sources: readonly Source[]): NamedRegion[] {
  return sources.flatMap(({ content }) =>
    (content.kind === 'image' ? (content.table?.partitions ?? []) : []).map((partition) => ({
      name: partition.name || String(partition.number),
      area: 'user',
      offset: partition.startBytes,
      length: partition.sizeBytes,
    })),
  );
}

/** What the board knows is worth nothing once its table is replaced. */
function checkNamesSurvive(
  writes: readonly Placed[],
  unplaced: readonly (NamedWrite | FatFile | KeepSpec)[],
  partitions: readonly NamedRegion[],
): void {
  const firstSector: Region = { area: 'user', offset: 0, length: SECTOR_BYTES };
  const table = writes.find(({ claims }) => claims.some((claim) => contains(claim, firstSector)));
  const [orphan] = unplaced;
  if (!table || !orphan || !('partition' in orphan)) return;
  const names = partitions.map(({ name }) => name);
  throw new InputError(
    'partition-unknown',
    `${orphan.origin}: there is no partition "${orphan.partition}" in the table that "${table.name}" writes`,
    { hint: names.length > 0 ? suggest(orphan.partition, names) : 'Give an offset instead.' },
  );
}

export async function layOut(input: LayoutInput, facts: UnitFacts): Promise<Layout> {
  const { spec, sources, writesTable } = input;
  const table = spec.table && buildTable(spec.table, facts.diskBytes);
  const partitions = [...(table?.partitions ?? []), ...imagePartitions(sources), ...facts.boardPartitions];
  const find = (name: string | undefined): NamedRegion | undefined => partitions.find((each) => each.name === name);
  const tableWrite: Placed[] =
    spec.table && table
      ? [{ name: TABLE_WRITE, origin: spec.table.origin, claims: table.pieces, pieces: table.pieces }]
      : [];

  const tableWriters = { tableSectors: table?.pieces ?? [], recipeWrites: spec.writes, sources };
  const placed: Placed[] = [];
  const named: NamedWrite[] = [];
  for (const source of sources.filter(({ fatPath }) => fatPath === undefined)) {
    const write = await place(source, { ...facts, partition: find(source.partition) });
    if (source.partition === undefined || find(source.partition)) placed.push(sparingTable(write, tableWriters));
    else named.push({ ...write, partition: source.partition });
  }
  const writes = writesTable ? [...tableWrite, ...placed] : placed;
  const skipped: Placed[] = [];
  for (const source of input.skippedOverlays) {
    const partition = find(source.partition);
    if (partition || source.partition === undefined) skipped.push(await place(source, { ...facts, partition }));
  }
  const positionOf = ({ name }: Placed): number => spec.writes.findIndex((write) => write.name === name);
  const skippedOver = (write: Placed): Piece[] =>
    skipped.flatMap((overlay) => (positionOf(overlay) > positionOf(write) ? overlay.pieces : []));
  const kept = spec.keep.flatMap((each) => ('partition' in each ? (find(each.partition) ?? []) : each));
  const keptByName = spec.keep.filter((each) => 'partition' in each && !find(each.partition));
  const keptNames = keptByName.flatMap((each) => ('partition' in each ? each.partition : []));
  const unplacedFiles = input.fatFiles.filter(
    ({ name, partition }) => !find(partition) && sources.some((source) => source.name === name),
  );

  // A table that this run leaves alone is on the board all the same.
  checkOverlaps([...tableWrite, ...placed]);
  checkNamesSurvive(writes, [...named, ...unplacedFiles, ...keptByName], partitions);
  for (const write of named) {
    const together = named.filter(({ partition }) => partition === write.partition);
    // Erasing claims the whole partition.
    checkOverlaps(
      together.map((each) =>
        each.source?.erase ? { ...each, claims: [{ area: 'user', offset: 0, length: MAX_SIZE_BYTES }] } : each,
      ),
    );
    checkKept({ ...write, source: undefined }, keptNames.includes(write.partition) ? write.claims : [], []);
  }
  const bootSectors = writes.flatMap((write) => {
    const bootSector = bootSectorOf(write, facts.socs, spec.writes);
    const { content } = write.source ?? {};
    const ownTable = (content?.kind === 'image' && content.table?.tableRanges) || [];
    checkBorders(write, partitions);
    checkKept(write, kept, [
      ...ownTable.map((range): Region => ({ ...range, area: 'user' })),
      ...(bootSector ? [bootSector] : []),
    ]);
    return bootSector && !skippedOver(write).some((piece) => contains(piece, bootSector)) ? bootSector : [];
  });

  const merged = writes.reduce<readonly Piece[]>(
    (under, write) => [
      ...(write.source?.overlay ? without(under, write.pieces) : under),
      ...without(write.pieces, skippedOver(write)),
    ],
    [],
  );
  let body = without(merged, kept);
  const fatEdits: Piece[] = [];
  // One partition can be named in two ways.
  const fatPartitions = input.fatFiles.flatMap((file) => find(file.partition) ?? []);
  for (const partition of new Map(fatPartitions.map((each) => [each.offset, each])).values()) {
    const files = input.fatFiles.filter((file) => find(file.partition)?.offset === partition.offset);
    const changes = await fatChanges(partition, files, { body, kept, sources, readBoard: facts.readBoard });
    if (!changes) continue;
    body = without(body, [...changes.pieces, ...changes.unknown]);
    if (changes.isOnBoard) fatEdits.push(...changes.pieces);
    else body = [...body, ...without(changes.pieces, kept)];
  }
  body = body.toSorted(byPosition);
  const headers: Piece[] = [];
  for (const sector of bootSectors.length > 0 ? [...bootSectors, ...romSectors(facts.socs)] : []) {
    const piece = body.find((each) => contains(each, sector));
    if (piece) headers.unshift(slice(piece, sector.offset, endOf(sector)));
    body = without(body, [sector]);
  }
  return { writes, named, partitions, kept, keptNames, body, fatEdits, unplacedFiles, headers, bootSectors };
}
