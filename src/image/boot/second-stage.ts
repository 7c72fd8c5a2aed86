/** What an SPL loads: U-Boot as a legacy image, a FIT, a container or with an IVT. From U-Boot's include/image.h and f_sdp.c. */
import { crc32 } from 'node:zlib';
import { formatBytes } from '../../core/bytes.js';
import { isContainerAt, readContainer } from './container.js';
import { be32, byteAt, damagedLoader, scan } from './fields.js';
import { type FitImage, isDeviceTreeAt, readFitImages } from './fit.js';
import type { RomProgram } from './ivt.js';

interface Extent {
  readonly offset: number;
  /** To the end of the file: a signature may follow what the header declares. */
  readonly bytes: Uint8Array;
  /** How much of `bytes` the header declares. */
  readonly declaredBytes: number;
  /** Whether the header says that its code is compressed. */
  readonly compressed?: boolean;
}

export type SecondStage = Extent &
  (
    | { readonly kind: 'legacy'; readonly loadAddress: number }
    | { readonly kind: 'fit'; readonly images: readonly FitImage[] }
    | { readonly kind: 'container' }
    | { readonly kind: 'ivt'; readonly program: RomProgram }
  );

/** A legacy image's header, which lies right below its load address in RAM. */
export const LEGACY_HEADER_BYTES = 64;
export const LEGACY_MAGIC = 0x2705_1956;
const LEGACY = { magic: LEGACY_MAGIC, headerCrc: 4, length: 12, load: 16, dataCrc: 24, compression: 31 } as const;
/**
 * `u-boot-ivt.img` ends in an IVT, and its length counts room for a signature behind that. The CRC leaves the room
 * out, and so may the file (U-Boot's tools/default_image.c).
 */
const SIGNABLE = { ivtTag: 0xd100_2040, ivtBytes: 0x20, signatureBytes: 0x2040 } as const;

function isLegacyAt(file: Uint8Array, offset: number): boolean {
  if (be32(file, offset) !== LEGACY.magic || offset + LEGACY_HEADER_BYTES > file.length) return false;
  // Code that knows the format holds the magic number too.
  const header = Uint8Array.from(file.subarray(offset, offset + LEGACY_HEADER_BYTES));
  return crc32(header.fill(0, LEGACY.headerCrc, LEGACY.headerCrc + 4)) === be32(file, offset + LEGACY.headerCrc);
}

/** The data's CRC in the legacy header that starts `bytes`, and the lengths that it may cover: see `SIGNABLE`. */
export function readLegacyHeader(bytes: Uint8Array): { crc: number; checkedLengths: number[] } | undefined {
  if (!isLegacyAt(bytes, 0)) return undefined;
  const declared = be32(bytes, LEGACY.length);
  const checkedLengths = [declared, declared - SIGNABLE.signatureBytes].filter((length) => length > 0);
  return { crc: be32(bytes, LEGACY.dataCrc), checkedLengths };
}

/** How many bytes the CRC of a legacy image covers. The IVT is the sign, since the type's number has changed. */
function checkedLength(file: Uint8Array, offset: number): number {
  const declared = be32(file, offset + LEGACY.length);
  const unsigned = declared - SIGNABLE.signatureBytes;
  const ivtOffset = offset + LEGACY_HEADER_BYTES + unsigned - SIGNABLE.ivtBytes;
  return unsigned >= SIGNABLE.ivtBytes && be32(file, ivtOffset) === SIGNABLE.ivtTag ? unsigned : declared;
}

function readLegacy(file: Uint8Array, offset: number, name: string): SecondStage {
  const length = checkedLength(file, offset);
  const data = file.subarray(offset + LEGACY_HEADER_BYTES, offset + LEGACY_HEADER_BYTES + length);
  if (data.length < length) {
    throw damagedLoader(
      name,
      `its U-Boot image declares ${formatBytes(length)}, and ${formatBytes(data.length)} follow`,
    );
  }
  if (crc32(data) !== be32(file, offset + LEGACY.dataCrc)) throw damagedLoader(name, 'its U-Boot image fails its CRC');
  const loadAddress = be32(file, offset + LEGACY.load);
  const bytes = file.subarray(offset);
  const declaredBytes = Math.min(LEGACY_HEADER_BYTES + be32(bytes, LEGACY.length), bytes.length);
  const compressed = byteAt(bytes, LEGACY.compression) !== 0;
  return { kind: 'legacy', offset, bytes, declaredBytes, compressed, loadAddress };
}

/** The second stage that starts at `offset`. */
export function secondStageAt(file: Uint8Array, offset: number, name: string): SecondStage | undefined {
  if (isLegacyAt(file, offset)) return readLegacy(file, offset, name);
  if (!isDeviceTreeAt(file, offset)) return undefined;
  const bytes = file.subarray(offset);
  const images = readFitImages(bytes, name);
  const declaredBytes = images.reduce((most, { end }) => Math.max(most, end), 0);
  const compressed = images.some(({ compressedCode }) => compressedCode);
  return images.length > 0 ? { kind: 'fit', offset, bytes, declaredBytes, compressed, images } : undefined;
}

/** Only so many magic numbers that lead nowhere are followed up, which keeps the search quick. */
const MAX_CANDIDATES = 64;

/** The first legacy image or FIT from byte `from` on. */
export function findSecondStage(file: Uint8Array, from: number, name: string): SecondStage | undefined {
  let candidates = 0;
  return scan(file, from, (offset) => {
    const hasMagic = be32(file, offset) === LEGACY.magic || isDeviceTreeAt(file, offset);
    return hasMagic && ++candidates <= MAX_CANDIDATES ? secondStageAt(file, offset, name) : undefined;
  });
}

/** The first container or FIT from byte `from` on, behind the containers that the ROM takes. */
export function findSecondContainer(file: Uint8Array, from: number, name: string): SecondStage | undefined {
  const offset = scan(file, from, (at) => (at % 0x400 === 0 && isContainerAt(file, at) ? at : undefined));
  if (offset === undefined) return findSecondStage(file, from, name);
  const ends = readContainer(file, offset, name).images.map(({ end }) => Math.min(end, file.length));
  return { kind: 'container', offset, bytes: file.subarray(offset), declaredBytes: Math.max(offset, ...ends) - offset };
}
