/** Finds which of a recipe's writes the board no longer holds, and tells damage from what a running system changes. */
import { KiB, MiB, roundDown, SECTOR_BYTES } from '../../core/bytes.js';
import { isZeros, type Piece, readPiece, slice, split, totalBytes, without } from '../../image/extents/piece.js';
import { endOf, overlaps, placeName, type Region } from '../../image/extents/regions.js';
import type { Partition } from '../../image/tables/partitions.js';
import { largest } from '../../storage/search.js';
import { samplesOf } from '../../storage/spot-check.js';
import type { Verifier } from '../../storage/verifier.js';
import { type Disk, fetchOrFail, type Place, sectorAt } from './disk.js';
import { recipePlaces } from './environment.js';
import type { Examination } from './examination.js';
import { expectedHealth, healthOf } from './filesystems.js';
import type { BoardReport } from './report.js';
import { readCopy } from './stored-copy.js';
import { partitionName, regionOf } from './tables.js';

/** Up to here, comparing all of a write, or of its share of a partition, takes about a second. */
const WHOLE_BYTES = 16 * MiB;
const SAMPLES = { count: 64, bytes: 64 * KiB } as const;
const READ_ONLY = ['squashfs', 'erofs'];

/** Without a `disk`, U-Boot can compare the storage but not show it. */
export type Comparing = Pick<Examination, 'expected' | 'notes'> & {
  readonly disk: Disk | undefined;
  readonly verifier: Verifier;
  /** The boot loaders that were found. Even their zeros matter. */
  readonly loaders: readonly Region[];
};

export interface Comparison {
  readonly writes: BoardReport['writes'];
  /** Environments that the board has saved over what the recipe wrote. */
  readonly environments: readonly Place[];
  /** What was compared whole, and is as the recipe has it. */
  readonly proven: readonly Region[];
}

/** One write's share of a partition, or of the rest of the storage. */
interface Stretch {
  readonly pieces: readonly Piece[];
  /** Only if the recipe puts a filesystem there. */
  readonly partition?: Partition;
}

/** The first sector of the piece that the board does not hold. */
async function firstDifference(verifier: Verifier, piece: Piece): Promise<Piece | undefined> {
  // A CRC-32 cannot tell two builds of a file apart that carries its own.
  if ((await verifier.holdsExactly(piece)) !== false) return undefined;
  await fetchOrFail(verifier.reader, piece);
  const exact = verifier.reader.memory.digest ?? verifier.reader.memory.compare;
  const holdsFirst = (sectors: number): Promise<boolean> =>
    verifier.readBufferMatches(slice(piece, piece.offset, piece.offset + sectors * SECTOR_BYTES), exact);
  const offset = piece.offset + (await largest(piece.length / SECTOR_BYTES, holdsFirst)) * SECTOR_BYTES;
  return offset < endOf(piece) ? slice(piece, offset, offset + SECTOR_BYTES) : undefined;
}

/** How much of the piece's start is zeros, in whole sectors. */
async function leadingZeros(piece: Piece): Promise<number> {
  const firstSet = isZeros(piece) ? -1 : (await readPiece(piece)).findIndex((byte) => byte !== 0);
  return firstSet < 0 ? piece.length : roundDown(firstSet, SECTOR_BYTES);
}

class WriteComparison {
  readonly environments: Place[] = [];
  readonly proven: Region[] = [];
  state: BoardReport['writes'][number]['state'] = 'same';

  constructor(
    private readonly comparing: Comparing,
    private readonly name: string,
  ) {}

  async compare({ pieces, partition }: Stretch): Promise<void> {
    const { verifier, notes } = this.comparing;
    const data = pieces.filter((piece) => !isZeros(piece));
    // Zeros are mostly free space, so they do not count against the data.
    const chosen = [data, pieces.filter(isZeros)].flatMap((some) => {
      if (totalBytes(some) <= WHOLE_BYTES) return some;
      if (this.state === 'same') this.state = 'sampled';
      return samplesOf(some, SAMPLES.count, SAMPLES.bytes);
    });
    let queue: readonly Piece[] = chosen.flatMap((piece) => split(piece, verifier.reader.memory.staging.pieceBytes));
    for (let [piece] = queue; piece; [piece] = queue) {
      const wrong = await firstDifference(verifier, piece);
      const same = { area: piece.area, offset: piece.offset, length: (wrong?.offset ?? endOf(piece)) - piece.offset };
      this.proven.push(same);
      if (wrong) this.state = 'differs';
      const harmless =
        wrong && !partition ? await this.harmlessChange(slice(piece, wrong.offset, endOf(piece))) : undefined;
      if (wrong && !harmless) return partition ? this.judgeFilesystem(wrong, partition) : this.fault(wrong);
      queue = harmless ? without(queue, [same, harmless]) : queue.slice(1);
    }
    if (this.state === 'sampled')
      notes.skip(`most of "${this.name}": only samples were compared. "flash --only verify" compares every byte`);
  }

