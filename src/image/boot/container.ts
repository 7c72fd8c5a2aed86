/**
 * The AHAB containers of i.MX8 and i.MX9. The layout is from U-Boot's include/imx_container.h; how much a ROM takes
 * is from uuu's libuuu/rominfo.cpp.
 */
import { asBuffer, hex, roundUp } from '../../core/bytes.js';
import { byteAt, type Checksum, damagedLoader, le16, le32 } from './fields.js';

interface ContainerImage {
  readonly type: number;
  /** The processor that it is for. Each family of chips has its own numbers. */
  readonly core: number;
  /** In the file. */
  readonly start: number;
  readonly end: number;
  readonly loadAddress: number;
  /** Empty for a kind that U-Boot's `hash` lacks. */
  readonly hashes: readonly Checksum[];
}

export interface Container {
  readonly offset: number;
  readonly version: number;
  readonly images: readonly ContainerImage[];
  readonly signed: boolean;
}

/** The containers at the start of a file, which the ROM reads. */
export interface RomContainers {
  readonly containers: readonly Container[];
  /** The file offset where a ROM that takes only these stops reading. */
  readonly streamEnd: number;
  /** The file offset behind their last image. */
  readonly end: number;
}

const TAG = 0x87;
const V2X_TAG = 0x82;
const HEADER = { version: 0, length: 1, tag: 3, flags: 4, imageCount: 11, size: 16 } as const;
const IMAGE = { offset: 0, length: 4, loadLow: 8, loadHigh: 12, flags: 24, hash: 32, size: 128 } as const;
/** The Cortex-A35 or A53, and the A72, of an i.MX8 or 8X (U-Boot's include/imx8image.h). */
const IMX8_APPLICATION_CORES = [4, 5];
const DRAM_BASE = 0x8000_0000;
const TYPE = { executable: 0x03, fcbCopy: 0x08, v2xFirmware: 0x0b } as const;
/** By the second byte of an image's flags, with their lengths in bytes. */
const HASHES = [
  ['sha256', 32],
  ['sha384', 48],
  ['sha512', 64],
] as const;
const MAX_VERSION = 3;
const MAX_IMAGES = 32;
const ALIGNMENT = 0x400;
const ALIGNMENT_FROM_VERSION_2 = 0x4000;
/** The low bits of the flags name the key set that signed the container, or are zero. */
const KEY_SET_MASK = 3;

/** Whether a container's header is at `offset`. */
export function isContainerAt(file: Uint8Array, offset: number): boolean {
  if (file[offset + HEADER.tag] !== TAG || byteAt(file, offset + HEADER.version) > MAX_VERSION) return false;
  const count = byteAt(file, offset + HEADER.imageCount);
  const length = le16(file, offset + HEADER.length);
  const fits = length >= HEADER.size + count * IMAGE.size && length <= ALIGNMENT_FROM_VERSION_2;
  // A build without NXP's firmware may have an empty container in its place.
  return count === 0 ? length === HEADER.size : count <= MAX_IMAGES && fits;
}

/** The length of the container header that starts `bytes`, with its list of images and without a signature. */
export function containerHeaderBytes(bytes: Uint8Array): number {
  return HEADER.size + byteAt(bytes, HEADER.imageCount) * IMAGE.size;
}

function hashesAt(file: Uint8Array, image: number): Checksum[] {
  // Higher bits say that the image is encrypted.
  const [algorithm, length = 0] = HASHES[byteAt(file, image + IMAGE.flags + 1)] ?? [];
  const value = asBuffer(file).toString('hex', image + IMAGE.hash, image + IMAGE.hash + length);
  return algorithm && /[^0]/.test(value) ? [{ algorithm, value }] : [];
}

/** The container at `offset` of the file `name`, whose images must all be there. */
export function readContainer(file: Uint8Array, offset: number, name: string): Container {
  const images = Array.from({ length: byteAt(file, offset + HEADER.imageCount) }, (_, index): ContainerImage => {
    const at = offset + HEADER.size + index * IMAGE.size;
    const length = le32(file, at + IMAGE.length);
    const end = offset + le32(file, at + IMAGE.offset) + length;
    // Sizes are rounded up, and the padding of the last image may be left off.
    if (at + IMAGE.size > file.length || (length > 0 && end >= file.length + ALIGNMENT)) {
      throw damagedLoader(name, `image ${index + 1} of the container at ${hex(offset)} ends beyond the file`);
    }
    const loadAddress = le32(file, at + IMAGE.loadLow) + le32(file, at + IMAGE.loadHigh) * 2 ** 32;
    const flags = byteAt(file, at + IMAGE.flags);
    return { type: flags & 0xf, core: flags >> 4, start: end - length, end, loadAddress, hashes: hashesAt(file, at) };
  });
  const signed = (byteAt(file, offset + HEADER.flags) & KEY_SET_MASK) !== 0;
  return { offset, version: byteAt(file, offset + HEADER.version), images, signed };
}

/** Whether it starts a program in the DRAM of an i.MX8 or 8X. The 8ULP has a core 4 too, with memory of its own. */
export function startsImx8FromDram({ images }: Container): boolean {
  return images.some(
    ({ type, core, loadAddress }) =>
      type === TYPE.executable && IMX8_APPLICATION_CORES.includes(core) && loadAddress >= DRAM_BASE,
  );
}

/** The set that starts at `offset`: the security firmware's container, perhaps the V2X firmware's, then the board's. */
export function readRomContainers(file: Uint8Array, offset: number, name: string): RomContainers {
  const first = readContainer(file, offset, name);
  const spacing = first.version >= 2 ? ALIGNMENT_FROM_VERSION_2 : ALIGNMENT;
  const slot = (index: number): Container | undefined => {
    const at = offset + index * spacing;
    return isContainerAt(file, at) ? readContainer(file, at, name) : undefined;
  };
  const second = slot(1);
  const hasV2x = file[offset + spacing + HEADER.tag] === V2X_TAG || second?.images[0]?.type === TYPE.v2xFirmware;
  const last = hasV2x ? slot(2) : second;
  if (!last) return { containers: [first], streamEnd: file.length, end: file.length };

  const endOf = (images: readonly ContainerImage[]): number => {
    const end = Math.max(last.offset + HEADER.size, ...images.map((image) => image.end));
    return Math.min(offset + roundUp(end - offset, ALIGNMENT), file.length);
  };
  const streamed = last.images.filter(({ type }) => type !== TYPE.fcbCopy);
  return { containers: [first, last], streamEnd: endOf(streamed), end: endOf(last.images) };
}
