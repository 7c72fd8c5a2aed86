/** Lists and reads the members of a zip, checking the size and CRC of each, which yauzl leaves to its caller. */
import { posix } from 'node:path';
import { crc32 } from 'node:zlib';
import yauzl from 'yauzl';
import { InputError } from '../../core/errors.js';
import { damaged, emptyImage, expansionLimit, overLimit, tooLarge, unsupported } from '../refusals.js';
import { type Chunks, fileChunks, type OpenFile } from './chunks.js';
import { DECODERS, inflate } from './decoders.js';

const MAX_MEMBERS = 10_000;
const NAMES_SHOWN = 5;

/** By the method numbers of the zip specification (APPNOTE 4.4.5). */
const METHODS: Readonly<Record<number, (input: Chunks) => Chunks>> = {
  0: (input) => input,
  8: inflate,
  12: DECODERS.bzip2,
  93: DECODERS.zstd,
};

/** What archivers and releases put beside an image. */
const COMPANION = /^(\.|(readme|licen[cs]e|md5sums|sha\d+sums)$)|\.(bmap|txt|md|pdf|md5(sum)?|sha\d+(sum)?|sig|asc)$/i;

/** A file in a zip. */
export interface ZipMember {
  /** With forward slashes. Never absolute, and never leading out of the archive. */
  readonly name: string;
  readonly sizeBytes: number;
  read(): Chunks;
}

async function* readMember(file: OpenFile, zip: yauzl.ZipFile, entry: yauzl.Entry): Chunks {
  const decode = METHODS[entry.compressionMethod];
  if (!decode || entry.isEncrypted()) {
    const how = entry.isEncrypted() ? 'encrypted' : `packed by method ${entry.compressionMethod}`;
    throw unsupported(file.path, `holds "${entry.fileName}" ${how}`, 'Unpack it with another program first.');
  }
  const limitBytes = expansionLimit(file.sizeBytes);
  if (entry.uncompressedSize > limitBytes) throw tooLarge(file.path, limitBytes);
  try {
    const { fileDataStart } = await zip.readLocalFileHeaderPromise(entry, { minimal: true });
    let [length, crc] = [0, 0];
    for await (const chunk of decode(fileChunks(file, { offset: fileDataStart, length: entry.compressedSize }))) {
      length += chunk.length;
      if (length > entry.uncompressedSize) break;
      if (chunk.length > 0) crc = crc32(chunk, crc);
      yield chunk;
    }
    if (length !== entry.uncompressedSize) throw new Error(`"${entry.fileName}" has not the size that is listed`);
    if (crc !== entry.crc32) throw new Error(`"${entry.fileName}" fails its CRC`);
  } catch (cause) {
    throw damaged(file.path, 'zip', cause);
  }
}

/** The files of a zip, without its folders. They can be read for as long as `file` is open. */
export async function zipMembers(file: OpenFile): Promise<ZipMember[]> {
  try {
    const zip = await yauzl.fromFdPromise(file.fd, { autoClose: false });
    if (zip.entryCount > MAX_MEMBERS) throw overLimit(file.path, `has more than ${MAX_MEMBERS} members`);
    const members: ZipMember[] = [];
    for await (const entry of zip.eachEntry()) {
      if (entry.fileName.endsWith('/')) continue;
      members.push({
        name: entry.fileName,
        sizeBytes: entry.uncompressedSize,
        read: () => readMember(file, zip, entry),
      });
    }
    return members;
  } catch (cause) {
    throw damaged(file.path, 'zip', cause);
  }
}

/** The one member that can be the image. */
export async function imageMember(file: OpenFile): Promise<ZipMember> {
  const members = await zipMembers(file);
  const likely = members.filter(({ name }) => !COMPANION.test(posix.basename(name)));
  const candidates = likely.length > 0 ? likely : members;
  const [only, ...others] = candidates;
  if (!only) throw emptyImage(file.path);
  if (others.length === 0) return only;
  const names = candidates.slice(0, NAMES_SHOWN).map(({ name }) => name);
  throw new InputError(
    'zip-ambiguous',
    `${file.path} holds ${candidates.length} possible images: ${names.join(', ')}`,
    {
      hint: 'Unzip it and name the image, or make a zip of the image alone.',
    },
  );
}
