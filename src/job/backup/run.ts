/** A backup, for the command and for `flash --backup`: survey the board, fetch what the host lacks, and name the files. */
import { isDeepStrictEqual } from 'node:util';
import { formatBytes } from '../../core/bytes.js';
import { sha256Of } from '../../core/pin.js';
import { type Piece, readRegion, totalBytes } from '../../image/extents/piece.js';
import { joinAdjacent, overlaps, placeName, type Region } from '../../image/extents/regions.js';
import type { Recipe } from '../../recipe/load.js';
import type { ImageFile } from '../../storage/backup/image-file.js';
import { type Chunk, type Guess, survey } from '../../storage/backup/survey.js';
import type { Plan } from '../plan.js';
import type { Visit } from '../visit.js';
import { Copy, type CopyOptions, type Wanted } from './copy.js';
import { BackupFolder, explainFileError, fileNameOf, type Manifest } from './folder.js';
import { type BackupScope, type Part, partsFor, readerFor } from './parts.js';
import { factsOf, restoreRecipe } from './restore-recipe.js';
import type { BackupResult } from './result.js';

export interface BackupOptions extends Omit<CopyOptions, 'known'> {
  readonly dir: string;
  /** Its loader and its storage go into the recipe that restores. */
  readonly recipe: Recipe;
  /** What the board may hold. Where it does, the bytes are taken from here. */
  readonly pieces: readonly Piece[];
  /** Whether restoring should set the area that the eMMC boots from. */
  readonly setsBoot: boolean;
  readonly signal: AbortSignal | undefined;
}

/** One part, and what is known of it. */
interface Surveyed {
  readonly part: Part;
  readonly chunks: Chunk[];
  file: ImageFile | undefined;
}

function guessFrom(pieces: readonly Piece[]): Guess {
  return async (region) => (pieces.some((piece) => overlaps(piece, region)) ? readRegion(pieces, region) : undefined);
}

/** Undefined if U-Boot gave no CRCs. */
function hashOfContents(chunks: readonly Chunk[]): string | undefined {
  if (chunks.some((chunk) => chunk.kind === 'data' && chunk.checksum === undefined)) return undefined;
  return sha256Of(JSON.stringify(chunks.map((chunk) => ({ ...chunk, heldBy: undefined }))));
}

class Backup {
  private readonly known: Guess;
  private readonly all: Surveyed[];

  constructor(
    private readonly folder: BackupFolder,
    private readonly options: BackupOptions,
  ) {
    this.known = guessFrom(options.pieces);
    this.all = options.parts.map((part) => ({ part, chunks: [], file: undefined }));
  }

  async run(): Promise<BackupResult> {
    const { folder, all, known } = this;
    const { board, parts, recipe, reporter, setsBoot, signal } = this.options;
    const facts = await factsOf(await board.reachUBoot(), board.soc);
    await folder.check(parts, facts.chipId);
    await this.survey();
    const chunks = all.flatMap((each) => each.chunks);
    const manifest: Manifest = { chipId: facts.chipId, contents: hashOfContents(chunks), parts: [...parts] };
    this.checkEarlier(manifest, chunks);

    await folder.begin(manifest);
    const copy = new Copy(folder.isFinished ? [] : await this.storeWhatIsKnown(), { ...this.options, known });
    await copy.run();

    reporter.step('hashing the files');
    const files = [];
    for (const { part, file } of all) {
      if (!file) throw folder.occupied(`a backup that has lost its ${fileNameOf(part)}`);
      const [sha256] = await Promise.all([file.sha256(signal), folder.isFinished || file.complete()]);
      files.push({ name: fileNameOf(part), area: part.area, offset: part.offset, length: part.length, sha256 });
    }
    const unreadable = joinAdjacent([...chunks.filter(({ kind }) => kind === 'unreadable'), ...copy.unreadable]);
    const verified = copy.isChecked && unreadable.length === 0;
    const result = { output: folder.dir, verified, files, unreadable, fetchedBytes: copy.fetchedBytes };
    const sha256 = files.map((file) => file.sha256);
    await this.close();
    if (!folder.isFinished) {
      await folder.finish(parts, restoreRecipe(result, recipe, facts, setsBoot), { ...manifest, sha256 });
    } else if (!isDeepStrictEqual(sha256, folder.earlier?.sha256)) {
      throw folder.occupied('a backup whose files have been changed');
    }
    return result;
  }

