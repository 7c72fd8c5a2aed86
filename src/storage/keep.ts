/** Checks that what the recipe says to keep is the same after the writes as before them. */
import { formatBytes, MiB } from '../core/bytes.js';
import { UnitFailure } from '../core/errors.js';
import { endOf, placeName, type Region } from '../image/extents/regions.js';
import { arg, RESULT_VARIABLE } from '../uboot/shell.js';
import type { Reader } from './read.js';

/** Of a larger range, this much is checked at each end, which is where a write or an erase would run into it. */
const END_BYTES = 8 * MiB;
const READ_ATTEMPTS = 3;

/** A part of a kept range, and its CRC-32 as U-Boot spells it. */
export interface KeptPart extends Region {
  readonly checksum: string;
}

function partsOf(range: Region, maxBytes: number): Region[] {
  const ends = [range.offset, endOf(range) - END_BYTES].map((offset) => ({ ...range, offset, length: END_BYTES }));
  return (range.length > 2 * END_BYTES ? ends : [range]).flatMap(({ area, offset, length }) =>
    Array.from({ length: Math.ceil(length / maxBytes) }, (_, index) => ({
      area,
      offset: offset + index * maxBytes,
      length: Math.min(maxBytes, length - index * maxBytes),
    })),
  );
}

/** Undefined if the part cannot be read, or if U-Boot has neither `hash` nor `crc32` with `setexpr`. */
async function checksumOf(reader: Reader, part: Region): Promise<string | undefined> {
  const { shell } = reader.commands;
  for (let attempt = 1; !(await reader.fetch(part)); attempt++) if (attempt === READ_ATTEMPTS) return undefined;
  const range = `${arg(reader.address)} ${arg(part.length)}`;
  const hashed = await shell.result(`hash crc32 ${range} ${RESULT_VARIABLE}`);
  // The CRC goes over the start of the data. An old setexpr reads 8 bytes, and so gets the same ones each time.
  if (hashed !== undefined || !(await shell.run(`crc32 ${range} ${arg(reader.address)}`))) return hashed;
  return shell.result(`setexpr.l ${RESULT_VARIABLE} *${arg(reader.address)}`);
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
