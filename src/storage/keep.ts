/** Checks that what the recipe says to keep is the same after the writes as before them. */
import { formatBytes, MiB } from '../core/bytes.js';
import { UnitFailure } from '../core/errors.js';
import { endOf, placeName, type Region } from '../image/extents/regions.js';
import { bufferChecksum, partsOfRegion, type Reader } from './read.js';

/** Of a larger range, this much is checked at each end, which is where a write or an erase would run into it. */
const END_BYTES = 8 * MiB;
const READ_ATTEMPTS = 3;

/** A part of a kept range, and its CRC-32. */
export interface KeptPart extends Region {
  readonly checksum: number;
}

function partsOf(range: Region, maxBytes: number): Region[] {
  const ends = [range.offset, endOf(range) - END_BYTES].map((offset) => ({ ...range, offset, length: END_BYTES }));
  return (range.length > 2 * END_BYTES ? ends : [range]).flatMap((part) => partsOfRegion(part, maxBytes));
}

/** Undefined if the part cannot be read, or if U-Boot has neither `hash` nor `crc32` with `setexpr`. */
async function checksumOf(reader: Reader, part: Region): Promise<number | undefined> {
  for (let attempt = 1; !(await reader.fetch(part)); attempt++) if (attempt === READ_ATTEMPTS) return undefined;
  return bufferChecksum(reader, part.length);
}

/** Takes the checksums of as much of `kept` as this U-Boot can tell. */
export async function noteKept(reader: Reader, kept: readonly Region[]): Promise<KeptPart[]> {
  const noted: KeptPart[] = [];
  for (const part of kept.flatMap((range) => partsOf(range, reader.memory.staging.pieceBytes))) {
    const checksum = await checksumOf(reader, part);
    if (checksum !== undefined) noted.push({ ...part, checksum });
  }
  return noted;
}

/** Fails the unit if a part has changed since `noteKept`. */
export async function checkStillKept(reader: Reader, noted: readonly KeptPart[]): Promise<void> {
  for (const part of noted) {
    if ((await checksumOf(reader, part)) === part.checksum) continue;
    throw new UnitFailure(
      'keep-changed',
      `the ${formatBytes(part.length)} from ${placeName(part)}, which "keep" protects, changed during the writes`,
      {
        hint: 'The eMMC changed bytes that were not written to. Replace it, and restore the kept data: flashing again will not.',
        details: { area: part.area, offset: part.offset },
      },
    );
  }
}