  async close(): Promise<void> {
    for (const { file } of this.all) await file?.close();
  }

  private async survey(): Promise<void> {
    const { board, parts, reporter } = this.options;
    const { media } = await board.reachUBoot();
    let doneBytes = 0;
    reporter.step('checking what the board holds');
    for (const each of this.all) {
      const file = await this.folder.reopen(each.part);
      each.file = file;
      const guesses = file ? [(region: Region) => file.read(region), this.known] : [this.known];
      for await (const chunk of survey(readerFor(media, each.part.area), each.part, guesses)) {
        each.chunks.push(chunk);
        doneBytes += chunk.length;
        reporter.progress(doneBytes, totalBytes(parts));
      }
    }
  }

  /** A finished backup is never changed. One that was cut off goes on, if this is surely its board. */
  private checkEarlier({ chipId, contents }: Manifest, chunks: readonly Chunk[]): void {
    const { folder, known } = this;
    const { earlier } = folder;
    if (!earlier) return;
    const isSameChip = chipId !== undefined && chipId === earlier.chipId;
    const isUnchanged = contents !== undefined && contents === earlier.contents;
    const isSaved = (chunk: Chunk): boolean => chunk.kind !== 'data' || (chunk.heldBy ?? known) !== known;
    if (folder.isFinished ? isUnchanged && chunks.every(isSaved) : isSameChip || isUnchanged) return;
    throw folder.occupied(
      isSameChip ? 'an earlier backup of this board, which has changed since' : 'a backup that may be of another board',
    );
  }

  /** Puts into the files all that needs no fetching, and resolves with the rest. */
  private async storeWhatIsKnown(): Promise<Wanted[]> {
    const wanted: Wanted[] = [];
    for (const each of this.all) {
      const file = each.file ?? (await this.folder.create(each.part));
      each.file = file;
      for (const chunk of each.chunks) {
        this.options.signal?.throwIfAborted();
        // Where the board has become unreadable, what an earlier run saved stays.
        let bytes: Buffer | undefined;
        if (chunk.kind === 'blank' && (file.isUsed || chunk.byte !== 0)) bytes = Buffer.alloc(chunk.length, chunk.byte);
        if (chunk.kind === 'data' && chunk.heldBy === this.known) bytes = await this.known(chunk);
        if (chunk.kind === 'data' && !chunk.heldBy) wanted.push({ ...chunk, file });
        if (bytes) await file.write(chunk, bytes, file.isUsed ? await file.read(chunk) : undefined);
      }
    }
    return wanted;
  }
}

/** Saves `parts` of the board in `dir`. It writes nothing to the board, and may be called again after any error. */
export async function backUp(options: BackupOptions): Promise<BackupResult> {
  const backup = new Backup(await BackupFolder.open(options.dir), options);
  try {
    const result = await backup.run();
    for (const range of result.unreadable) {
      options.reporter.warn(`the ${formatBytes(range.length)} from ${placeName(range)} cannot be read`);
    }
    return result;
  } catch (error) {
    throw explainFileError(options.dir, error);
  } finally {
    await backup.close();
  }
}

/** The work of `flashline backup`, on a board that is being visited. */
export async function backUpVisited(
  { recipe, storage }: Plan,
  { board, media, reporter }: Visit,
  { dir, signal, ...scope }: BackupScope & Pick<BackupOptions, 'dir' | 'signal'>,
): Promise<BackupResult> {
  const parts = await partsFor(media, scope);
  const pieces = [...storage.layout.body, ...storage.layout.headers];
  const setsBoot = !scope.area && !scope.partition && !scope.range;
  return backUp({ board, reporter, dir, signal, parts, recipe, pieces, setsBoot, mustReturn: false });
}
