/** Finds the folder in which a build left its images, and lists each file there once. */
import { readdir, realpath, stat } from 'node:fs/promises';
import path from 'node:path';
import { InputError } from '../../core/errors.js';
import { unreadableFile } from '../../core/text-file.js';

/** From what a user may name to Buildroot's `images`, or to Yocto's, which has a folder for each machine. */
const WAYS_DOWN = ['images', 'output/images', 'deploy/images', 'tmp/deploy/images', 'build/tmp/deploy/images'];
const MAX_ENTRIES = 20_000;

/** A file of a build, under its best name. */
export interface BuildFile {
  readonly path: string;
  readonly name: string;
  /** Its own path, if `path` is a link. */
  readonly target: string;
  /** A link points to it, which in Yocto marks the latest build. */
  readonly linked: boolean;
  readonly sizeBytes: number;
  readonly modifiedMs: number;
}

async function isFolder(dir: string): Promise<boolean> {
  return (await stat(dir).catch(() => undefined))?.isDirectory() ?? false;
}

async function namesIn(dir: string): Promise<string[]> {
  const names = await readdir(dir).catch((cause) => Promise.reject(unreadableFile('the folder', dir, cause)));
  if (names.length > MAX_ENTRIES) {
    throw new InputError('init-folder', `${dir} has more than the limit of ${MAX_ENTRIES} entries`, {
      hint: 'Name the folder that holds the images.',
    });
  }
  // A recipe's values cannot hold control characters.
  return names.filter((name) => !/^\.|\p{Cc}/u.test(name)).sort();
}

/** Short names first: they are the ones without a date or a version. */
export function byShortName(a: { readonly name: string }, b: { readonly name: string }): number {
  return a.name.length - b.name.length || a.name.localeCompare(b.name, 'en');
}

/** The regular files in `dir`. One with several names gets that of a link, which the next build keeps. */
export async function listFiles(dir: string): Promise<BuildFile[]> {
  const realDir = await realpath(dir);
  const files: BuildFile[] = [];
  for (const name of await namesIn(dir)) {
    const file = path.join(dir, name);
    const status = await stat(file).catch(() => undefined);
    if (!status?.isFile()) continue;
    const target = await realpath(file);
    const linked = target !== path.join(realDir, name);
    files.push({ path: file, name, target, linked, sizeBytes: status.size, modifiedMs: status.mtimeMs });
  }
  const byTarget = new Map<string, BuildFile>();
  for (const file of files.sort((a, b) => Number(b.linked) - Number(a.linked) || byShortName(a, b))) {
    if (!byTarget.has(file.target)) byTarget.set(file.target, file);
  }
  return [...byTarget.values()];
}

async function machineFolder(images: string): Promise<string> {
  const machines: string[] = [];
  for (const name of await namesIn(images)) if (await isFolder(path.join(images, name))) machines.push(name);
  const [machine = ''] = machines;
  if (machines.length <= 1) return path.join(images, machine);
  throw new InputError('init-folder', `${images} holds several machines: ${machines.join(', ')}`, {
    hint: `Name one of them, such as ${path.join(images, machine)}.`,
  });
}

/** The folders that may hold the images of the build at `dir`, the likeliest first. */
export async function* imageFolders(dir: string): AsyncGenerator<string> {
  const status = await stat(dir).catch((cause) => Promise.reject(unreadableFile('the folder', dir, cause)));
  if (!status.isDirectory()) {
    throw new InputError('init-folder', `${dir} is not a folder`, {
      hint: `Name the build's folder. A whole-disk image needs no recipe: flashline flash --loader u-boot.imx ${dir}`,
    });
  }
  for (const folder of [...WAYS_DOWN.map((way) => path.join(dir, way)), dir]) {
    if (!(await isFolder(folder))) continue;
    yield folder;
    if (path.basename(path.resolve(folder)) === 'images') yield await machineFolder(folder);
  }
}
