// Faults of the storage. test/system/verifier-mutants.test.ts checks that these fail when the verifier is broken.
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { holdsSelfCheckedFile } from '../../src/image/crc32.js';
import { noise } from '../support/scratch.js';
import { firstDifference, padded, workbench } from '../support/workbench.js';
import { EXPECTED, KiB, MiB, productPlan } from './product.js';

const CHECKERS = [{}, { crc32Verify: false, hash: true }, { crc32Verify: false }, { crc32: false, crc32Verify: false }];
const offset = 4 * MiB + 0x1234;

it.each(CHECKERS)('names the byte that keeps flipping, and leaves the board to its ROM, with %j', async (features) => {
  const { board, run } = workbench({ features, faults: [{ kind: 'stuck-bit', offset }] });
  const { result, exitStatus } = await run(await productPlan());
  expect(result).toMatchObject({
    verdict: 'fail',
    verified: false,
    error: { code: 'verify-mismatch', details: { offset } },
  });
  expect(result.error.message).toBe('"rootfs" reads back wrong at byte 0x401234');
  expect(exitStatus).toBe(1);
  expect(board.bootImageState()).toBe('none');
});

it.each(['drop-write', 'damage-write', 'write-error', 'spoil-earlier'])('mends one %s, and says so', async (kind) => {
  const { board, flash } = workbench({ faults: [{ kind, offset }] });
  const result = await flash(await productPlan());
  expect(result).toMatchObject({ verdict: 'pass', verified: true });
  expect(result.retries.length).toBeGreaterThan(0);
  expect(firstDifference(board, EXPECTED)).toBeUndefined();
});

it.each([
  [{ kind: 'drop-write', offset }, 'verify-mismatch'],
  [{ kind: 'read-error', offset }, 'verify-mismatch'],
  [{ kind: 'write-error', offset }, 'write-failed'],
  [{ kind: 'spoil-earlier', offset: 0x400, victim: offset, bytes: 1 }, 'verify-mismatch'],
  [{ kind: 'wrap', bytes: 2 * MiB }, 'storage-wraps'],
  [{ kind: 'wrap', bytes: 4 * MiB - 512 }, 'verify-mismatch'],
])('fails a unit with a lasting %j', async (fault, code) => {
  const { board, flash } = workbench({ faults: [{ ...fault, times: 'always' }] });
  expect(await flash(await productPlan())).toMatchObject({ verdict: 'fail', verified: false, error: { code } });
  expect(board.bootImageState()).toBe('none');
});

it('samples a plan too large to read twice, and then trusts none of it', async () => {
  const write = [
    { name: 'low', image: 'data', offset: '1M' },
    { name: 'filler', fill: 0xff, offset: '4M', size: '32M' },
    { name: 'high', image: 'data', offset: '40M' },
  ];
  const files = { data: noise(MiB) };
  const spoil = (victim) => ({ kind: 'spoil-earlier', offset: 40 * MiB + 512, victim, bytes: 1 });
  const expected = [{ offset: MiB, bytes: files.data }];

  const sampled = workbench({ faults: [spoil(2 * MiB - 1)] });
  expect((await sampled.flash(await productPlan({ write }, files))).retries).toMatchObject([{ stage: 'verify' }]);
  expect(firstDifference(sampled.board, expected)).toBeUndefined();

  const full = workbench({ faults: [spoil(MiB + 500 * KiB)] });
  expect((await full.flash(await productPlan({ write, storage: { lastPass: 'full' } }, files))).verified).toBe(true);
  expect(firstDifference(full.board, expected)).toBeUndefined();
});

it('only compares under --only verify', async () => {
  const { board, flash } = workbench();
  const compare = await productPlan({}, {}, { only: ['verify'] });
  expect(await flash(compare)).toMatchObject({ verdict: 'fail', error: { code: 'verify-mismatch' } });
  expect(board.emmc.journal).toEqual([]);
  await flash(await productPlan());
  expect(await flash(compare)).toMatchObject({ verdict: 'pass', verified: true });
});

it('never says verified with verification off', async () => {
  const result = await workbench().flash(await productPlan({ verify: 'off' }));
  expect(result).toMatchObject({ verdict: 'pass', verified: false, stages: [{ name: 'load' }, { name: 'write' }] });
});

describe('a new build of a file that ends in its own CRC-32', () => {
  function build(version, length = 20_000) {
    const body = noise(length, version);
    const crc = Buffer.alloc(4);
    crc.writeUInt32LE(crc32(body));
    return Buffer.concat([body, crc]);
  }

  it.each([
    ['in a small image', 100, 64 * KiB, {}],
    ['in a large image', 64 * KiB, 2 * MiB, {}],
    ['in a large image, without cmp', 64 * KiB, 2 * MiB, { cmp: false }],
    ['off a sector boundary, by SHA-256', 64 * KiB + 100, 2 * MiB, { hash: true }],
    ['off a sector boundary, where the recipe compares nothing', 64 * KiB + 100, 2 * MiB, {}, { compare: false }],
  ])('is written %s', async (_, before, after, features, storage = {}) => {
    const [older, newer] = [1, 2].map((version) =>
      Buffer.concat([noise(before), build(version), Buffer.alloc(476), noise(after)]),
    );
    expect(crc32(older)).toBe(crc32(newer));
    const { board, flash } = workbench({ features });
    board.emmc.write('user', 4 * MiB, padded(older));
    expect((await flash(await productPlan({ storage }, { 'rootfs.img': newer }))).verified).toBe(true);
    expect(firstDifference(board, [{ offset: 4 * MiB, bytes: newer }])).toBeUndefined();
  });

  it('is found at any length, and is not found where there is none', () => {
    fc.assert(
      fc.property(fc.nat(20), fc.integer({ min: 1, max: 3000 }), (sector, length) => {
        const around = (file) => Buffer.concat([noise(512 * sector), padded(file), noise(1024, 1)]);
        expect(holdsSelfCheckedFile(around(build(length, length)))).toBe(true);
        expect(holdsSelfCheckedFile(around(noise(length + 4, length)))).toBe(false);
      }),
      { numRuns: 500 },
    );
  });
});
