/** Streaming decoders for files of any number of streams. Each library is loaded only when its format turns up. */
import { pipeline } from 'node:stream';
import { createGunzip, createInflateRaw, type Gunzip, type InflateRaw } from 'node:zlib';
import type { ByteSource } from 'seek-bzip';
import { asBuffer, KiB, MiB } from '../../core/bytes.js';
import { FlashlineError } from '../../core/errors.js';
import { CHUNK_BYTES, ChunkReader, type Chunks, isZero, ZEROS } from './chunks.js';
import type { Compression } from './sniff.js';

const INFLATE_CHUNK_BYTES = 256 * KiB;
const WASM_INPUT_BYTES = 128 * KiB;
/** 900,000 symbols of at most 20 bits, and their tables. */
const MAX_BZIP2_BLOCK_BYTES = 3 * MiB;
const ENDS_EARLY = 'it ends too early';

async function* throughZlib(input: Chunks, engine: Gunzip | InflateRaw): Chunks {
  let fedBytes = 0;
  async function* copies(): Chunks {
    for await (const chunk of input) {
      fedBytes += chunk.length;
      yield Buffer.from(chunk);
    }
  }
  // An error anywhere in the pipeline destroys the engine with it, and so surfaces from the loop.
  yield* pipeline(copies, engine, () => undefined);
  // Node stops without a word at a zero after a gzip member, which would drop all the later members.
  if (engine.bytesWritten !== fedBytes) throw new Error(`there are stray bytes from byte ${engine.bytesWritten}`);
}

/** The raw deflate data of a zip member. */
export function inflate(input: Chunks): Chunks {
  return throughZlib(input, createInflateRaw({ chunkSize: INFLATE_CHUNK_BYTES }));
}

async function* unzstd(input: Chunks): Chunks {
  const decoder = new (await import('zstddec/stream')).ZSTDDecoder();
  await decoder.init();
  const reader = new ChunkReader(input);
  let idleStepsLeft = 0;
  let pulled = false;
  // The library pulls synchronously, at most once in a step, so a chunk is kept ready before each step.
  function* ready(): Iterable<Buffer> {
    for (let chunk = reader.consume(WASM_INPUT_BYTES); chunk.length > 0; chunk = reader.consume(WASM_INPUT_BYTES)) {
      idleStepsLeft = chunk.length;
      pulled = true;
      yield chunk;
    }
  }
  await reader.peek(1);
  for (const chunk of decoder.decodeStreaming(ready())) {
    // It also ignores zstd's errors, and then gives nothing for ever. A sound step that gives nothing takes a byte.
    if (chunk.length > 0) yield asBuffer(chunk);
    else if (idleStepsLeft-- === 0) throw new Error('a frame is corrupt, or needs a window over 128 MiB');
    if (pulled) await reader.peek(1);
    pulled = false;
  }
}

async function* unxz(input: Chunks): Chunks {
  const { XzReadableStream } = (await import('xz-decompress')).default;
  const reader = new ChunkReader(input);
  const compressed = new ReadableStream<Uint8Array>({
    async pull(controller): Promise<void> {
      if ((await reader.peek(1)).length === 0) controller.close();
      else controller.enqueue(Buffer.from(reader.consume(WASM_INPUT_BYTES)));
    },
  });
  try {
    for await (const chunk of new XzReadableStream(compressed)) if (chunk.length > 0) yield asBuffer(chunk);
  } catch (cause) {
    if (cause instanceof FlashlineError) throw cause;
    throw new Error('it ends too early, fails a check, or needs a filter such as --arm', { cause });
  }
}

/** Gathers the bytes of one bzip2 block, which can stand for 46 MB of zeros. */
class BlockOutput {
  private full: Buffer[] = [];
  private current = Buffer.allocUnsafe(CHUNK_BYTES);
  private length = 0;

  writeByte(byte: number): void {
    this.current[this.length++] = byte;
    if (this.length < CHUNK_BYTES) return;
    this.full.push(isZero(this.current) ? ZEROS : Buffer.from(this.current));
    this.length = 0;
  }

  take(): Buffer[] {
    const chunks = [...this.full.splice(0), this.current.subarray(0, this.length)];
    this.length = 0;
    return chunks;
  }
}

/** Gives the bzip2 decoder, which cannot wait, bytes that were read ahead. */
class BlockInput implements ByteSource {
  private readonly reader: ChunkReader;
  private ahead: Buffer = Buffer.alloc(0);
  private at = 0;

  constructor(input: Chunks) {
    this.reader = new ChunkReader(input);
  }

  /** Makes a whole block ready. False at the end of the file. */
  async refill(): Promise<boolean> {
    this.reader.consume(this.at);
    this.ahead = await this.reader.peek(MAX_BZIP2_BLOCK_BYTES);
    this.at = 0;
    return this.ahead.length > 0;
  }

  readByte(): number {
    const byte = this.ahead[this.at++];
    if (byte === undefined) throw new Error(ENDS_EARLY);
    return byte;
  }

  read(target: Buffer, at: number, length: number): number {
    for (let index = 0; index < length; index++) target[at + index] = this.readByte();
    return length;
  }
}

/** Steps through blocks itself: the library's own loop cannot pause, and accepts a file cut at the end of a block. */
async function* bunzip2(input: Chunks): Chunks {
  const Bunzip = (await import('seek-bzip')).default;
  const source = new BlockInput(input);
  const output = new BlockOutput();
  while (await source.refill()) {
    const stream = new Bunzip(source, output);
    while (stream._init_block()) {
      stream._read_bunzip();
      yield* output.take();
      await source.refill();
    }
    if (stream.reader.read(32) >>> 0 !== stream.streamCRC) throw new Error('a stream fails its CRC');
  }
}

/** Each throws a plain Error for bad input. */
export const DECODERS: Readonly<Record<Compression, (input: Chunks) => Chunks>> = {
  gzip: (input) => throughZlib(input, createGunzip({ chunkSize: INFLATE_CHUNK_BYTES })),
  zstd: unzstd,
  xz: unxz,
  bzip2: bunzip2,
};

/** The size that the first frame of a zstd file declares, or 0 (RFC 8878, 3.1.1.1). */
export function declaredZstdBytes(head: Buffer): number {
  const [magicStart, , , , descriptor = 0] = head;
  const hasEightByteSize = magicStart === 0x28 && descriptor >> 6 === 3;
  const windowBytes = descriptor & 0x20 ? 0 : 1;
  const at = 5 + windowBytes + ([0, 1, 2, 4][descriptor & 3] ?? 0);
  return hasEightByteSize && head.length >= at + 8 ? Number(head.readBigUInt64LE(at)) : 0;
}
