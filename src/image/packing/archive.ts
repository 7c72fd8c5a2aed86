/** For files that are not flashed from where they lie: the members of a zip, and small files that may be compressed. */
import { createWriteStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { formatBytes } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import { SourceFile } from '../source-file.js';
import type { Chunks } from './chunks.js';
import { withUnpacked } from './unpack.js';
import { type ZipMember, zipMembers } from './zip.js';

async function withFile<T>(what: string, path: string, use: (file: SourceFile) => Promise<T>): Promise<T> {
  const file = await SourceFile.open(what, path);
  return use(file).finally(() => file.close());
}

function withMember<T>(path: string, name: string, use: (member: ZipMember) => Promise<T>): Promise<T> {
  return withFile('the zip', path, async (file) => {
    const members = await zipMembers(file);
    const member = members.find((each) => each.name === name);
    if (member) return use(member);
    const names = members.map((each) => each.name);
    throw new InputError('file-missing', `${path} has no member "${name}"`, { hint: suggest(name, names) });
  });
}

async function* copies(chunks: Chunks): Chunks {
  for await (const chunk of chunks) yield Buffer.from(chunk);
}

async function collect(chunks: Chunks, subject: string, maxBytes: number): Promise<Buffer> {
  const parts: Buffer[] = [];
  let totalBytes = 0;
  for await (const chunk of copies(chunks)) {
    totalBytes += chunk.length;
    if (totalBytes > maxBytes) {
      throw new InputError('file-too-large', `${subject} holds more than the limit of ${formatBytes(maxBytes)}`, {
        hint: 'Check that this is the right file.',
      });
    }
    parts.push(chunk);
  }
  return Buffer.concat(parts);
}

/** The files in a zip. Names use forward slashes, and are never absolute or lead out of the archive. */
export function listZip(path: string): Promise<{ name: string; sizeBytes: number }[]> {
  return withFile('the zip', path, async (file) =>
    (await zipMembers(file)).map(({ name, sizeBytes }) => ({ name, sizeBytes })),
  );
}

/** One member of a zip, whole and checked. */
export function readZipMember(path: string, name: string, maxBytes: number): Promise<Buffer> {
  return withMember(path, name, (member) => collect(member.read(), `"${name}" in ${path}`, maxBytes));
}

/** Writes one member of a zip to the file `target`, which is removed again if the member is damaged. */
export function extractZipMember(path: string, name: string, target: string, signal?: AbortSignal): Promise<void> {
  return withMember(path, name, async (member) => {
    try {
      await pipeline(copies(member.read()), createWriteStream(target), signal ? { signal } : {});
    } catch (error) {
      await rm(target, { force: true });
      throw error;
    }
  });
}

/** A whole small file, less any gzip, zstd, xz, bzip2 or zip around it. `what` names it in errors: "the loader". */
export function readUnpackedFile(what: string, path: string, maxBytes: number): Promise<Buffer> {
  return withFile(what, path, (file) =>
    withUnpacked(file, ({ content }) => collect(content.rest(), `${what} ${path}`, maxBytes)),
  );
}
