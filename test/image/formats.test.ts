// The readers of each format, run in this thread so that thousands of inputs take little time.
import fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { GiB } from '../../src/core/bytes.js';
import { InputError } from '../../src/core/errors.js';
import { extractZipMember, listZip } from '../../src/image/packing/archive.js';
import { applyBmap, parseBmap } from '../../src/image/packing/bmap.js';
import { ChunkReader } from '../../src/image/packing/chunks.js';
import { dataSegments } from '../../src/image/packing/segments.js';
import { sniff } from '../../src/image/packing/sniff.js';
import { sparseSegments } from '../../src/image/packing/sparse-reader.js';
import {
  writeDontCareChunk,
  writeFillChunk,
  writeRawChunkHeader,
  writeSparseHeader,
} from '../../src/image/packing/sparse-writer.js';
import { withUnpacked } from '../../src/image/packing/unpack.js';
import { SourceFile } from '../../src/image/source-file.js';
import { noise, scratch } from '../support/scratch.js';
import { bmapText, fields, mutationsOf, outcome, PACKED, sparseFile, TEXT, zipFile } from './samples.js';

const dir = scratch();
const SAMPLES = { ...PACKED, zip: zipFile({ 'a.img': TEXT }) };

function saved(bytes) {
  fs.writeFileSync(`${dir}/file`, bytes);
  return `${dir}/file`;
}

/** Gives up half way through more than a megabyte. */
async function collect({ segments }) {
  const parts = [];
  let totalBytes = 0;
  for await (const { bytes } of segments) {
    totalBytes += bytes.length;
    if (totalBytes > 1e6) throw new InputError('file-too-large', 'given up', { hint: '' });
    parts.push(Buffer.from(bytes));
  }
  return Buffer.concat(parts);
}

const unpacked = (bytes) =>
  outcome(() => SourceFile.with('the image', saved(bytes), (file) => withUnpacked(file, collect)));

/** Through one buffer, as a file's chunks come. */
async function* inPieces(bytes, size) {
  const buffer = Buffer.alloc(size);
  for (let at = 0; at < bytes.length; at += size) yield buffer.subarray(0, bytes.copy(buffer, 0, at));
}

/** Data as hexadecimal, joined; blank ranges as 'kind length'. */
async function listed(segments) {
  let text = '';
  for await (const each of segments)
    text += each.kind === 'data' ? each.bytes.toString('hex') : ` ${each.kind} ${each.length} `;
  return text;
}

describe.each(Object.entries(SAMPLES))('%s', (format, sample) => {
  it('unpacks, also many streams in one file', async () => {
    const copies = format === 'zip' ? 1 : 3;
    expect(await unpacked(Buffer.concat(Array(copies).fill(sample)))).toEqual(Buffer.concat(Array(copies).fill(TEXT)));
  });

  it('is refused wherever it is cut, in the first stream or the second', async () => {
    const twice = format === 'zip' ? sample : Buffer.concat([sample, sample]);
    for (let length = 5; length < twice.length; length += format === 'bzip2' ? 1 : 3) {
      if (length === sample.length) continue;
      expect(await unpacked(twice.subarray(0, length)), `cut at ${length}`).toMatchObject({ code: 'image-damaged' });
    }
  });

  it('gives the right bytes or a refusal when it is damaged', async () => {
    const stillRecognised = mutationsOf(sample).filter((bytes) => bytes.subarray(0, 5).equals(sample.subarray(0, 5)));
    const check = async (bytes) => {
      const result = await unpacked(bytes);
      return result instanceof Error ? result.exitStatus === 2 : result.equals(TEXT);
    };
    await fc.assert(fc.asyncProperty(stillRecognised, check), { numRuns: 25 });
  });
});

