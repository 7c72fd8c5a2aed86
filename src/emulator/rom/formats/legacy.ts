/** U-Boot's legacy image: a 64-byte header before the code (U-Boot, include/image.h). */
import { crc32 } from 'node:zlib';
import { BadImage, type Program, type Source } from './source.js';

export const LEGACY_MAGIC = 0x2705_1956;
export const LEGACY = {
  headerCrc: 4,
  size: 12,
  load: 16,
  entry: 20,
  dataCrc: 24,
  os: 28,
  type: 30,
  name: 32,
  bytes: 64,
};
/** The size of this type counts room for a signature, and its CRC does not (U-Boot, tools/default_image.c). */
const FIRMWARE_IVT = { type: 32, signatureBytes: 0x2040 };

/** The legacy image at the start of `image`, with both of its checksums right. */
export function readLegacy(image: Source): Program {
  const header = Buffer.from(image(0, LEGACY.bytes));
  const headerCrc = header.readUInt32BE(LEGACY.headerCrc);
  header.writeUInt32BE(0, LEGACY.headerCrc);
  if (crc32(header) !== headerCrc) throw new BadImage('the header of the legacy image is damaged');
  const signatureBytes = header[LEGACY.type] === FIRMWARE_IVT.type ? FIRMWARE_IVT.signatureBytes : 0;
  const data = image(LEGACY.bytes, header.readUInt32BE(LEGACY.size) - signatureBytes);
  if (crc32(data) !== header.readUInt32BE(LEGACY.dataCrc)) throw new BadImage('the legacy image is damaged');
  const address = header.readUInt32BE(LEGACY.load);
  return { parts: [{ address, offset: LEGACY.bytes, data }], entry: header.readUInt32BE(LEGACY.entry) };
}
