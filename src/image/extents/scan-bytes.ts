/** A scanned image over a small buffer, with no thread and no cache. */
import { sha256Of } from '../../core/pin.js';
import { dataSegments } from '../packing/segments.js';
import { ExtentReader, publicExtent, type ReadInto } from './extent-reader.js';
import { storeExtents } from './extent-writer.js';
import type { ScannedImage } from './scanned-image.js';

function memoryReader(bytes: Buffer): ReadInto {
  return async (target, position) => {
    target.fill(0, bytes.copy(target, 0, position));
  };
}

/** Takes a copy of `bytes` as they are, whatever they look like. */
export async function scanBytes(bytes: Uint8Array): Promise<ScannedImage> {
  const copy = Buffer.from(bytes);
  const members: Buffer[] = [];
  let membersBytes = 0;
  const append = (member: Buffer): number => {
    members.push(member);
    membersBytes += member.length;
    return membersBytes - member.length;
  };
  const options = { path: 'the data', append, inPlace: true, compress: true };
  const { extents } = await storeExtents(dataSegments([copy]), options);
  const reader = new ExtentReader(extents, memoryReader(copy), memoryReader(Buffer.concat(members.splice(0))));
  return {
    sizeBytes: copy.length,
    sha256: sha256Of(copy),
    format: ['raw'],
    bmap: undefined,
    notes: [],
    extents: extents.map(publicExtent),
    readInto: (target, offset) => reader.readInto(target, offset),
    readGzipInto: (target, extent) => reader.readGzipInto(target, extent),
    assertUnchanged: () => Promise.resolve(),
    close: () => Promise.resolve(),
  };
}
