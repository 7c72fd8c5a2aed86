/** The AHAB containers of the i.MX8 and i.MX9 (U-Boot, include/imx_container.h and image-container.c). */
import { createHash } from 'node:crypto';
import { KiB } from '../../../core/bytes.js';
import type { RomChip } from '../chips.js';
import { BadImage, type Part, type Program, type Source } from './source.js';

export const CONTAINER_TAG = { images: 0x87, v2x: 0x82 };
export const CONTAINER = { length: 1, tag: 3, flags: 4, count: 11, signatureBlock: 12, bytes: 16 };
export const IMAGE = { offset: 0, size: 4, load: 8, entry: 16, flags: 24, hash: 32, bytes: 128 };
export const IMAGE_TYPE = { executable: 0x03, firmware: 0x06, fcb: 0x08, v2x: 0x0b };
/** By bits 8 to 10 of an image's flags. */
export const HASHES = ['sha256', 'sha384', 'sha512'] as const;
/** The low bits of a container's flags name the keys that signed it. */
const KEY_SET_MASK = 0x03;

/** An executable, and the processor that it is for: bits 4 to 7 of its flags. */
type Executable = Part & { readonly core: number };

/** The numbers of a chip's Cortex-A cores. Only the ROMs of the i.MX8 and 8X take reports by control transfer. */
export function applicationCores({ rom }: RomChip): [number, ...number[]] {
  return rom.protocol === 'sdps' && rom.transport === 'control' ? [4, 5] : [2];
}

/** One container. */
interface Container extends Program {
  readonly parts: readonly Executable[];
  readonly isSigned: boolean;
  readonly isV2x: boolean;
  /** Where its last image ends in the source. */
  readonly end: number;
}

/** How far apart the headers of the first containers are. */
export function containerSpacing(version: number): number {
  return version >= 2 ? 16 * KiB : KiB;
}

/** Whether `header` starts a container. */
export function isContainer(header: Buffer): boolean {
  return header[CONTAINER.tag] === CONTAINER_TAG.images && (header[0] === 0 || header[0] === 2);
}

/** The container at `start`, with the hash of every image right. */
export function readContainer(source: Source, start = 0): Container {
  const header = source(start, CONTAINER.bytes);
  let isV2x = header[CONTAINER.tag] === CONTAINER_TAG.v2x;
  if (!isV2x && !isContainer(header)) throw new BadImage(`there is no container at byte ${start}`);
  const parts: Executable[] = [];
  let entry: number | undefined;
  let end = start + header.readUInt16LE(CONTAINER.length);
  for (let index = 0; index < header.readUInt8(CONTAINER.count); index++) {
    const image = source(start + CONTAINER.bytes + index * IMAGE.bytes, IMAGE.bytes);
    const flags = image.readUInt32LE(IMAGE.flags);
    const type = flags & 0x0f;
    if (type === IMAGE_TYPE.fcb) continue;
    const offset = start + image.readUInt32LE(IMAGE.offset);
    const data = source(offset, image.readUInt32LE(IMAGE.size));
    const digest = createHash(HASHES[(flags >> 8) & 0x07] ?? 'sha512')
      .update(data)
      .digest();
    if (data.length > 0 && !digest.equals(image.subarray(IMAGE.hash, IMAGE.hash + digest.length))) {
      throw new BadImage(`image ${index} of the container at byte ${start} is damaged`);
    }
    end = Math.max(end, offset + data.length);
    isV2x ||= type === IMAGE_TYPE.v2x;
    if (type !== IMAGE_TYPE.executable) continue;
    parts.push({ address: image.readUInt32LE(IMAGE.load), offset, data, core: (flags >> 4) & 0x0f });
    entry ??= image.readUInt32LE(IMAGE.entry);
  }
  const isSigned = (header.readUInt32LE(CONTAINER.flags) & KEY_SET_MASK) !== 0;
  return { parts, entry: entry ?? 0, end, isSigned, isV2x };
}

/** The container that a ROM runs: it follows the security firmware's and, on some chips, the V2X firmware's. */
export function readRomContainers(source: Source): Container {
  const firmware = readContainer(source);
  const spacing = containerSpacing(source(0, 1).readUInt8());
  const second = readContainer(source, spacing);
  const last = second.isV2x ? readContainer(source, 2 * spacing) : second;
  return { ...last, end: Math.max(firmware.end, second.end, last.end) };
}
