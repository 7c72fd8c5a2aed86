/** Opens the files that a script names: beside it, in a zip, or behind uuu's `/*` for "decompressed". */
import { mkdir, mkdtemp, open, rm, stat, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { unreadableFile } from '../core/text-file.js';
import type { ImageSource, ScanOptions } from '../image/extents/scan.js';
import type { ScannedImage } from '../image/extents/scanned-image.js';
import { extractZipMember, listZip } from '../image/packing/archive.js';
import { SPARSE_MAGIC } from '../image/packing/sparse-writer.js';
import { scanCheckedImage } from '../image/wrong-file.js';
import { unsupported } from './uuu/words.js';

const UNPACKED = '/*';

/** How a command takes its file. */
export interface Reading {
  /** Undo any compression, even without `/*`. */
  readonly unpack?: boolean | undefined;
  /** Decode an Android sparse image. */
  readonly sparse?: boolean | undefined;
  /** A bmap's name, or true to look for one beside the image. */
  readonly bmap?: string | boolean | undefined;
}

/** Up to `length` bytes from the start of a regular file. */
export async function readHead(file: string, length: number): Promise<Buffer> {
  try {
    const status = await stat(file);
    if (!status.isFile()) throw new Error(status.isDirectory() ? 'it is a folder' : 'it is not a regular file');
    const handle = await open(file);
    const { buffer, bytesRead } = await handle.read(Buffer.alloc(length), 0, length, 0).finally(() => handle.close());
    return buffer.subarray(0, bytesRead);
  } catch (cause) {
    throw unreadableFile('the file', file, cause);
  }
}

export async function isZip(file: string): Promise<boolean> {
  return /^504b0(304|506)/.test((await readHead(file, 4)).toString('hex'));
}

/** The regular file that a path leads through, as `a.zip/f` does. */
async function containerOf(file: string): Promise<string | undefined> {
  for (let outer = path.dirname(file); outer !== path.dirname(outer); outer = path.dirname(outer)) {
    const status = await stat(outer).catch(() => undefined);
    if (status) return status.isFile() ? outer : undefined;
  }
  return undefined;
}

export class Files {
  private readonly images = new Map<string, Promise<ScannedImage>>();
  private readonly extracted = new Map<string, Promise<string>>();
  private scratch: Promise<string> | undefined;

  constructor(readonly options: ScanOptions) {}

  /** The path on disk of `name`, which is relative to `base`. A member of a zip is extracted until `close`. */
  async locate(base: string, name: string): Promise<string> {
    if (/^https?:\/\//i.test(name)) throw unsupported(`reading ${name}`, 'Download the file, and name that.');
    // Scripts are written on Windows too.
    const file = path.resolve(base, name.replaceAll('\\', '/').replace(/\/\*$/, ''));
    const container = await containerOf(file);
    if (container === undefined) return file;
    if (!(await isZip(container)))
      throw unsupported(`a path inside ${container}, which is no zip,`, 'Unpack it first.');
    const extracted = this.extracted.get(file) ?? this.extract(container, path.relative(container, file));
    this.extracted.set(file, extracted);
    return extracted;
  }

  /** Where the file is, and how to scan it. Unless told otherwise, that is byte for byte. */
  async source(base: string, name: string, reading: Reading = {}): Promise<ImageSource> {
    const { unpack, sparse, bmap = false } = reading;
    const file = await this.locate(base, name);
    const isSparse = sparse && Buffer.concat([await readHead(file, 4)], 4).readUInt32LE() === SPARSE_MAGIC;
    const raw = !(unpack || isSparse || name.replaceAll('\\', '/').endsWith(UNPACKED));
    if (typeof bmap === 'string') return { path: file, raw, bmap: await this.locate(base, bmap) };
    return { path: file, raw, bmap: bmap ? undefined : false };
  }

  /** The file, read through and found sound. It stays open until `close`. */
  async image(base: string, name: string, reading: Reading = {}): Promise<ScannedImage> {
    const source = await this.source(base, name, reading);
    const key = JSON.stringify(source);
    // Here "raw" is the default, not the user's word that these very bytes are meant, so the file is checked.
    const scanned = this.images.get(key) ?? scanCheckedImage(source, await this.optionsFor(source.path));
    this.images.set(key, scanned);
    const image = await scanned;
    if (!reading.sparse && image.format.length > 1) {
      throw unsupported(`sending ${image.format[1]} data from inside ${name}`, 'Unpack the outer layer first.');
    }
    return image;
  }

  /** The scan of a temporary file is of no use later, so it is kept out of the cache. */
  async optionsFor(file: string): Promise<ScanOptions> {
    const scratch = await this.scratch;
    return scratch && file.startsWith(scratch) ? { ...this.options, cacheDir: scratch } : this.options;
  }

  /** The path of a temporary file that holds `bytes`. */
  async spill(name: string, bytes: Uint8Array): Promise<string> {
    const file = path.join(await this.newFolder(), name);
    await writeFile(file, bytes);
    return file;
  }

  async close(): Promise<void> {
    for (const scanned of this.images.values()) await (await scanned.catch(() => undefined))?.close();
    const scratch = await this.scratch?.catch(() => undefined);
    if (scratch) await rm(scratch, { recursive: true, force: true });
  }

  /** Beside the cache, since the system's temporary folder may be in RAM. */
  private async newFolder(): Promise<string> {
    const { cacheDir } = this.options;
    this.scratch ??= mkdir(cacheDir, { recursive: true }).then(() => mkdtemp(path.join(cacheDir, 'uuu-')));
    return mkdtemp(path.join(await this.scratch, 'file-'));
  }

  private async extract(zip: string, relative: string): Promise<string> {
    const member = relative.replaceAll(path.sep, '/');
    const folder = await this.newFolder();
    const bmaps = (await listZip(zip))
      .map(({ name }) => name)
      .filter((name) => name.endsWith('.bmap') && member.startsWith(name.slice(0, -'.bmap'.length)));
    for (const name of new Set([member, ...bmaps])) {
      await extractZipMember(zip, name, path.join(folder, path.posix.basename(name)), this.options.signal);
    }
    return path.join(folder, path.posix.basename(member));
  }
}
