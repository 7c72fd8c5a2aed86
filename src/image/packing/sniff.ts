/** Tells from a file's first bytes how it is packed. Names are never consulted. */
import { InputError } from '../../core/errors.js';
import { emptyImage, unsupported } from '../refusals.js';

/** How many bytes `sniff` wants. */
export const SNIFF_BYTES = 512;

/** The compressors that we can undo. */
export type Compression = 'gzip' | 'zstd' | 'xz' | 'bzip2';

type Packing = Compression | 'zip' | 'sparse';

const TAR_MAGIC_AT = 257;

/** Patterns over the first bytes in hexadecimal. */
const READABLE: ReadonlyArray<readonly [Packing, RegExp]> = [
  ['gzip', /^1f8b(08|$)/],
  // pzstd starts with a skippable frame.
  ['zstd', /^(28b52ffd|5.2a4d18)/],
  ['xz', /^fd377a585a(?!00000a)/],
  ['bzip2', /^425a683[1-9]/],
  ['zip', /^504b(0304|0506|0708)/],
  ['sparse', /^3aff26ed/],
];

const UNREADABLE: ReadonlyArray<readonly [string, RegExp]> = [
  ['an lz4 file', /^(04224d18|02214c18)/],
  ['an lzo file', /^894c5a4f000d0a1a0a/],
  ['an lzma file', /^5d0000.{4}(f{16}|.{7}[^0]0{8}00|.{4}(?!00)..0{10}00)/],
  ['an xz file with SHA-256 checks', /^fd377a585a/],
  ['an lzip file', /^4c5a495001/],
  ['a compress (.Z) file', /^1f9d90/],
  ['a 7z archive', /^377abcaf271c/],
  ['a rar archive', /^526172211a07/],
  ['a tar archive', new RegExp(`^.{${2 * TAR_MAGIC_AT}}7573746172(00|20)`)],
  ['a qcow2 virtual disk', /^514649fb/],
  ['a VMDK virtual disk', /^4b444d56/],
  ['a VHD virtual disk', /^(7668647866696c65|636f6e6563746978)/],
];

/** Refuses the small text file that stands for an image in a repository. */
export function refuseLfsPointer(head: Buffer, path: string): void {
  if (/^(\ufeff)?version https:\/\/git-lfs\./.test(head.toString('utf8', 0, SNIFF_BYTES))) {
    throw new InputError('image-lfs-pointer', `${path} is a Git LFS pointer, not the image that it stands for`, {
      hint: 'Run "git lfs pull" in its repository.',
    });
  }
}

/** Whether `head` starts a packed file of any kind, be it one that `sniff` refuses. */
export function isPacked(head: Buffer): boolean {
  const digits = head.toString('hex', 0, SNIFF_BYTES);
  return [...READABLE, ...UNREADABLE].some(([, magic]) => magic.test(digits));
}

/** The outermost packing of the bytes that start with `head`, or undefined for plain ones. Refuses what is no image. */
export function sniff(head: Buffer, path: string): Packing | undefined {
  if (head.length === 0) throw emptyImage(path);
  refuseLfsPointer(head, path);
  const digits = head.toString('hex', 0, SNIFF_BYTES);
  const packing = READABLE.find(([, magic]) => magic.test(digits))?.[0];
  const refused = UNREADABLE.find(([, magic]) => magic.test(digits))?.[0];
  if (packing || !refused) return packing;
  throw unsupported(
    path,
    `holds ${refused}, which flashline cannot unpack`,
    'Name the image itself: plain, or in gzip, zstd, xz, bzip2 or zip. To store these very bytes, set "raw: true".',
  );
}