  /** A saved environment, or anything in the room that the recipe leaves empty, at the start of `rest`. */
  private async harmlessChange(rest: Piece): Promise<Region | undefined> {
    const { disk, loaders, notes } = this.comparing;
    if (loaders.some((loader) => overlaps(loader, sectorAt(rest)))) return undefined;
    // The check of the environment judges these.
    const named = recipePlaces(this.comparing).find((place) => overlaps(place, sectorAt(rest)));
    const saved = named ? undefined : disk && (await readCopy(disk, rest));
    if (saved?.crc === 'right') this.environments.push(saved);
    const environment = named ?? (saved?.crc === 'right' ? saved : undefined);
    const emptyBytes = rest.content.kind === 'fill' ? rest.length : await leadingZeros(rest);
    if (!environment && emptyBytes === 0) return undefined;
    const what = environment ? 'where the environment is saved' : 'in room that it leaves empty';
    notes.note('differs-from-recipe', `"${this.name}" differs ${what}`, 'A running system may write there.');
    const offset = environment?.offset ?? rest.offset;
    return {
      area: rest.area,
      offset,
      length: Math.ceil((environment?.length ?? emptyBytes) / SECTOR_BYTES) * SECTOR_BYTES,
    };
  }

  private fault(at: Region, reason = 'where a running system writes nothing'): void {
    const { notes, loaders } = this.comparing;
    const cure = { kind: 'writes', writes: [this.name] } as const;
    if (notes.damaged.some((region) => overlaps(region, at))) {
      notes.also(cure);
      return;
    }
    const code = loaders.some((loader) => overlaps(loader, at)) ? 'boot-loader-damaged' : 'differs-from-recipe';
    const message = `"${this.name}" differs from the recipe in the sector at ${placeName(at)}, ${reason}`;
    notes.fault(code, message, "It is damaged, unless the board has another build than the recipe's.", cure);
    notes.differing.push(at);
  }

  private async judgeFilesystem(at: Region, partition: Partition): Promise<void> {
    const { disk, notes } = this.comparing;
    if (notes.damaged.some((region) => overlaps(region, at))) return;
    const wanted = await expectedHealth(this.comparing, partition);
    const found = disk && (await healthOf({ disk }, partition));
    const where = `"${this.name}" differs in ${partitionName(partition)}`;
    if (READ_ONLY.includes(wanted?.kind ?? '')) return this.fault(at, 'in a read-only filesystem');
    if (!found?.identity || !wanted?.identity) {
      notes.note(
        'differs-from-recipe',
        where,
        'A running system may have written there, so this alone shows no damage.',
      );
    } else if (found.identity.uuid !== wanted.identity.uuid) {
      notes.warn(
        'differs-from-recipe',
        `${where}, which holds a filesystem with another UUID`,
        'The board has another build.',
      );
    } else if (found.identity.mounts === wanted.identity.mounts) {
      this.fault(at, 'in a filesystem that was never mounted for writing');
    } else {
      notes.note(
        'differs-from-recipe',
        `${where}, which has been mounted since`,
        'That is normal on a board that has run.',
      );
    }
  }
}

export async function compareWithRecipe(comparing: Comparing, partitions: readonly Partition[]): Promise<Comparison> {
  const { expected, notes, disk } = comparing;
  const filled: Partition[] = [];
  const listed = expected.table?.partitions ?? partitions;
  for (const partition of listed) {
    if (await expectedHealth(comparing, partition)) filled.push(partition);
  }
  const tableRanges = (expected.table?.tableRanges ?? []).map((range): Region => ({ ...range, area: 'user' }));
  const comparisons: [string, WriteComparison][] = [];
  for (const { name } of expected.layout.writes) {
    const isOwn = (piece: Piece): boolean => piece.write === name && (disk?.holds(piece) ?? true);
    const own = expected.pieces.filter(isOwn);
    const comparison = new WriteComparison(comparing, name);
    const stretches: Stretch[] = [
      { pieces: without(own, [...listed.map(regionOf), ...tableRanges]) },
      ...listed.map((partition) => ({
        ...(filled.includes(partition) && { partition }),
        pieces: expected.within(regionOf(partition)).filter(isOwn),
      })),
    ];
    await notes.attempt(`"${name}"`, async () => {
      for (const stretch of stretches) await comparison.compare(stretch);
      // The check of the table has judged what its partitions have become.
      for (const piece of tableRanges.flatMap((range) => expected.within(range)).filter(isOwn)) {
        if (!(await comparing.verifier.holds(piece))) comparison.state = 'differs';
      }
      comparisons.push([name, comparison]);
    });
  }
  return {
    writes: comparisons.map(([name, { state }]) => ({ name, state })),
    environments: comparisons.flatMap(([, each]) => each.environments),
    proven: comparisons.flatMap(([, each]) => each.proven),
  };
}
