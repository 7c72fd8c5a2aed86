/** Turns a recipe's partition table into sectors. */
import { KiB, SECTOR_BYTES } from '../../core/bytes.js';
import { bytesPiece, type Piece } from '../../image/extents/piece.js';
import { overlaps, type Region } from '../../image/extents/regions.js';
import { buildGpt } from '../../image/tables/gpt.js';
import { buildMbr } from '../../image/tables/mbr.js';
import type { TableSectors } from '../../image/tables/partitions.js';
import type { Soc } from '../../soc/soc.js';
import { type StorageSpec, TABLE_WRITE, type TableSpec } from '../spec.js';
import { located } from './sources.js';

const GPT_ENTRIES: Region = { area: 'user', offset: 2 * SECTOR_BYTES, length: 16 * KiB };

/** A partition, wherever its position came from. */
export interface NamedRegion extends Region {
  readonly name: string;
}

/** The sectors of a table, as pieces of the write `write`. */
export function tablePieces(write: string, sectors: readonly TableSectors[]): Piece[] {
  return sectors.map(({ offset, bytes }) => bytesPiece({ write, area: 'user', offset }, bytes));
}

/**
 * Where a GPT's entries go. Their usual place is where some ROMs look for the boot loader, and they then move to the
 * last free room before the first partition. No image's size decides that, so it holds for every `--only`.
 */
export function gptEntriesOffset({ table, writes, keep }: StorageSpec, socs: readonly Soc[]): number | undefined {
  if (table?.kind !== 'gpt' || table.entriesOffset !== undefined) return table?.entriesOffset;
  const sector = (offset: number): Region => ({ area: 'user', offset, length: SECTOR_BYTES });
  const taken: Region[] = [
    ...socs.flatMap((soc) => soc.bootOffsets.user.map(sector)),
    ...keep.filter((each) => 'area' in each),
    ...writes.flatMap(({ area, offset, size = SECTOR_BYTES, partition, content }) => {
      const second = content.kind === 'environment' ? content.redundantOffset : undefined;
      return partition === undefined
        ? [offset, second ?? offset].map((at) => ({ area, offset: at, length: size }))
        : [];
    }),
  ];
  const obstacle = (offset: number): Region | undefined =>
    taken.find((each) => overlaps(each, { ...GPT_ENTRIES, offset }));
  if (!obstacle(GPT_ENTRIES.offset)) return undefined;
  let offset = Math.min(...table.partitions.map((partition) => partition.startBytes)) - GPT_ENTRIES.length;
  for (let found = obstacle(offset); found; found = obstacle(offset)) offset = found.offset - GPT_ENTRIES.length;
  return offset > GPT_ENTRIES.offset ? offset : undefined;
}

/** The table for a disk of `diskBytes`, and where its partitions lie. */
export function buildTable(table: TableSpec, diskBytes: number): { pieces: Piece[]; partitions: NamedRegion[] } {
  const region = (name: string, offset: number, length: number): NamedRegion => ({
    name,
    area: 'user',
    offset,
    length,
  });
  try {
    if (table.kind === 'mbr') {
      const partitions = table.partitions.map((partition) => ({ ...partition, sizeBytes: partition.sizeBytes ?? 0 }));
      return {
        pieces: tablePieces(TABLE_WRITE, buildMbr({ diskId: table.diskId, partitions })),
        partitions: partitions.map(({ name, startBytes, sizeBytes }) => region(name, startBytes, sizeBytes)),
      };
    }
    const gpt = buildGpt({ ...table, entriesOffsetBytes: table.entriesOffset }, diskBytes);
    return {
      pieces: tablePieces(TABLE_WRITE, [...gpt.primary, ...gpt.backup]),
      partitions: gpt.partitions.map(({ name = '', startBytes, sizeBytes }) => region(name, startBytes, sizeBytes)),
    };
  } catch (error) {
    throw located(table.origin, error);
  }
}
