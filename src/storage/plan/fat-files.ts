/**
 * Turns files for FAT partitions into pieces, which are then written and read back like any others. U-Boot's `fatwrite`
 * is not used: nobody could say afterwards what the partition's sectors ought to hold.
 */
import { SECTOR_BYTES } from '../../core/bytes.js';
import { hasCode, InputError } from '../../core/errors.js';
import { bytesPiece, type Piece, readPiece, slice } from '../../image/extents/piece.js';
import { contains, endOf, overlaps, type Region } from '../../image/extents/regions.js';
import type { ReadAt } from '../../image/extents/scanned-image.js';
import { FatEditor } from '../../image/filesystems/fat-editor.js';
import type { WriteSpec } from '../spec.js';
import { checkFits } from './placement.js';
import { located, type Source } from './sources.js';
import type { NamedRegion } from './table.js';

/** A write that is a file in a FAT partition. */
export type FatFile = WriteSpec & { readonly partition: string; readonly fatPath: string };

export function isFatFile(write: WriteSpec): write is FatFile {
  return write.fatPath !== undefined;
}

/** Reads whole sectors of the board's storage. */
export type ReadBoard = (region: Region) => Promise<Uint8Array>;

export interface FatSurroundings {
  /** What the run writes apart from the files. */
  readonly body: readonly Piece[];
  readonly kept: readonly Region[];
  /** The writes that the run does or compares. */
  readonly sources: readonly Source[];
  /** Absent while planning. */
  readonly readBoard: ReadBoard | undefined;
}

export interface FatChanges {
  /** The files' contents, and then the filesystem's own sectors, in the order in which to write them. */
  readonly pieces: readonly Piece[];
  /** Where the contents of skipped files lie. */
  readonly unknown: readonly Region[];
  /** The run does not write the filesystem itself, so the pieces change the one that the board has. */
  readonly isOnBoard: boolean;
}

/** While planning, a unit's own file has no pieces, and only takes its room. */
async function putFile(editor: FatEditor, file: Source, fatPath: string, base: number): Promise<Piece[]> {
  const { name: write, content, size } = file;
  if (content.kind !== 'image') return editor.put(fatPath, size ?? 1).then(() => []);
  const { image } = content;
  checkFits(file, image.sizeBytes, size, 'its "size"');
  let end = 0;
  return (await editor.put(fatPath, image.sizeBytes)).map(({ offset, length }) => {
    end += length;
    return { write, area: 'user', offset: base + offset, length, content: { kind: 'image', image, at: end - length } };
  });
}

function checkNotKept({ name, origin }: WriteSpec, partition: NamedRegion, kept: readonly Region[]): void {
  if (!kept.some((region) => overlaps(region, partition))) return;
  throw new InputError(
    'keep-overlap',
    `${origin}: "${name}" changes partition "${partition.name}", which "keep" protects`,
    {
      hint: 'Leave the write out with --skip, or narrow what is kept.',
    },
  );
}

/** Whether the run writes the partition's first sector, and so its filesystem. */
export function writesFilesystem(body: readonly Piece[], partition: Region): boolean {
  return body.some((piece) => contains(piece, { ...partition, length: SECTOR_BYTES }));
}

/**
 * What the `files` of one partition change in it, or undefined if only a board could tell. A file that is not among the
 * `sources` is taken to be as long as the board shows it, so that the rest of the filesystem can be compared.
 */
export async function fatChanges(
  partition: NamedRegion,
  files: readonly FatFile[],
  { body, kept, sources, readBoard }: FatSurroundings,
): Promise<FatChanges | undefined> {
  const sourceOf = ({ name }: WriteSpec): Source | undefined => sources.find((source) => source.name === name);
  const isOnBoard = !writesFilesystem(body, partition);
  const [first] = files.filter(sourceOf);
  if (first) checkNotKept(first, partition, kept);
  else if (isOnBoard) return undefined;
  if (isOnBoard && !readBoard) return undefined;

  const regionAt = (offset: number, length: number): Region => ({
    area: 'user',
    offset: partition.offset + offset,
    length,
  });
  const open = (read: ReadAt): Promise<FatEditor> =>
    FatEditor.open(read, partition.length, `partition "${partition.name}"`);
  const readAfterRun: ReadAt = async (offset, length) => {
    const sector = regionAt(offset, length);
    const piece = body.find((each) => contains(each, sector));
    if (piece) return readPiece(slice(piece, sector.offset, endOf(sector)));
    return isOnBoard && readBoard ? readBoard(sector) : Buffer.alloc(length);
  };
  const storedSize = async ({ fatPath }: FatFile): Promise<number | undefined> => {
    if (isOnBoard || !readBoard) return undefined;
    const size = open((offset, length) => readBoard(regionAt(offset, length))).then((stored) => stored.sizeOf(fatPath));
    // The comparison says where a board without this filesystem differs.
    return size.catch((error: unknown) => (hasCode(error, 'filesystem-unusable') ? undefined : Promise.reject(error)));
  };

  const pieces: Piece[] = [];
  const unknown: Region[] = [];
  let editor: FatEditor | undefined;
  for (const file of files) {
    try {
      editor ??= await open(readAfterRun);
      const source = sourceOf(file);
      if (source) pieces.push(...(await putFile(editor, source, file.fatPath, partition.offset)));
      const size = source ? undefined : await storedSize(file);
      for (const { offset, length } of size ? await editor.put(file.fatPath, size) : [])
        unknown.push(regionAt(offset, length));
    } catch (error) {
      throw located(file.origin, error);
    }
  }
  const write = (first ?? files[0])?.name ?? '';
  for (const { offset, bytes } of editor?.changes() ?? [])
    pieces.push(bytesPiece({ ...regionAt(offset, 0), write }, bytes));
  return { pieces, unknown, isOnBoard };
}