describe('layers', () => {
  it('does not lose the gzip members that follow a zeroed one', async () => {
    const holed = Buffer.concat([PACKED.gzip, Buffer.alloc(PACKED.gzip.length), PACKED.gzip]);
    expect(await unpacked(holed)).toMatchObject({ code: 'image-damaged' });
  });

  it('peels three layers, and no more', async () => {
    expect(await unpacked(zipFile({ a: gzipSync(PACKED.zstd) }))).toEqual(TEXT);
    expect(await unpacked(gzipSync(gzipSync(gzipSync(PACKED.xz))))).toMatchObject({ code: 'image-limit' });
    expect(await unpacked(gzipSync(SAMPLES.zip))).toMatchObject({ code: 'image-unsupported' });
  });

  it('reads an xz file after another was given up half way', async () => {
    expect(await unpacked(Buffer.concat(Array(150).fill(PACKED.xz)))).toMatchObject({ code: 'file-too-large' });
    expect(await unpacked(PACKED.xz)).toEqual(TEXT);
  });

  it('refuses at once a zstd frame that declares a terabyte', async () => {
    const bomb = fields([4, 0xfd2fb528], [1, 0xc0], [1, 0x58], [8, 1024 * GiB], [3, (131072 << 3) | 2], [1, 0]);
    expect(await unpacked(bomb)).toMatchObject({ code: 'image-limit' });
  });

  it.each([
    ['nothing', gzipSync(''), 'image-empty'],
    ['a tar', gzipSync(Buffer.concat([Buffer.alloc(257, 'a'), Buffer.from('ustar  \0')])), 'image-unsupported'],
    ['an LFS pointer', zipFile({ a: 'version https://git-lfs.github.com/spec/v1\n' }), 'image-lfs-pointer'],
    ['too much', gzipSync(Buffer.alloc(2e6)), 'file-too-large'],
  ])('refuses an archive of %s', async (_, bytes, code) => {
    expect(await unpacked(bytes)).toMatchObject({ code });
  });

  it('takes random bytes and boot sectors as plain', () => {
    for (let seed = 0; seed < 500; seed++) expect(sniff(noise(512, seed), 'a')).toBeUndefined();
    expect(sniff(Buffer.alloc(512), 'a')).toBeUndefined();
  });
});

describe('zip', () => {
  it('finds the image among its companions, and never guesses between two', async () => {
    const companions = { 'out/': '', 'a.wic.bmap': 'x', README: 'x', '__MACOSX/._a.wic': 'x', 'a.SHA256': 'x' };
    expect(await unpacked(zipFile({ ...companions, 'out/a.wic': TEXT }))).toEqual(TEXT);
    expect(await unpacked(zipFile({ ...companions, 'a.wic': 'a', 'b.wic': 'b' }))).toMatchObject({
      code: 'zip-ambiguous',
      message: expect.stringContaining('a.wic, b.wic'),
    });
    expect(await unpacked(zipFile({}))).toMatchObject({ code: 'image-empty' });
  });

  it('lists and extracts members', async () => {
    const path = saved(zipFile({ 'uuu.auto': 'uuu_version 1.2', 'é/b': TEXT }));
    expect(await listZip(path)).toEqual([
      { name: 'uuu.auto', sizeBytes: 15 },
      { name: 'é/b', sizeBytes: TEXT.length },
    ]);
    await extractZipMember(path, 'uuu.auto', `${dir}/auto`);
    expect(fs.readFileSync(`${dir}/auto`, 'utf8')).toBe('uuu_version 1.2');
    await extractZipMember(path, 'é/b', `${dir}/b`);
    expect(fs.readFileSync(`${dir}/b`)).toEqual(TEXT);
    await expect(extractZipMember(path, 'uuu.aut', `${dir}/aut`)).rejects.toMatchObject({
      hint: 'Did you mean "uuu.auto"?',
    });
  });

  it('leaves nothing of a member that fails its CRC, and refuses names that lead out', async () => {
    const bytes = Buffer.from(SAMPLES.zip);
    bytes[bytes.indexOf('PK\x01\x02') + 16] ^= 1;
    await expect(extractZipMember(saved(bytes), 'a.img', `${dir}/a`)).rejects.toThrow(/fails its CRC/);
    expect(fs.existsSync(`${dir}/a`)).toBe(false);
    await expect(listZip(saved(zipFile({ '../a': 'x' })))).rejects.toMatchObject({ code: 'image-damaged' });
  });
});

