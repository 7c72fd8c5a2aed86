/** Gets pieces into U-Boot's download buffer, in the form that a command wants them. */
import { KiB, roundDown } from '../core/bytes.js';
import { type Random, systemRandom } from '../core/random.js';
import type { FastbootClient } from '../fastboot/client.js';
import { type Piece, readPiece, slice, totalBytes } from '../image/extents/piece.js';
import { endOf } from '../image/extents/regions.js';
import { MAX_DATA_EXTENT_BYTES } from '../image/extents/scanned-image.js';
import {
  MAX_CHUNK_BYTES,
  SPARSE_HEADER_BYTES,
  writeDontCareChunk,
  writeFillChunk,
  writeRawChunkHeader,
  writeSparseHeader,
} from '../image/packing/sparse-writer.js';
import type { BusShare } from './bus-share.js';
import { Meter, TIMED_BYTES } from './meter.js';

/** Room around a piece for sparse headers, which reach 2 TiB with this much, and for a checksum's result. */
export const SLACK_BYTES = 16 * KiB;

const DOWNLOAD_PART_BYTES = 1024 * KiB;

/** Has U-Boot fill the start of its download buffer. */
export type Filler = (byte: number, length: number) => Promise<boolean>;

/** The largest piece, a power of two, of which `count` fit in the download buffer. */
export function pieceBytesFor(maxDownloadBytes: number, count: number): number {
  const room = Math.max(roundDown(maxDownloadBytes / count, 1) - SLACK_BYTES, 4 * KiB);
  return Math.min(2 ** Math.floor(Math.log2(room)), MAX_DATA_EXTENT_BYTES);
}

/** The size of the piece as one gzip member, where planning made one. */
export function gzipBytesOf({ content }: Piece): number | undefined {
  return content.kind === 'image' ? content.extent?.gzipBytes : undefined;
}

/** The bytes of pieces that follow each other from offset 0, in parts of a size that a download accepts. */
export async function* partsOf(pieces: readonly Piece[]): AsyncGenerator<Uint8Array> {
  const part = Buffer.allocUnsafe(DOWNLOAD_PART_BYTES);
  for (const piece of pieces) {
    for (let offset = piece.offset; offset < endOf(piece); ) {
      const at = offset % part.length;
      const end = Math.min(endOf(piece), offset - at + part.length);
      await readPiece(slice(piece, offset, end), part.subarray(at));
      offset = end;
      if (offset % part.length === 0) yield part;
    }
  }
  const restBytes = totalBytes(pieces) % part.length;
  if (restBytes > 0) yield part.subarray(0, restBytes);
}

export function downloadPieces(client: FastbootClient, pieces: readonly Piece[]): Promise<void> {
  return client.downloadParts(totalBytes(pieces), partsOf(pieces));
}

export class Staging {
  sentBytes = 0;
  readonly meter: Meter;
  /** One buffer serves every download, so that memory stays flat. */
  private readonly buffer: Buffer;
  /** The fill that the board's buffer holds. Data stays in RAM, so a long fill is made once. */
  private heldFill: { readonly byte: number; readonly length: number; readonly leadBytes: number } | undefined;

  constructor(
    private readonly client: FastbootClient,
    readonly share: BusShare,
    readonly pieceBytes: number,
    /** Makes the bytes by which a check is told from one that did nothing. */
    readonly random: Random = systemRandom,
  ) {
    this.meter = new Meter(client.clock);
    this.buffer = Buffer.allocUnsafe(pieceBytes + SLACK_BYTES);
  }

  /** The piece's own bytes, after `leadBytes` of zeros. */
  async plain(piece: Piece, leadBytes = 0): Promise<void> {
    const { content, length } = piece;
    // `flash` writes as much as was downloaded, so a longer fill will not do.
    if (content.kind === 'fill' && this.heldBytes(content.byte, leadBytes) === length) return;
    await readPiece(piece, this.buffer.fill(0, 0, leadBytes).subarray(leadBytes));
    await this.send(this.buffer.subarray(0, leadBytes + length));
    if (content.kind === 'fill') this.heldFill = { byte: content.byte, length, leadBytes };
  }

  /** Pieces that follow each other from offset 0, in one download of any size. */
  async whole(pieces: readonly Piece[]): Promise<void> {
    this.forget();
    await downloadPieces(this.client, pieces);
    this.sentBytes += totalBytes(pieces);
  }

  /** A fill that U-Boot makes by itself, with `filler`, for `mmc write`. Resolves with whether it did. */
  async fill(byte: number, length: number, filler: Filler): Promise<boolean> {
    if (this.heldBytes(byte, 0) >= length) return true;
    this.forget();
    if (await filler(byte, length)) this.heldFill = { byte, length, leadBytes: 0 };
    return this.heldFill !== undefined;
  }

  private heldBytes(byte: number, leadBytes: number): number {
    const held = this.heldFill;
    return held?.byte === byte && held.leadBytes === leadBytes ? held.length : 0;
  }

  /** A sparse image that skips to the piece's offset and holds the piece. */
  async sparse(piece: Piece): Promise<void> {
    const { buffer } = this;
    let at = SPARSE_HEADER_BYTES;
    let chunks = 1;
    for (let leftBytes = piece.offset; leftBytes > 0; leftBytes -= MAX_CHUNK_BYTES, chunks++) {
      at = writeDontCareChunk(buffer, at, Math.min(leftBytes, MAX_CHUNK_BYTES));
    }
    writeSparseHeader(buffer, 0, endOf(piece), chunks);
    if (piece.content.kind === 'fill') {
      at = writeFillChunk(buffer, at, piece.length, piece.content.byte);
    } else {
      at = writeRawChunkHeader(buffer, at, piece.length);
      at += (await readPiece(piece, buffer.subarray(at))).length;
    }
    await this.send(buffer.subarray(0, at));
  }

  /** The piece as one gzip member. It must have `gzipBytesOf`. */
  async gzip({ content }: Piece): Promise<void> {
    if (content.kind !== 'image' || !content.extent?.gzipBytes) throw new RangeError('this piece has no gzip form');
    await content.image.readGzipInto(this.buffer, content.extent);
    await this.send(this.buffer.subarray(0, content.extent.gzipBytes));
  }

  async send(bytes: Uint8Array): Promise<void> {
    this.forget();
    const { meter } = this;
    const download = (): Promise<void> => meter.time('download', bytes.length, () => this.client.download(bytes));
    if (bytes.length < TIMED_BYTES) await download();
    else meter.busWaitMs += await this.share.turn(bytes.length, download);
    this.sentBytes += bytes.length;
  }

  /** Writes the download to a fastboot target, and resolves with U-Boot's complaint if it has one. */
  async flash(target: string, method: string, timeoutMs?: number): Promise<string | undefined> {
    const reply = await this.client.request(`flash:${target}`, timeoutMs);
    if (!reply.ok) return reply.text || 'no reason given';
    this.meter.methods.add(method);
    return undefined;
  }

  /** Stops trusting what the board's buffer holds. */
  forget(): void {
    this.heldFill = undefined;
  }
}
