/** Writes a release. The zip holds no time, owner or compressor's output, so the same contents give the same bytes. */
import { createHash, type KeyObject } from 'node:crypto';
import { createReadStream, createWriteStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import yazl from 'yazl';
import { KiB } from '../../core/bytes.js';
import { type ReleaseMark, sha256Of, sha256OfFile } from '../../core/pin.js';
import { readSmallFile, unreadableFile } from '../../core/text-file.js';
import { imageChanged } from '../../image/refusals.js';
import { stampAt } from '../../image/source-file.js';
import { type Contents, refuseSecret } from './contents.js';
import { FORMAT, type Manifest, MEMBER, type Member } from './manifest.js';
import { PRIVATE_KEY, sealOf, signerOf } from './signing.js';

const MAX_KEY_BYTES = 64 * KiB;
/** A zip's dates are local, so this one is stored alike in every time zone. */
const ENTRY = { mtime: new Date(2000, 0, 1, 12), forceDosTimestamp: true, compress: false, mode: 0o100644 };
const PROGRAM_ENTRY = { ...ENTRY, mode: 0o100755 };

/** A file that has been hashed. */
export interface PackedFile {
  readonly member: Member;
  readonly source: string;
  readonly stamp: string | undefined;
}

/** Hashes the files of a release. `writeRelease` refuses one that changes from now on. */
export async function hashFiles({ sources, paths }: Contents, signal: AbortSignal): Promise<PackedFile[]> {
  const programs = Object.entries(paths).flatMap(([place, name]) => (/\.(host|command)\.0$/.test(place) ? name : []));
  const files: PackedFile[] = [];
  for (const [name, source] of sources) {
    const refuse = (cause: unknown): never => {
      throw unreadableFile('the file', source, cause);
    };
    const stamp = await stampAt(source);
    const status = await stat(source).catch(refuse);
    if (!status.isFile()) refuse(new Error('it is not a regular file'));
    const start = status.size <= MAX_KEY_BYTES ? await readSmallFile('the file', source, MAX_KEY_BYTES) : '';
    if (PRIVATE_KEY.test(start.toString())) {
      refuseSecret(
        `${source} holds a private key, which would be in the release`,
        `Put a variable in its path, as in "\${KEYS}/device.key", and pass --leave KEYS.`,
      );
    }
    const sha256 = await sha256OfFile(source, signal).catch(refuse);
    files.push({
      member: { name, sizeBytes: status.size, sha256, executable: programs.includes(name) },
      source,
      stamp,
    });
  }
  return files;
}

export async function writeRelease(
  { text, paths, sealed, left }: Contents,
  files: readonly PackedFile[],
  output: string,
  { key, signal }: { readonly key: KeyObject | undefined; readonly signal: AbortSignal },
): Promise<Omit<ReleaseMark, 'trusted'>> {
  const recipe = Buffer.from(text);
  const recipeMember = { name: MEMBER.recipe, sizeBytes: recipe.length, sha256: sha256Of(recipe), executable: false };
  const members = [recipeMember, ...files.map(({ member }) => member)];
  const manifest: Manifest = { format: FORMAT, files: members, paths, sealed, left };
  const manifestBytes = Buffer.from(`${JSON.stringify(manifest, null, 2)}\n`);
  const seal = key && sealOf(manifestBytes, key);

  const zip = new yazl.ZipFile();
  const stream = zip.outputStream as Readable;
  const fail = (error: Error): unknown => stream.destroy(error);
  zip.on('error', fail);
  zip.addBuffer(manifestBytes, MEMBER.manifest, ENTRY);
  if (seal) zip.addBuffer(seal.signature, MEMBER.signature, ENTRY);
  if (seal) zip.addBuffer(seal.signer, MEMBER.signer, ENTRY);
  zip.addBuffer(recipe, MEMBER.recipe, ENTRY);
  for (const { member, source } of files) {
    const entry = { ...(member.executable ? PROGRAM_ENTRY : ENTRY), size: member.sizeBytes };
    zip.addReadStreamLazy(member.name, entry, (give) => give(null, createReadStream(source).on('error', fail)));
  }
  zip.end();

  const hash = createHash('sha256');
  const written = pipeline(stream, createWriteStream(output, { flags: 'wx', flush: true }), { signal });
  stream.on('data', (chunk: Buffer) => hash.update(chunk));
  await written.finally(async () => {
    for (const { source, stamp } of files) if ((await stampAt(source)) !== stamp) throw imageChanged(source);
  });
  const signer = seal && signerOf(manifestBytes, seal);
  return { sha256: hash.digest('hex'), ...(signer && { signer }) };
}
