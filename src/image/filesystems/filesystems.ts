/** Recognises a filesystem by its first bytes. */
import { asBuffer, KiB } from '../../core/bytes.js';
import type { ReadAt } from '../extents/scanned-image.js';
import { readExtFilesystem } from './ext-filesystem.js';

/** Filesystems other than ext, by a text at an offset. */
const SIGNATURES: ReadonlyArray<readonly [kind: string, offset: number, text: string]> = [
  ['fat12', 0x36, 'FAT12'],
  ['fat16', 0x36, 'FAT16'],
  ['fat32', 0x52, 'FAT32'],
  ['exfat', 3, 'EXFAT'],
  ['squashfs', 0, 'hsqs'],
  ['erofs', KiB, '\xe2\xe1\xf5\xe0'],
  ['f2fs', KiB, '\x10\x20\xf5\xf2'],
  ['ubi', 0, 'UBI#'],
];

/** A filesystem that was recognised. */
export interface Filesystem {
  readonly kind: string;
  readonly label?: string;
}

/** The filesystem at the start of the `sizeBytes` that `read` reads, if it is one that we know. */
export async function filesystemIn(read: ReadAt, sizeBytes: number): Promise<Filesystem | undefined> {
  const ext = await readExtFilesystem(read, sizeBytes);
  if (ext) return { kind: ext.kind, ...(ext.label !== '' && { label: ext.label }) };
  const head = asBuffer(await read(0, 2 * KiB)).toString('latin1');
  const kind = SIGNATURES.find(([, offset, text]) => head.startsWith(text, offset))?.[0];
  return kind === undefined ? undefined : { kind };
}

function fatBytes(head: Buffer): number {
  // A count of sectors that does not fit 16 bits is in a field of its own.
  return head.readUInt16LE(0x0b) * (head.readUInt16LE(0x13) || head.readUInt32LE(0x20));
}

/** How long a filesystem says that it is, by its first 2 KiB. From the kernel's on-disk structures. */
const LENGTHS: Readonly<Record<string, (head: Buffer) => number>> = {
  fat12: fatBytes,
  fat16: fatBytes,
  fat32: fatBytes,
  squashfs: (head) => Number(head.readBigUInt64LE(0x28)),
  erofs: (head) => head.readUInt32LE(KiB + 0x24) * 2 ** head.readUInt8(KiB + 0x0c),
};

/** The length that the filesystem at the start of `read` gives itself, if it is one whose length we can read. */
export async function declaredBytes(read: ReadAt, sizeBytes: number): Promise<number | undefined> {
  const ext = await readExtFilesystem(read, sizeBytes);
  if (ext) return ext.sizeBytes;
  const kind = (await filesystemIn(read, sizeBytes))?.kind;
  return kind === undefined ? undefined : LENGTHS[kind]?.(asBuffer(await read(0, 2 * KiB)));
}
