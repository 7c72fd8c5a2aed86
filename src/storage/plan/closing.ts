/**
 * The guard on closing a chip (HABv4). A closed chip runs only code that is signed under the key hash in its fuses, so
 * one that is closed over an unsigned boot loader does not boot, and one with a blank or wrong hash never runs again.
 */
import { hex, MiB } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { signatureOf } from '../../image/boot/csf.js';
import { bootHeaderAt } from '../../image/boot/header.js';
import { findProgram, type RomProgram } from '../../image/boot/ivt.js';
import { readPiece, slice } from '../../image/extents/piece.js';
import { endOf, overlaps, placeName, type Region } from '../../image/extents/regions.js';
import type { FuseMap } from '../../soc/soc.js';
import { type FuseWord, fuseName } from '../../uboot/fuses.js';
import { isSameWord } from './fuse-words.js';
import type { Layout } from './layout.js';

/** What a ROM loads lies this close to its header. */
const MAX_LOADER_BYTES = 16 * MiB;

function refuse(problem: string, hint: string): never {
  throw new InputError('recipe-invalid', `this recipe closes the chip, but ${problem}`, { hint });
}

/** What the storage will hold from a boot header on. An overlay may have replaced any part of the write that had it. */
async function storedBytes({ headers, body }: Layout, header: Region): Promise<Buffer> {
  const range = { ...header, length: MAX_LOADER_BYTES };
  const bytes = Buffer.alloc(range.length);
  for (const piece of [...headers, ...body].filter((each) => overlaps(each, range))) {
    const part = slice(piece, Math.max(piece.offset, range.offset), Math.min(endOf(piece), endOf(range)));
    await readPiece(part, bytes.subarray(part.offset - range.offset));
  }
  return bytes;
}

/** The programs that the ROM authenticates: one, or a plugin and the one that follows it. */
function romPrograms(bytes: Buffer, name: string): RomProgram[] {
  const first = bootHeaderAt(bytes, 0)?.kind === 'ivt' ? findProgram(bytes, 0, name) : undefined;
  const last = first?.plugin ? findProgram(bytes, first.offset + 4, name) : first;
  if (!first || !last) refuse(`${name} is not one that this chip's ROM can start`, 'Store a loader for this chip.');
  return first === last ? [first] : [first, last];
}

/** The fuse words that every boot loader in the layout needs. Refuses unless there is one, and each is signed. */
async function keyHashOfLoaders(layout: Layout, map: FuseMap): Promise<FuseWord[]> {
  let keyHash: Buffer | undefined;
  for (const header of layout.bootSectors) {
    const name = `the boot loader at ${placeName(header)}`;
    for (const program of romPrograms(await storedBytes(layout, header), name)) {
      const signature = signatureOf(program);
      if ('problem' in signature) {
        refuse(
          `${name} ${signature.problem}`,
          "Store a loader that is signed for booting from storage, as by NXP's cst.",
        );
      }
      if (keyHash && !keyHash.equals(signature.keyHash)) {
        refuse(`${name} has another key table than the one before it`, 'Sign every copy with the same SRK table.');
      }
      keyHash = signature.keyHash;
    }
  }
  const hash =
    keyHash ?? refuse('stores no boot loader', 'Add the signed boot loader to "write", so that it is checked.');
  return map.keyHash.map((address, index) => ({ ...address, value: hash.readUInt32LE(4 * index) }));
}

/**
 * Refuses words that would close the chip against the boot loader in `layout`. Resolves with the words of the key hash
 * that are not among them, which the chip must hold already. There are none if the words do not close it.
 */
export async function checkClosing(words: readonly FuseWord[], map: FuseMap, layout: Layout): Promise<FuseWord[]> {
  const { closing } = map;
  if (!words.some((word) => isSameWord(word, closing) && (word.value & closing.mask) !== 0)) return [];
  const needed = await keyHashOfLoaders(layout, map);
  for (const wanted of needed) {
    const given = words.find((word) => isSameWord(word, wanted));
    if (!given || given.value === wanted.value) continue;
    refuse(
      `${fuseName(given)} is ${hex(given.value, 8)}, and the stored boot loader's key table needs ${hex(wanted.value, 8)}`,
      'Take the key hash from the fuse file that srktool made with the table that signed this loader.',
    );
  }
  return needed.filter((wanted) => !words.some((word) => isSameWord(word, wanted)));
}
