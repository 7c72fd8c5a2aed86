/**
 * The guard on closing a chip (HABv4). A closed chip runs only code that is signed under the key hash in its fuses, so
 * one that is closed over an unsigned boot loader does not boot, and one with a blank or wrong hash never runs again.
 */
import { hex, MiB } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { abilitiesOf } from '../../image/boot/abilities.js';
import { type Signature, signatureOf } from '../../image/boot/csf.js';
import { bannerOf } from '../../image/boot/default-environment.js';
import { bootHeaderAt } from '../../image/boot/header.js';
import { findProgram, type RomProgram } from '../../image/boot/ivt.js';
import { readRegion } from '../../image/extents/piece.js';
import { placeName, type Region } from '../../image/extents/regions.js';
import type { FuseMap } from '../../soc/soc.js';
import { type FuseWord, fuseName } from '../../uboot/fuses.js';
import { closesChip, isSameWord } from './fuse-words.js';
import type { Layout } from './layout.js';

/** What a ROM loads lies this close to its header. */
const MAX_LOADER_BYTES = 16 * MiB;

type Refuse = (problem: string, hint: string) => never;

/** What the storage will hold from a boot header on. An overlay may have replaced any part of the write that had it. */
function storedBytes({ headers, body }: Layout, header: Region): Promise<Buffer> {
  return readRegion([...headers, ...body], { ...header, length: MAX_LOADER_BYTES });
}

/** The programs that the ROM authenticates: one, or a plugin and the one that follows it. */
function romPrograms(bytes: Buffer, name: string): RomProgram[] {
  const first = bootHeaderAt(bytes, 0)?.kind === 'ivt' ? findProgram(bytes, 0, name) : undefined;
  const last = first?.plugin ? findProgram(bytes, first.offset + 4, name) : first;
  if (!first || !last) return [];
  return first === last ? [first] : [first, last];
}

/** What may yet undo a loader whose signatures are good. `bytes` start with it, and `last` is its last such signature. */
function doubtsAbout(name: string, bytes: Buffer, last: RomProgram, { keyTable }: Signature): string[] {
  const doubts: string[] = [];
  if (abilitiesOf(bytes, undefined).commands ?? bytes.includes('UCmd')) {
    doubts.push(
      `${name} accepts UCmd or "oem run", so whoever reaches its fastboot can run anything on the closed product. Store a build without CONFIG_FASTBOOT_UUU_SUPPORT and CONFIG_FASTBOOT_OEM_RUN`,
    );
  }
  // An SPL may also load U-Boot from elsewhere, or check it with keys of its own, so this is no refusal.
  const ownTableAt = bytes.indexOf(keyTable, last.offset);
  if (bannerOf(last.bytes, 'U-Boot SPL') && !bytes.includes(keyTable, ownTableAt + 1)) {
    doubts.push(
      `${name} is an SPL, and no U-Boot that is signed under the same key table follows it. An SPL with CONFIG_IMX_HAB starts no other on a closed chip`,
    );
  }
  return doubts;
}

/** The key hash that every boot loader in the layout needs. Refuses unless there is one, and each is signed. */
async function checkLoaders(layout: Layout, refuse: Refuse): Promise<{ keyHash: Buffer; doubts: string[] }> {
  let keyHash: Buffer | undefined;
  const doubts: string[] = [];
  for (const header of layout.bootSectors) {
    const name = `the boot loader at ${placeName(header)}`;
    const bytes = await storedBytes(layout, header);
    const programs = romPrograms(bytes, name);
    if (programs.length === 0)
      refuse(`${name} is not one that this chip's ROM can start`, 'Store a loader for this chip.');
    for (const program of programs) {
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
      if (signature.usesEcdsa) {
        doubts.push(
          `${name} is signed with ECDSA, which a ROM before HAB 4.5 cannot check. See that "hab_status" shows no events on an open board`,
        );
      }
      if (program === programs.at(-1)) doubts.push(...doubtsAbout(name, bytes, program, signature));
    }
  }
  if (!keyHash) refuse('stores no boot loader', 'Add the signed boot loader to "write", so that it is checked.');
  return { keyHash, doubts };
}

/** What is left to do once the guard has let some words pass. */
export interface Clearance {
  /** The words of the key hash that are not among them, which the chip must hold already. */
  readonly keyHash: readonly FuseWord[];
  readonly warnings: readonly string[];
}

/**
 * Refuses words that would close the chip against the boot loader in `layout`. With `provesKeyHash`, words that leave it
 * open are held to the same standard, since a wrong hash means that it can never be closed.
 */
export async function checkClosing(
  words: readonly FuseWord[],
  map: FuseMap,
  layout: Layout,
  { provesKeyHash }: { readonly provesKeyHash: boolean },
): Promise<Clearance> {
  const closes = words.some((word) => closesChip(word, map));
  if (!closes && !provesKeyHash) return { keyHash: [], warnings: [] };
  const refuse: Refuse = (problem, hint) => {
    const deed = closes ? 'closes the chip' : 'burns the key hash';
    throw new InputError('recipe-invalid', `this recipe ${deed}, but ${problem}`, { hint });
  };
  const { keyHash, doubts } = await checkLoaders(layout, refuse);
  const needed = map.keyHash.map((address, index) => ({ ...address, value: keyHash.readUInt32LE(4 * index) }));
  for (const wanted of needed) {
    const given = words.find((word) => isSameWord(word, wanted));
    if (!given || given.value === wanted.value) continue;
    refuse(
      `${fuseName(given)} is ${hex(given.value, 8)}, and the stored boot loader's key table needs ${hex(wanted.value, 8)}`,
      'Take the key hash from the fuse file that srktool made with the table that signed this loader.',
    );
  }
  return {
    keyHash: needed.filter((wanted) => !words.some((word) => isSameWord(word, wanted))),
    warnings: closes ? doubts : [],
  };
}
