/**
 * The folder of a backup. Until every byte is saved, its files end in `.partial` and it has no recipe. Its manifest
 * says whose they are, so that a later run goes on with the same board's and refuses another's.
 */
import { access, constants, lstat, mkdir, readFile, rename, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { codeOf, FlashlineError, InputError, messageOf, RunError } from '../../core/errors.js';
import { ImageFile } from '../../storage/backup/image-file.js';
import type { Part } from './parts.js';

export const RECIPE_FILE = 'recipe.yaml';
const MANIFEST_FILE = 'backup.json';
const PARTIAL = '.partial';

const manifestSchema = z.object({
  chipId: z.string().optional(),
  /** A hash of the CRCs of all that is saved, which stands in for a chip id. */
  contents: z.string().optional(),
  parts: z.array(z.unknown()),
  /** Of each part's file, once the backup is finished. */
  sha256: z.array(z.string()).optional(),
});

export type Manifest = z.output<typeof manifestSchema>;

export function fileNameOf({ name }: Part): string {
  return `${name}.img`;
}

/** An error of the file system, in words. Any other is returned as it is. */
export function explainFileError(dir: string, error: unknown): unknown {
  if (error instanceof FlashlineError || !(error instanceof Error && 'syscall' in error)) return error;
  if (['ENOSPC', 'EDQUOT', 'EFBIG'].includes(codeOf(error) ?? '')) {
    const problem = codeOf(error) === 'EFBIG' ? 'cannot hold a file of this size' : 'is full';
    return new RunError('file-unwritable', `the disk that holds ${dir} ${problem}, so the backup is not finished`, {
      hint: 'Make room, or move the folder to another disk, and run the command again. What was saved is not fetched again.',
      cause: error,
    });
  }
  return new InputError('file-unwritable', `cannot save a backup in ${dir}: ${messageOf(error)}`, {
    hint: 'Name another folder.',
    cause: error,
  });
}

function exists(file: string): Promise<boolean> {
  return lstat(file).then(Boolean, () => false);
}

export class BackupFolder {
  private constructor(
    readonly dir: string,
    /** What an earlier run left. */
    readonly earlier: Manifest | undefined,
  ) {}

  /** Makes the folder, and refuses one that cannot take a backup. This needs no board. */
  static async open(dir: string): Promise<BackupFolder> {
    const refuse = (error: unknown): Promise<never> => Promise.reject(explainFileError(dir, error));
    await mkdir(dir, { recursive: true }).catch(refuse);
    await access(dir, constants.W_OK).catch(refuse);
    const earlier = await readFile(path.join(dir, MANIFEST_FILE), 'utf8')
      .then((text) => manifestSchema.parse(JSON.parse(text)))
      .catch(() => undefined);
    const folder = new BackupFolder(dir, earlier);
    if (!earlier) await folder.refuseExisting([RECIPE_FILE, MANIFEST_FILE]);
    return folder;
  }

  get isFinished(): boolean {
    return this.earlier?.sha256 !== undefined;
  }

  occupied(by: string): InputError {
    return new InputError('file-exists', `${this.dir} holds ${by}`, {
      hint: 'It was left as it is, and nothing was written to the board. Name another folder.',
    });
  }

  /** Refuses what can be refused before the board is read. */
  async check(parts: readonly Part[], chipId: string | undefined): Promise<void> {
    const { earlier } = this;
    if (!earlier) return this.refuseExisting(parts.flatMap((part) => [fileNameOf(part), fileNameOf(part) + PARTIAL]));
    // A board that is found in fastboot may not show the chip id that it showed after its ROM.
    if (earlier.chipId && chipId && earlier.chipId !== chipId)
      throw this.occupied(`a backup of another board, whose chip id is ${earlier.chipId}`);
    if (!isDeepStrictEqual(earlier.parts, parts)) throw this.occupied('a backup of other ranges, or of other storage');
  }

  /** The part's file, if an earlier run made it. */
  async reopen(part: Part): Promise<ImageFile | undefined> {
    const file = this.pathOf(fileNameOf(part));
    if (!this.earlier) return undefined;
    if (this.isFinished) return ImageFile.reopen(file, part, 'r');
    // That run was cut off while it gave the files their names.
    if (!(await exists(file + PARTIAL)) && (await exists(file))) await rename(file, file + PARTIAL);
    return ImageFile.reopen(file + PARTIAL, part, 'r+');
  }

  /** Takes the folder for this board. Of two runs that start together, only one can. */
  async begin(manifest: Manifest): Promise<void> {
    if (this.earlier) return;
    await writeFile(this.pathOf(MANIFEST_FILE), JSON.stringify(manifest, null, 2), { flag: 'wx', flush: true });
  }

  create(part: Part): Promise<ImageFile> {
    return ImageFile.create(this.pathOf(fileNameOf(part) + PARTIAL), part);
  }

  /** Call this once the files are whole, on the disk, and closed. */
  async finish(parts: readonly Part[], recipe: string, manifest: Manifest): Promise<void> {
    // Whatever needs room comes before the first file gets its name.
    const texts = { [RECIPE_FILE]: recipe, [MANIFEST_FILE]: JSON.stringify(manifest, null, 2) };
    for (const [name, text] of Object.entries(texts))
      await writeFile(this.pathOf(name + PARTIAL), text, { flush: true });
    for (const name of [...parts.map(fileNameOf), ...Object.keys(texts)])
      await rename(this.pathOf(name + PARTIAL), this.pathOf(name));
  }

  private pathOf(name: string): string {
    return path.join(this.dir, name);
  }

  private async refuseExisting(names: readonly string[]): Promise<void> {
    for (const name of names) if (await exists(this.pathOf(name))) throw this.occupied(`a file ${name} already`);
  }
}
