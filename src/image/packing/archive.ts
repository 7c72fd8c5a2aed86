/** The members of a zip, for files that are not flashed from where they lie. */
import { createWriteStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { InputError } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import { SourceFile } from '../source-file.js';
import type { Chunks } from './chunks.js';
import { zipMembers } from './zip.js';

async function* copies(chunks: Chunks): Chunks {
  for await (const chunk of chunks) yield Buffer.from(chunk);
}

/** The files in a zip. Names use forward slashes, and are never absolute or lead out of the archive. */
export function listZip(path: string): Promise<{ name: string; sizeBytes: number }[]> {
  return SourceFile.with('the zip', path, async (file) =>
    (await zipMembers(file)).map(({ name, sizeBytes }) => ({ name, sizeBytes })),
  );
}

/** Writes one member of a zip to the file `target`, which is removed again if the member is damaged. */
export function extractZipMember(path: string, name: string, target: string, signal?: AbortSignal): Promise<void> {
  return SourceFile.with('the zip', path, async (file) => {
    const members = await zipMembers(file);
    const member = members.find((each) => each.name === name);
    if (!member) {
      const names = members.map((each) => each.name);
      throw new InputError('file-missing', `${path} has no member "${name}"`, { hint: suggest(name, names) });
    }
    try {
      await pipeline(copies(member.read()), createWriteStream(target), signal ? { signal } : {});
    } catch (error) {
      await rm(target, { force: true });
      throw error;
    }
  });
}
