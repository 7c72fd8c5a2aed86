import { crc32, gunzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { GiB, KiB, MiB, roundUp } from '../../src/core/bytes.js';
import { crc32OfFill } from '../../src/image/extents/crc32.js';
import { cutExtents } from '../../src/image/extents/extent-cutter.js';
import { scanBytes } from '../../src/image/extents/scan-bytes.js';
import { dataSegment } from '../../src/image/packing/segments.js';
import { noise } from '../support/scratch.js';
import { shapeOf } from './samples.js';

it('computes the CRC of fills as zlib does', () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 70_000 }), fc.nat(255), (length, byte) => {
      const fill = Buffer.alloc(length, byte);
      expect(crc32OfFill(length, byte)).toBe(crc32(fill));
    }),
  );
  expect(crc32OfFill(0)).toBe(0);
  // head -c 5G /dev/zero | gzip | tail -c 8
  expect(crc32OfFill(5 * GiB)).toBe(0x193838c3);
});

it('keeps short runs of zeros inside data, and cuts long data at 4 MiB', async () => {
  const parts = [
    Buffer.alloc(KiB),
    Buffer.alloc(3 * KiB, 1),
    Buffer.alloc(252 * KiB),
    Buffer.alloc(4 * MiB, 1),
    Buffer.alloc(256 * KiB),
    Buffer.of(1),
  ];
  expect(shapeOf(await scanBytes(Buffer.concat(parts)))).toEqual([
    'data 0+4194304',
    'data 4194304+262144',
    'zeros 4456448+262144',
    'data 4718592+512',
  ]);
  expect(shapeOf(await scanBytes(Buffer.alloc(8000)))).toEqual(['zeros 0+8192']);
});

it('offers gzip only where it saves a tenth', async () => {
  const bytes = Buffer.concat([noise(64 * KiB), Buffer.alloc(MiB), Buffer.alloc(64 * KiB, 'abc')]);
  const image = await scanBytes(bytes);
  const [random, , text] = image.extents;
  expect(random).toEqual({ kind: 'data', offset: 0, length: 64 * KiB, crc32: crc32(noise(64 * KiB)) });
  const member = Buffer.alloc(text.gzipBytes);
  await image.readGzipInto(member, text);
  expect(gunzipSync(member).equals(bytes.subarray(text.offset))).toBe(true);
  await expect(image.readGzipInto(member, random)).rejects.toThrow(RangeError);
});

it('reads any range, with zeros past the end', async () => {
  const bytes = Buffer.concat([noise(200_001), Buffer.alloc(300_000), noise(140_003, 1)]);
  const image = await scanBytes(bytes);
  const padded = Buffer.concat([bytes, Buffer.alloc(MiB)]);
  const place = fc.oneof(
    fc.noBias(fc.nat(700_000)),
    fc.nat(10).map((n) => n * 64 * KiB),
  );
  await fc.assert(
    fc.asyncProperty(place, place, async (offset, length) => {
      const target = new Uint8Array(length).fill(0xa5);
      await image.readInto(target, offset);
      return padded.subarray(offset, offset + length).equals(target);
    }),
  );
});

it('cuts any image into the same covering extents, however its bytes arrive', async () => {
  const source = noise(600_000).map((byte) => byte | 1);
  const buffer = Buffer.alloc(4 * MiB);
  const run = fc.record({
    kind: fc.constantFrom('data', 'zeros', 'unused'),
    length: fc.oneof(
      fc.integer({ min: 1, max: 5000 }),
      fc.integer({ min: 250_000, max: 280_000 }),
      fc.constant(600_000),
    ),
  });
  async function cut(runs, size, zerosAsData) {
    const expected = [];
    let position = 0;
    async function* segments() {
      for (const [index, { kind, length }] of runs.entries()) {
        const aligned = kind === 'unused' || runs[index + 1]?.kind === 'unused';
        const total = aligned ? roundUp(position + length, 512) - position : length;
        const bytes = Buffer.alloc(total, kind === 'data' ? source : kind === 'unused' ? 0xee : 0);
        expected.push(bytes);
        position += total;
        for (let at = 0; at < total; at += size) {
          const piece = bytes.subarray(at, at + size);
          yield kind === 'data' || (kind === 'zeros' && zerosAsData)
            ? dataSegment(piece)
            : { kind, length: piece.length };
        }
      }
    }
    const [extents, disk] = [[], []];
    const sizeBytes = await cutExtents(segments(), {
      takeBuffer: async () => buffer,
      addData: (offset, bytes, length) =>
        extents.push({ kind: 'data', offset, length }) && disk.push(Buffer.from(bytes.subarray(0, length))),
      addBlank: (extent) =>
        extents.push(extent) && disk.push(Buffer.alloc(extent.length, extent.kind === 'unused' ? 0xee : 0)),
    });
    expect(sizeBytes).toBe(position);
    expect(Buffer.concat(disk).equals(Buffer.concat(expected, roundUp(position, 512)))).toBe(true);
    let end = 0;
    for (const { offset, length } of extents) {
      expect([offset, length % 512, length > 0]).toEqual([end, 0, true]);
      end += length;
    }
    return extents;
  }
  await fc.assert(
    fc.asyncProperty(
      fc.array(run, { minLength: 1, maxLength: 8 }),
      fc.integer({ min: 3000, max: 200_000 }),
      async (runs, size) => {
        expect(await cut(runs, size, true)).toEqual(await cut(runs, MiB, false));
      },
    ),
    { numRuns: 30 },
  );
});
