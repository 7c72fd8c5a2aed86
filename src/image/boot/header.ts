/** Finds the first thing that a boot ROM looks for, in a boot loader's file or at the head of a disk. */
import { isContainerAt } from './container.js';
import { hasText, le16, le32 } from './fields.js';
import { isHeaderV1At, isIvtAt } from './ivt.js';
import { isMxsSdHeaderAt, isMxsStreamAt, mxsPartitionOffset } from './mxs.js';

/** `mxs` is a bare `.sb` file, which boots only over USB; `mxs-sd` is the header of `u-boot.sd`. */
type BootHeaderKind = 'ivt' | 'ivt-v1' | 'container' | 'mxs' | 'mxs-sd' | 'egon';

export interface BootHeader {
  readonly kind: BootHeaderKind;
  readonly offset: number;
}

/** Where ROMs look, and so where files with their own padding have the header. 0x1000 is for serial flash. */
const HEADER_OFFSETS = [0, 0x400, 0x1000, 0x2000, 0x8000, 0x8400];

const RECOGNISERS: readonly (readonly [BootHeaderKind, (bytes: Uint8Array, offset: number) => boolean])[] = [
  ['ivt', isIvtAt],
  ['ivt-v1', isHeaderV1At],
  ['mxs', isMxsStreamAt],
  ['mxs-sd', isMxsSdHeaderAt],
  // U-Boot's include/sunxi_image.h.
  ['egon', (bytes, offset) => hasText(bytes, offset + 4, 'eGON.BT0')],
  ['container', isContainerAt],
];

/** The boot header that starts exactly at `offset`. One sector is enough to tell. */
export function bootHeaderAt(bytes: Uint8Array, offset: number): BootHeader | undefined {
  const kind = RECOGNISERS.find(([, recognises]) => recognises(bytes, offset))?.[0];
  return kind && { kind, offset };
}

/** The offset from which a filesystem or an archive may hold files, any of which could be a boot loader. */
function startOfFiles(bytes: Uint8Array): number {
  const isFat = le16(bytes, 510) === 0xaa55 && (hasText(bytes, 0x36, 'FAT') || hasText(bytes, 0x52, 'FAT32'));
  if (isFat) return le16(bytes, 11) * le16(bytes, 14);
  // Two bytes of magic can occur in a DCD, so the superblock's revision must be plausible too.
  const isExt = le16(bytes, 0x438) === 0xef53 && le32(bytes, 0x44c) <= 1;
  const isErofs = le32(bytes, 0x400) === 0xe0f5_e1e2;
  const isOther = ['hsqs', 'UBI#', '0707', 'XFSB'].some((magic) => hasText(bytes, 0, magic));
  return isExt || isErofs || isOther || hasText(bytes, 257, 'ustar') ? 0 : Number.POSITIVE_INFINITY;
}

/**
 * The first boot header at an offset where some ROM looks. 64 KiB of a disk are enough, except that an i.MX23 or
 * i.MX28 disk is recognised only if `bytes` reaches its boot partition (see `mxsPartitionOffset`).
 */
export function findBootHeader(bytes: Uint8Array): BootHeader | undefined {
  const limit = Math.max(startOfFiles(bytes), 1);
  const partition = mxsPartitionOffset(bytes);
  if (partition !== undefined && isMxsSdHeaderAt(bytes, partition)) return { kind: 'mxs-sd', offset: partition };
  const offsets = HEADER_OFFSETS.filter((offset) => offset < limit);
  return offsets.map((offset) => bootHeaderAt(bytes, offset)).find((header) => header !== undefined);
}
