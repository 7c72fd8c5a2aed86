/** What a recipe would have left on the board. Without a recipe it has no writes, and expects nothing. */
import { type Piece, piecesWithin, readRegion } from '../../image/extents/piece.js';
import type { Region } from '../../image/extents/regions.js';
import type { ReadAt } from '../../image/extents/scanned-image.js';
import { tableOrDamage } from '../../image/tables/partition-table.js';
import type { PartitionTable } from '../../image/tables/partitions.js';
import type { Soc } from '../../soc/soc.js';
import type { Card } from '../../storage/media/mmc/card.js';
import { locatePartitions } from '../../storage/media/mmc/locate-partition.js';
import { type Layout, layOut } from '../../storage/plan/layout.js';
import type { StoragePlan } from '../../storage/plan/plan.js';
import type { Cure } from './notes.js';
import type { NeededFile } from './report.js';

export class Expected {
  readonly pieces: readonly Piece[];
  table: PartitionTable | undefined;

  private constructor(
    readonly plan: StoragePlan,
    readonly layout: Layout,
  ) {
    this.pieces = [...layout.headers, ...layout.body];
  }

  static async on(card: Card, plan: StoragePlan, socs: readonly Soc[], diskBytes: number): Promise<Expected> {
    const { named, keptNames } = plan.layout;
    const boardPartitions = await locatePartitions(card, [...named.map(({ partition }) => partition), ...keptNames]);
    const expected = new Expected(plan, await layOut(plan, { socs, diskBytes, unit: {}, boardPartitions }));
    const table = await tableOrDamage(expected.readUser, diskBytes);
    expected.table = typeof table === 'string' ? undefined : table;
    return expected;
  }

  /** For a board on which the recipe's partitions cannot be looked up. */
  static nothing(plan: StoragePlan): Expected {
    return new Expected(plan, { ...plan.layout, writes: [], body: [], headers: [] });
  }

  /** The recipe's pieces, cut to `region`. */
  within(region: Region): Piece[] {
    return piecesWithin(this.pieces, region);
  }

  /** What no write covers is zeros. */
  read(region: Region): Promise<Buffer> {
    return readRegion(this.pieces, region);
  }

  readonly readUser: ReadAt = (offset, length) => this.read({ area: 'user', offset, length });

  /** The recipe's writes for these regions. Where it has none, `file` is needed. */
  rewrite(regions: readonly Region[], file: NeededFile = { kind: 'disk', area: 'user', offset: 0 }): Cure {
    const writes = regions.flatMap((region) => this.within(region).map(({ write }) => write));
    return writes.length > 0 ? { kind: 'writes', writes } : { kind: 'file', file };
  }
}
