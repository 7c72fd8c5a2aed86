/** A piece is the unit of writing and of reading back: a region, and what it must hold. */
import { crc32 } from 'node:zlib';
import { roundDown, roundUp, SECTOR_BYTES } from '../../core/bytes.js';
import { crc32OfFill } from './crc32.js';
import { endOf, overlaps, type Region } from './regions.js';
import type { ByteRange, DataExtent, ScannedImage } from './scanned-image.js';

type Content =
  | { readonly kind: 'fill'; readonly byte: number }
  | { readonly kind: 'bytes'; readonly bytes: Uint8Array }
  /** `extent` is there while the piece is a whole one, whose CRC and compressed form were made when planning. */
  | { readonly kind: 'image'; readonly image: ScannedImage; readonly at: number; readonly extent?: DataExtent };

export interface Piece extends Region {
  /** The name of the write that it is part of. */
  readonly write: string;
  readonly content: Content;
}

/** Where a write starts. */
export type Start = Pick<Piece, 'write' | 'area' | 'offset'>;

/** `bytes`, padded with zeros to whole sectors. */
export function bytesPiece(start: Start, bytes: Uint8Array): Piece {
  const length = roundUp(bytes.length, SECTOR_BYTES);
  return { ...start, length, content: { kind: 'bytes', bytes: Buffer.concat([bytes], length) } };
}

/** `length` bytes of one value, padded with zeros to whole sectors. */
export function fillPieces(start: Start, byte: number, length: number): Piece[] {
  const whole = roundDown(length, SECTOR_BYTES);
  const tail = bytesPiece({ ...start, offset: start.offset + whole }, Buffer.alloc(length - whole, byte));
  const body: Piece = { ...start, length: whole, content: { kind: 'fill', byte } };
  return [body, tail].filter((piece) => piece.length > 0);
}

/** The data and the zeros of an image. */
export function imagePieces(start: Start, image: ScannedImage): Piece[] {
  return image.extents.flatMap((extent): Piece[] => {
    const place = { ...start, offset: start.offset + extent.offset, length: extent.length };
    if (extent.kind === 'data') return [{ ...place, content: { kind: 'image', image, at: extent.offset, extent } }];
    return extent.kind === 'zeros' ? [{ ...place, content: { kind: 'fill', byte: 0 } }] : [];
  });
}

/** A range of an image as one piece at offset 0, with zeros for what the image leaves out. */
export function flatPiece(
  image: ScannedImage,
  { offset, length }: ByteRange = { offset: 0, length: image.sizeBytes },
): Piece {
  return { write: 'image', area: 'user', offset: 0, length, content: { kind: 'image', image, at: offset } };
}

export function isZeros({ content }: Piece): boolean {
  return content.kind === 'fill' && content.byte === 0;
}

/** The part of a piece from `offset` of the area up to `end`. */
export function slice(piece: Piece, offset: number, end: number): Piece {
  if (offset === piece.offset && end === endOf(piece)) return piece;
  const place = { write: piece.write, area: piece.area, offset, length: end - offset };
  const skipped = offset - piece.offset;
  const { content } = piece;
  switch (content.kind) {
    case 'fill':
      return { ...place, content };
    case 'bytes':
      return { ...place, content: { kind: 'bytes', bytes: content.bytes.subarray(skipped, end - piece.offset) } };
    case 'image':
      return { ...place, content: { kind: 'image', image: content.image, at: content.at + skipped } };
  }
}

/** The pieces, with `holes` cut out of them. */
export function without(pieces: readonly Piece[], holes: readonly Region[]): readonly Piece[] {
  return holes.reduce(
    (rest, hole) =>
      rest.flatMap((piece) => {
        if (!overlaps(piece, hole)) return piece;
        const before = piece.offset < hole.offset ? [slice(piece, piece.offset, hole.offset)] : [];
        return endOf(hole) < endOf(piece) ? [...before, slice(piece, endOf(hole), endOf(piece))] : before;
      }),
    pieces,
  );
}

/** Cuts a piece into ones of at most `maxBytes`. Fills are cut at its multiples, which keeps them within erase cells. */
export function split(piece: Piece, maxBytes: number): Piece[] {
  const parts: Piece[] = [];
  for (let offset = piece.offset; offset < endOf(piece); ) {
    const from = piece.content.kind === 'fill' ? roundDown(offset, maxBytes) : offset;
    const end = Math.min(from + maxBytes, endOf(piece));
    parts.push(slice(piece, offset, end));
    offset = end;
  }
  return parts;
}

/** Puts the piece's bytes at the start of `target`, and returns that part of it. */
export async function readPiece(piece: Piece, target: Buffer = Buffer.allocUnsafe(piece.length)): Promise<Buffer> {
  const bytes = target.subarray(0, piece.length);
  const { content } = piece;
  if (content.kind === 'fill') bytes.fill(content.byte);
  else if (content.kind === 'bytes') bytes.set(content.bytes);
  else await content.image.readInto(bytes, content.at);
  return bytes;
}

export async function crcOf(piece: Piece): Promise<number> {
  const { content } = piece;
  if (content.kind === 'fill') return crc32OfFill(piece.length, content.byte);
  return content.kind === 'image' && content.extent ? content.extent.crc32 : crc32(await readPiece(piece));
}

export function totalBytes(pieces: Iterable<Region>): number {
  let total = 0;
  for (const piece of pieces) total += piece.length;
  return total;
}

/** The parts of `pieces` that lie in `region`. */
export function piecesWithin(pieces: readonly Piece[], region: Region): Piece[] {
  return pieces
    .filter((piece) => overlaps(piece, region))
    .map((piece) => slice(piece, Math.max(piece.offset, region.offset), Math.min(endOf(piece), endOf(region))));
}

/** The bytes that `pieces` put in `region`. What none covers is zeros. */
export async function readRegion(pieces: readonly Piece[], region: Region): Promise<Buffer> {
  const bytes = Buffer.alloc(region.length);
  for (const part of piecesWithin(pieces, region)) await readPiece(part, bytes.subarray(part.offset - region.offset));
  return bytes;
}
