/** Turns `secureBoot` into fuses. They pass the guard in `closing.ts`, like any that a recipe lists by hand. */
import { hex, KiB } from '../../core/bytes.js';
import { InputError } from '../../core/errors.js';
import { readSmallFile } from '../../core/text-file.js';
import type { FuseAddress, Soc } from '../../soc/soc.js';
import type { FuseSpec } from './fuse-words.js';
import { located } from './sources.js';

const HASH_BYTES = 32;
const MAX_FILE_BYTES = 64 * KiB;

export interface SecureBootSpec {
  readonly origin: string;
  /** The path of srktool's fuse file. */
  readonly srk: string;
  readonly close: boolean;
}

/** srktool writes the hash as it is, or with `-f 0` each of its bytes as a big-endian word. */
function keyHashIn(file: Buffer): Buffer | undefined {
  if (file.length === HASH_BYTES) return file;
  const isSpread = file.length === 4 * HASH_BYTES && file.every((byte, index) => index % 4 === 3 || byte === 0);
  return isSpread ? Buffer.from(file.filter((_, index) => index % 4 === 3)) : undefined;
}

export async function secureBootFuses({ origin, srk, close }: SecureBootSpec, soc: Soc): Promise<FuseSpec[]> {
  const refuse = (problem: string, hint: string): never => {
    throw new InputError('recipe-invalid', `${origin}: ${problem}`, { hint });
  };
  const { keyHash, closing } =
    soc.fuseMap ??
    refuse(
      `"secureBoot" is for chips with HABv4 (i.MX6, 7 and 8M), and cannot secure the ${soc.name}`,
      "Leave it out, and follow the maker's guide for this chip at U-Boot's console.",
    );
  const file = await readSmallFile('the fuse file', srk, MAX_FILE_BYTES).catch((error: unknown) => {
    throw located(origin, error);
  });
  const hash =
    keyHashIn(file) ??
    refuse(
      `${srk} is not a HABv4 fuse file: it has ${file.length} bytes, and a key hash has ${HASH_BYTES}`,
      'Name the file that "srktool -h 4" wrote with -e, often SRK_1_2_3_4_fuse.bin. The table is another file.',
    );
  const specOf = (address: FuseAddress, value: number): FuseSpec => ({ origin, ...address, value: [hex(value)] });
  return [
    ...keyHash.map((address, index) => specOf(address, hash.readUInt32LE(4 * index))),
    ...(close ? [specOf(closing, closing.mask)] : []),
  ];
}
