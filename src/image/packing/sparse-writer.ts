/** Writes Android sparse headers in place, around data that the caller puts in the same buffer. */
import { asBuffer, GiB, SECTOR_BYTES } from '../../core/bytes.js';

// U-Boot, include/sparse_format.h
export const SPARSE_MAGIC = 0xed26ff3a;
export const SPARSE_HEADER_BYTES = 28;
export const CHUNK_HEADER_BYTES = 12;
export const CHUNK_TYPE = { raw: 0xcac1, fill: 0xcac2, dontCare: 0xcac3, crc32: 0xcac4 } as const;

/** U-Boot before 2021.07 keeps a chunk's length in 32 bits, so a longer range takes several chunks. */
export const MAX_CHUNK_BYTES = 2 * GiB;

/** Writes the file header for `chunks` chunks that together span `spanBytes`. Returns where the first chunk goes. */
export function writeSparseHeader(target: Uint8Array, at: number, spanBytes: number, chunks: number): number {
  const header = asBuffer(target).subarray(at);
  header.writeUInt32LE(SPARSE_MAGIC, 0);
  header.writeUInt16LE(1, 4);
  header.writeUInt16LE(0, 6);
  header.writeUInt16LE(SPARSE_HEADER_BYTES, 8);
  header.writeUInt16LE(CHUNK_HEADER_BYTES, 10);
  header.writeUInt32LE(SECTOR_BYTES, 12);
  header.writeUInt32LE(spanBytes / SECTOR_BYTES, 16);
  header.writeUInt32LE(chunks, 20);
  return at + header.writeUInt32LE(0, 24);
}

function writeChunkHeader(target: Uint8Array, at: number, type: number, spanBytes: number, bodyBytes: number): number {
  if (spanBytes % SECTOR_BYTES !== 0 || spanBytes > MAX_CHUNK_BYTES) {
    throw new RangeError(`a sparse chunk cannot span ${spanBytes} bytes`);
  }
  const header = asBuffer(target).subarray(at);
  header.writeUInt32LE(type, 0);
  header.writeUInt32LE(spanBytes / SECTOR_BYTES, 4);
  return at + header.writeUInt32LE(CHUNK_HEADER_BYTES + bodyBytes, 8);
}

/** Writes the header of a RAW chunk. Returns where its `length` bytes of data go. */
export function writeRawChunkHeader(target: Uint8Array, at: number, length: number): number {
  return writeChunkHeader(target, at, CHUNK_TYPE.raw, length, length);
}

/** Writes a FILL chunk of `length` bytes that all equal `byte`. Returns where the next chunk goes. */
export function writeFillChunk(target: Uint8Array, at: number, length: number, byte: number): number {
  const patternAt = writeChunkHeader(target, at, CHUNK_TYPE.fill, length, 4);
  return asBuffer(target).writeUInt32LE(byte * 0x01010101, patternAt);
}

/** Writes a DONT_CARE chunk, which leaves `length` bytes as they are. Returns where the next chunk goes. */
export function writeDontCareChunk(target: Uint8Array, at: number, length: number): number {
  return writeChunkHeader(target, at, CHUNK_TYPE.dontCare, length, 0);
}
