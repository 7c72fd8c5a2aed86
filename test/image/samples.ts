// Small files of each format, laid out from the specifications, and ways to damage and to read them.

import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { crc32, deflateRawSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { FlashlineError } from '../../src/core/errors.js';
import { scanImage } from '../../src/image/extents/scan.js';
import { scratch } from '../support/scratch.js';

export const TEXT = Buffer.from('flashline\n'.repeat(1000));

/** TEXT, as `xz -0`, `bzip2 -1` and `zstd` pack it. */
export const PACKED = {
  gzip: gzipSync(TEXT),
  xz: Buffer.from(
    '/Td6WFoAAATm1rRGAgAhAQwAAACPmEGc4CcPADddADMbCEhZS3rkSveIZJBLPiFQWSgZ9v/vAwGjUitLhyU40k0iVEO/PTIENooUwc4OiK6qasx4vAAAAFLdRwJMYD3RAAFTkE4AAACapoLjscRn+wIAAAAABFla',
    'base64',
  ),
  bzip2: Buffer.from(
    'QlpoMTFBWSZTWelkXZ8AB8/BgAAQI2UIACAAciDJiBNVRpjU9qQcqQdqQaqQZUg1Ug5Ug7UgypBlSDxdyRThQkOlkXZ8',
    'base64',
  ),
  zstd: Buffer.from('KLUv/QRYlQAAUGZsYXNobGluZQoBAAOnfEECb9hbxQ==', 'base64'),
};

/** Little-endian fields, each given as [bytes, value]. */
export function fields(...pairs) {
  return Buffer.concat(
    pairs.map(([size, value]) => {
      const field = Buffer.alloc(size);
      field.writeUIntLE(value, 0, Math.min(size, 6));
      return field;
    }),
  );
}

/** Chunks are { raw: bytes }, { fill: word, blocks } or { skip: blocks }. */
export function sparseFile(chunks, blockBytes = 4096) {
  const blocksOf = (chunk) => (chunk.raw ? chunk.raw.length / blockBytes : (chunk.blocks ?? chunk.skip));
  const blocks = chunks.reduce((sum, chunk) => sum + blocksOf(chunk), 0);
  const header = fields([4, 0xed26ff3a], [4, 1], [2, 28], [2, 12], [4, blockBytes], [4, blocks], [8, chunks.length]);
  const parts = chunks.flatMap((chunk) => {
    const [type, body] = chunk.raw
      ? [0xcac1, chunk.raw]
      : chunk.skip
        ? [0xcac3, fields()]
        : [0xcac2, fields([4, chunk.fill])];
    return [fields([4, type], [4, blocksOf(chunk)], [4, 12 + body.length]), body];
  });
  return Buffer.concat([header, ...parts]);
}

/** A zip of name to content. */
export function zipFile(members) {
  const [bodies, directory] = [[], []];
  for (const [name, content] of Object.entries(members)) {
    const [packed, text] = [deflateRawSync(content), Buffer.from(name)];
    const sizes = fields([4, crc32(content)], [4, packed.length], [4, Buffer.byteLength(content)], [4, text.length]);
    const shared = Buffer.concat([fields([2, 20], [2, 0x800], [6, 8]), sizes]);
    directory.push(fields([4, 0x02014b50], [2, 20]), shared, fields([10, 0], [4, Buffer.concat(bodies).length]), text);
    bodies.push(fields([4, 0x04034b50]), shared, text, packed);
  }
  const [body, listing, count] = [Buffer.concat(bodies), Buffer.concat(directory), Object.keys(members).length];
  return Buffer.concat([
    body,
    listing,
    fields([8, 0x06054b50], [2, count], [2, count], [4, listing.length], [6, body.length]),
  ]);
}

/** A bmap of `image` in 4 KiB blocks, mapping the inclusive `ranges`. */
export function bmapText(image, ranges, version = '2.0') {
  const old = version === '1.3';
  const sum = (bytes) =>
    createHash(old ? 'sha1' : 'sha256')
      .update(bytes)
      .digest('hex');
  const blank = '0'.repeat(old ? 40 : 64);
  const lines = ranges.map(([first, last]) => {
    const checksum = sum(image.subarray(first * 4096, (last + 1) * 4096));
    return `<Range ${old ? 'sha1' : 'chksum'}="${checksum}"> ${first === last ? first : `${first}-${last}`} </Range>`;
  });
  const text = `<?xml version="1.0" ?>
<!-- A comment may name <ImageSize> and <Range>. -->
<bmap version="${version}">
<ImageSize> ${image.length} </ImageSize> <BlockSize> 4096 </BlockSize>
<BlocksCount> ${Math.ceil(image.length / 4096)} </BlocksCount>
<MappedBlocksCount> ${ranges.reduce((total, [first, last]) => total + last - first + 1, 0)} </MappedBlocksCount>
${old ? `<BmapFileSHA1> ${blank} </BmapFileSHA1>` : `<ChecksumType> sha256 </ChecksumType> <BmapFileChecksum> ${blank} </BmapFileChecksum>`}
<BlockMap>
${lines.join('\n')}
</BlockMap>
</bmap>
`;
  return text.replace(blank, sum(text));
}

/** `sample` with a few bytes changed, some of them to extremes, among the first `span`; sometimes cut short too. */
export function mutationsOf(sample, span = sample.length) {
  const change = fc.tuple(fc.noBias(fc.nat(span - 1)), fc.oneof(fc.constantFrom(0, 0xff), fc.nat(255)));
  return fc
    .tuple(fc.array(change, { minLength: 1, maxLength: 4 }), fc.option(fc.nat(sample.length), { freq: 2 }))
    .map(([changes, cut]) => {
      const bytes = Buffer.from(sample);
      for (const [at, value] of changes) bytes[at] = value;
      return bytes.subarray(0, cut ?? bytes.length);
    });
}

/** What `work` gives, or the error that it raises on purpose. Any other error fails the test. */
export async function outcome(work) {
  try {
    return await work();
  } catch (error) {
    if (error instanceof FlashlineError) return error;
    throw error;
  }
}

/** Random access to a buffer that fails the test if it is read out of bounds. */
export function readerOver(bytes) {
  return async (offset, length) => {
    if (!(offset >= 0 && offset + length <= bytes.length)) throw new Error(`read of ${length} at ${offset}`);
    return bytes.subarray(offset, offset + length);
  };
}

/** Lays a table's sectors over a disk. */
export function withSectors(disk, sectors) {
  for (const { offset, bytes } of sectors) disk.set(bytes, offset);
  return disk;
}

/** Every byte of a scanned image. */
export async function contentOf(image) {
  const bytes = Buffer.alloc(image.sizeBytes, 0xa5);
  await image.readInto(bytes, 0);
  return bytes;
}

/** The extents as 'kind offset+length'. */
export function shapeOf({ extents }) {
  return extents.map(({ kind, offset, length }) => `${kind} ${offset}+${length}`);
}

/** A folder holding `files`, with a cache of its own. */
export function workspace(files) {
  const dir = scratch(files);
  const cacheDir = `${dir}/cache`;
  return {
    dir,
    cacheDir,
    scan: (name, source = {}, options = {}) =>
      scanImage({ path: `${dir}/${name}`, ...source }, { cacheDir, ...options }),
    cached: () => fs.readdirSync(`${cacheDir}/images`).map((name) => `${cacheDir}/images/${name}`),
  };
}
