/** An image as a stream of data and blank ranges, which is what every format is read into. */

import type { ByteRange } from '../extents/scanned-image.js';
import type { Chunks } from './chunks.js';

/** The bytes of a data segment are a chunk: at most `CHUNK_BYTES`, and valid until the next segment is asked for. */
export type Segment =
  | { readonly kind: 'data'; readonly length: number; readonly bytes: Buffer }
  | { readonly kind: 'zeros' | 'unused'; readonly length: number };

export type Segments = AsyncIterable<Segment>;

/** A segment that lies wholly inside one range, or outside them all. */
export interface PlacedSegment<Range> {
  readonly segment: Segment;
  readonly offset: number;
  readonly range: Range | undefined;
}

/** One segment of data. */
export function dataSegment(bytes: Buffer): Segment {
  return { kind: 'data', length: bytes.length, bytes };
}

/** Every byte as data. */
export async function* dataSegments(chunks: Chunks | Iterable<Buffer>): Segments {
  for await (const chunk of chunks) yield dataSegment(chunk);
}

/** Splits segments at the edges of `ranges`, which are sorted and do not overlap. */
export async function* splitAt<Range extends ByteRange>(
  segments: Segments,
  ranges: readonly Range[],
): AsyncIterable<PlacedSegment<Range>> {
  let offset = 0;
  let index = 0;
  for await (const whole of segments) {
    for (let done = 0; done < whole.length; ) {
      const next = ranges[index];
      const range = next && next.offset <= offset ? next : undefined;
      const edge = range ? range.offset + range.length : (next?.offset ?? Number.POSITIVE_INFINITY);
      const length = Math.min(whole.length - done, edge - offset);
      const segment =
        whole.kind === 'data' ? dataSegment(whole.bytes.subarray(done, done + length)) : { ...whole, length };
      yield { segment, offset, range };
      done += length;
      offset += length;
      if (range && offset === edge) index++;
    }
  }
}

/** Makes `ranges` unused, whatever they hold. */
export async function* markUnused(segments: Segments, ranges: readonly ByteRange[]): Segments {
  for await (const { segment, range } of splitAt(segments, ranges)) {
    yield range ? { kind: 'unused', length: segment.length } : segment;
  }
}
