/** Reads Android sparse images (U-Boot, lib/image-sparse.c), trusting none of their counts. */
import { SECTOR_BYTES } from '../../core/bytes.js';
import { damaged, expansionLimit, MAX_IMAGE_BYTES, overLimit, tooLarge } from '../refusals.js';
import { CHUNK_BYTES, type ChunkReader, isZero, type OpenFile } from './chunks.js';
import { dataSegment, type Segments } from './segments.js';
import { CHUNK_HEADER_BYTES, CHUNK_TYPE, SPARSE_HEADER_BYTES } from './sparse-writer.js';

const MAX_CHUNKS = 4_000_000;
const WORD_BYTES = 4;
const ENDS_EARLY = 'it ends too early';

async function readExactly(input: ChunkReader, length: number): Promise<Buffer> {
  if ((await input.peek(length)).length < length) throw new Error(ENDS_EARLY);
  return input.consume(length);
}

async function* rawChunk(input: ChunkReader, length: number): Segments {
  for (let left = length; left > 0; ) {
    if ((await input.peek(1)).length === 0) throw new Error(ENDS_EARLY);
    const bytes = input.consume(Math.min(left, CHUNK_BYTES));
    left -= bytes.length;
    yield dataSegment(bytes);
  }
}

async function* fillChunk(pattern: Buffer, length: number): Segments {
  const filled = Buffer.alloc(Math.min(length, CHUNK_BYTES), pattern);
  for (let left = length; left > 0; left -= filled.length) yield dataSegment(filled.subarray(0, left));
}

function bodyBytesOf(type: number, length: number): number | undefined {
  if (type === CHUNK_TYPE.raw) return length;
  if (type === CHUNK_TYPE.dontCare) return 0;
  return type === CHUNK_TYPE.fill || (type === CHUNK_TYPE.crc32 && length === 0) ? WORD_BYTES : undefined;
}

async function* parse(input: ChunkReader, file: OpenFile): Segments {
  const header = await readExactly(input, SPARSE_HEADER_BYTES);
  const [version, headerBytes, chunkHeaderBytes] = [
    header.readUInt16LE(4),
    header.readUInt16LE(8),
    header.readUInt16LE(10),
  ];
  const [blockBytes, blocks, chunks] = [header.readUInt32LE(12), header.readUInt32LE(16), header.readUInt32LE(20)];
  if (version !== 1) throw new Error(`its version is ${version}, not 1`);
  if (headerBytes < SPARSE_HEADER_BYTES || chunkHeaderBytes < CHUNK_HEADER_BYTES)
    throw new Error('a header is too short');
  if (blockBytes === 0 || blockBytes % SECTOR_BYTES !== 0) throw new Error(`its block size is ${blockBytes}`);
  if (blocks * blockBytes > MAX_IMAGE_BYTES) throw tooLarge(file.path, MAX_IMAGE_BYTES);
  if (chunks > MAX_CHUNKS)
    throw overLimit(file.path, `claims ${chunks} sparse chunks, over the limit of ${MAX_CHUNKS}`);
  await readExactly(input, headerBytes - SPARSE_HEADER_BYTES);

  const fillLimitBytes = expansionLimit(file.sizeBytes);
  let filledBytes = 0;
  let leftBytes = blocks * blockBytes;
  for (let number = 1; number <= chunks; number++) {
    const chunk = await readExactly(input, chunkHeaderBytes);
    const [type, length] = [chunk.readUInt16LE(0), chunk.readUInt32LE(4) * blockBytes];
    if (chunk.readUInt32LE(8) - chunkHeaderBytes !== bodyBytesOf(type, length)) {
      throw new Error(`chunk ${number} has a wrong type or size`);
    }
    leftBytes -= length;
    if (leftBytes < 0) throw new Error(`chunk ${number} runs past the ${blocks} blocks of the image`);
    if (type === CHUNK_TYPE.raw) {
      yield* rawChunk(input, length);
    } else if (type === CHUNK_TYPE.dontCare) {
      yield { kind: 'unused', length };
    } else {
      // A CRC32 chunk spans nothing. Its value goes unchecked, as in U-Boot: writers disagree on what it covers.
      const pattern = await readExactly(input, WORD_BYTES);
      if (isZero(pattern)) {
        yield { kind: 'zeros', length };
        continue;
      }
      filledBytes += length;
      if (filledBytes > fillLimitBytes) throw tooLarge(file.path, fillLimitBytes);
      yield* fillChunk(pattern, length);
    }
  }
  if (leftBytes > 0) throw new Error(`its chunks do not add up to its ${blocks} blocks`);
  if ((await input.peek(1)).length > 0) throw new Error('there are stray bytes after its last chunk');
}

/** The image that the sparse file in `input` stands for. DONT_CARE chunks are unused. */
export async function* sparseSegments(input: ChunkReader, file: OpenFile): Segments {
  try {
    yield* parse(input, file);
  } catch (cause) {
    throw damaged(file.path, 'sparse', cause);
  }
}
