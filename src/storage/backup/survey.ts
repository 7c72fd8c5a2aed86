/** The first pass of a backup: U-Boot reads a region and says what each chunk of it is, so that few need fetching. */
import { roundUp, SECTOR_BYTES } from '../../core/bytes.js';
import { endOf, type Region } from '../../image/extents/regions.js';
import { blankByte, bufferChecksum, bufferHolds, hasChecksum, partsOfRegion, type Reader } from '../read.js';

const READ_ATTEMPTS = 2;
/** Each failed read restarts the card. After this much, a dead stretch is crossed by samples. */
const DEAD_RUN_BYTES = 32 * SECTOR_BYTES;

/** Bytes that the host has, and that a region may hold. */
export type Guess = (region: Region) => Promise<Buffer | undefined>;

export type Chunk = Region &
  (
    | { readonly kind: 'blank'; readonly byte: number }
    | { readonly kind: 'unreadable' }
    /** `checksum` is absent if U-Boot cannot give one. `heldBy` is the guess that has exactly its bytes. */
    | { readonly kind: 'data'; readonly checksum: number | undefined; readonly heldBy: Guess | undefined }
  );

/**
 * Reads `region` into the board's RAM, a part at a time. A part that fails is halved until the bad sectors are found.
 * Each part is in the read buffer while the caller has it.
 */
export async function* readableParts(
  reader: Reader,
  region: Region,
  maxBytes: number,
): AsyncGenerator<{ part: Region; isRead: boolean }> {
  const pending = partsOfRegion(region, Math.min(maxBytes, reader.memory.staging.pieceBytes)).reverse();
  let deadBytes = 0;
  for (let part = pending.pop(); part; part = pending.pop()) {
    const half = roundUp(part.length / 2, SECTOR_BYTES);
    const isSector = part.length === SECTOR_BYTES;
    let isRead = await reader.fetch(part);
    for (let attempt = 1; isSector && !isRead && attempt < READ_ATTEMPTS; attempt++) isRead = await reader.fetch(part);
    const samples = [part.offset, part.offset + half, endOf(part) - SECTOR_BYTES];
    if (isRead || isSector || (deadBytes >= DEAD_RUN_BYTES && (await areAllDead(reader, part, samples)))) {
      deadBytes = isRead ? 0 : deadBytes + part.length;
      yield { part, isRead };
    } else pending.push({ ...part, offset: part.offset + half, length: part.length - half }, { ...part, length: half });
  }
}

async function areAllDead(reader: Reader, { area }: Region, offsets: readonly number[]): Promise<boolean> {
  for (const offset of offsets) if (await reader.fetch({ area, offset, length: SECTOR_BYTES })) return false;
  return true;
}

async function describeFetched(reader: Reader, part: Region, guesses: readonly Guess[]): Promise<Chunk> {
  const byte = await blankByte(reader, part.length);
  if (byte !== undefined) return { ...part, kind: 'blank', byte };
  const checksum = await bufferChecksum(reader, part.length);
  for (const guess of guesses) {
    const bytes = await guess(part);
    const isLikely = bytes && (checksum === undefined || hasChecksum(bytes, checksum));
    if (isLikely && (await bufferHolds(reader, bytes))) return { ...part, kind: 'data', checksum, heldBy: guess };
  }
  return { ...part, kind: 'data', checksum, heldBy: undefined };
}

/** The chunks of `region`, in order and without gaps. */
export async function* survey(reader: Reader, region: Region, guesses: readonly Guess[]): AsyncGenerator<Chunk> {
  for await (const { part, isRead } of readableParts(reader, region, Number.POSITIVE_INFINITY)) {
    yield isRead ? await describeFetched(reader, part, guesses) : { ...part, kind: 'unreadable' };
  }
}