describe('sparse', () => {
  const data = noise(512);
  const sample = sparseFile([{ skip: 2 }, { raw: data }, { fill: 0x04030201, blocks: 1 }, { fill: 0, blocks: 3 }], 512);
  const segmentsOf = (bytes, size = 4096) =>
    sparseSegments(new ChunkReader(inPieces(bytes, size)), { path: 'a.simg', fd: -1, sizeBytes: bytes.length });

  it.each([1, 7, 4096])('reads every kind of chunk from pieces of %i bytes', async (size) => {
    expect(await listed(segmentsOf(sample, size))).toBe(
      ` unused 1024 ${data.toString('hex')}${'01020304'.repeat(128)} zeros 1536 `,
    );
  });

  it('writes the same headers', () => {
    const expected = sparseFile([{ skip: 2 }, { raw: data }, { fill: 0xffffffff, blocks: 3 }], 512);
    const target = new Uint8Array(expected.length + 9).fill(0xa5).subarray(4);
    const dataAt = writeRawChunkHeader(
      target,
      writeDontCareChunk(target, writeSparseHeader(target, 5, 3072, 3), 1024),
      512,
    );
    target.set(data, dataAt);
    expect(writeFillChunk(target, dataAt + 512, 1536, 0xff)).toBe(target.length);
    expect(Buffer.from(target.subarray(5))).toEqual(expected);
    expect(() => writeDontCareChunk(target, 0, 4 * GiB)).toThrow(RangeError);
  });

  it('refuses every truncation, stray bytes and absurd counts', async () => {
    const codeFor = async (bytes) => (await outcome(() => listed(segmentsOf(bytes)))).code;
    for (let length = 0; length < sample.length; length++)
      expect(await codeFor(sample.subarray(0, length))).toBe('image-damaged');
    expect(await codeFor(Buffer.concat([sample, sample]))).toBe('image-damaged');
    expect(await codeFor(sparseFile([{ skip: 0xffffffff }]))).toBe('image-limit');
    expect(await codeFor(sparseFile([{ fill: 1, blocks: (64 * GiB) / 4096 }]))).toBe('image-limit');
    expect(await codeFor(Buffer.from(sample).fill(0xff, 20, 24))).toBe('image-limit');
  });

  it('survives damage', async () => {
    const small = sparseFile([{ skip: 2 }, { fill: 1, blocks: 1 }, { raw: data }], 512);
    const check = async (bytes) => {
      let total = 0;
      const result = await outcome(async () => {
        for await (const { length } of segmentsOf(bytes)) total += length;
      });
      return result instanceof Error || total === bytes.readUInt32LE(12) * bytes.readUInt32LE(16);
    };
    await fc.assert(fc.asyncProperty(mutationsOf(small, 68), check), { numRuns: 300 });
  });
});

describe('bmap', () => {
  const image = Buffer.concat([noise(8192), Buffer.alloc(8192), noise(100, 1)]);
  const RANGES = [
    [0, 1],
    [4, 4],
  ];
  const text = bmapText(image, RANGES);
  const apply = (bytes, map = text) =>
    outcome(() => listed(applyBmap(dataSegments(inPieces(bytes, 8192)), parseBmap(map, 'a.bmap'), 'a')));

  it.each(['1.3', '1.4', '2.0'])('reads version %s', async (version) => {
    expect(await apply(image, bmapText(image, RANGES, version))).toBe(
      `${noise(8192).toString('hex')} unused 8192 ${noise(100, 1).toString('hex')}`,
    );
  });

  it.each([
    ['changed data', Buffer.from(image).fill(1, 5000, 5001), 'bytes 0x0 to 0x1fff differ'],
    ['data in a hole', Buffer.from(image).fill(1, 0x2100, 0x2101), 'leaves out data at 0x2100'],
    ['a shorter image', image.subarray(0, 9000), 'has 9000 bytes'],
    ['a longer image', Buffer.concat([image, Buffer.alloc(1)]), 'is larger'],
  ])('is stale with %s', async (_, bytes, reason) => {
    expect(await apply(bytes)).toMatchObject({ code: 'bmap-stale', message: expect.stringContaining(reason) });
  });

  it.each([
    ['an edit', text.replace('0-1', '1-2'), 'own checksum'],
    ['a cut', text.slice(0, -30), /a\.bmap:\d+/],
    ['ranges out of order', bmapText(image, RANGES.toReversed()), 'out of order'],
    ['a range past the end', bmapText(image, [[4, 5]]), 'past the end'],
    ['a later version', bmapText(image, RANGES, '3.0'), 'version'],
  ])('refuses %s', (_, map, reason) => {
    expect(() => parseBmap(map, 'a.bmap')).toThrow(reason);
  });

  it('is never checkable and different after damage', async () => {
    const { ranges } = parseBmap(text, 'a');
    const check = async (bytes) => {
      const result = await outcome(() => parseBmap(bytes.toString(), 'a'));
      if (result.checkable) expect(result.ranges).toEqual(ranges);
    };
    await fc.assert(fc.asyncProperty(mutationsOf(Buffer.from(text)), check), { numRuns: 300 });
  });
});
