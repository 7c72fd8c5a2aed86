// Faults of the storage. test/system/verifier-mutants.test.ts checks that these fail when the verifier is broken.
import { crc32 } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { withSameCrc } from '../support/same-crc.js';
import { noise } from '../support/scratch.js';
import { firstDifference, firstStrayChange, padded, stageOf, workbench } from '../support/workbench.js';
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
  [{ kind: 'wrap', bytes: 4 * MiB - 512 }, 'storage-wraps'],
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

it.each([{}, { hush: false }])('finds one bit in long zeros, and a spoilt sample, with %j', async (features) => {
  const plan = await productPlan({ write: [{ name: 'wipe', fill: 0, offset: 0, size: '48M' }] });
  for (const offset of [0, 20 * MiB + 3, 4 * MiB - 1, 3 * MiB]) {
    const { flash } = workbench({ features, faults: [{ kind: 'stuck-bit', offset }] });
    expect((await flash(plan)).error).toMatchObject({ code: 'verify-mismatch', details: { offset } });
  }
  const faults = [{ kind: 'spoil-earlier', offset: 44 * MiB, victim: 8 * MiB, bytes: 1 }];
  expect(await workbench({ features, faults }).flash(plan)).toMatchObject({ retries: [{ stage: 'verify' }] });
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

describe('a card that wraps', () => {
  const rootfs = noise(6 * MiB, 'wrap');
  const partitions = (size) => ({
    table: 'mbr',
    entries: [
      { name: 'rootfs', start: '4M', size: '8M' },
      { name: 'data', start: '72M', size },
    ],
  });
  const write = [
    { name: 'bootloader', image: 'u-boot.imx', offset: 0x400 },
    { name: 'rootfs', image: 'rootfs.img', partition: 'rootfs' },
    { name: 'filler', fill: 0xff, offset: '16M', size: '28M' },
    { name: 'data', image: 'data.img', partition: 'data' },
  ];
  const files = { 'rootfs.img': rootfs, 'data.img': noise(100 * KiB, 'data') };
  const planTo = (size, sections = {}) => productPlan({ partitions: partitions(size), write, ...sections }, files);
  const expected = [
    { offset: 0, bytes: Buffer.alloc(512) },
    EXPECTED[0],
    { offset: 4 * MiB, bytes: rootfs },
    { offset: 16 * MiB, bytes: Buffer.alloc(28 * MiB) },
    { offset: 72 * MiB, bytes: files['data.img'] },
  ];

  it('fails at any size up to the end of the last partition, with only named bytes written', async () => {
    const plan = await planTo('928M');
    const sizes = [66 * MiB, 66 * MiB + 512, 37 * MiB - 1536, 73 * MiB, 333 * MiB + 512, 701 * MiB, 1000 * MiB - 512];
    for (const [index, bytes] of sizes.entries()) {
      const { board, flash } = workbench({ uboot: index % 2 ? 'nxp' : 'mainline', faults: [{ kind: 'wrap', bytes }] });
      expect([bytes, (await flash(plan)).error?.code]).toEqual([bytes, 'storage-wraps']);
      expect(firstStrayChange(board, expected)).toBeUndefined();
    }
  });

  it('fails where the last partition ends with the card', async () => {
    const { flash } = workbench({ storage: { bytes: 128 * MiB }, faults: [{ kind: 'wrap', bytes: 127 * MiB + 512 }] });
    expect((await flash(await planTo('56M'))).error?.code).toBe('storage-wraps');
  });

  it('fails on a reflash that changes only low addresses, and again after that', async () => {
    const { board, flash } = workbench({ faults: [{ kind: 'wrap', bytes: 301 * MiB + 512 }] });
    expect((await flash(await planTo('928M', { verify: 'off' }))).verdict).toBe('pass');
    board.emmc.write('user', 5 * MiB, Buffer.from('changed'));
    const plan = await planTo('928M');
    expect((await flash(plan)).error?.code).toBe('storage-wraps');
    expect((await flash(plan)).error?.code).toBe('storage-wraps');
  });

  it('passes if it wraps only beyond the last partition', async () => {
    const { flash } = workbench({ faults: [{ kind: 'wrap', bytes: 1000 * MiB }] });
    expect(await flash(await planTo('928M'))).toMatchObject({ verdict: 'pass', verified: true });
  });
});

describe('kept bytes', () => {
  const keep = [{ offset: '2M', size: '64K' }];

  it.each([{}, { hash: true, setexpr: false }])('fail the unit if they change, with %j', async (features) => {
    const faults = [{ kind: 'spoil-earlier', offset, victim: 2 * MiB + 999, bytes: 1 }];
    const { board, flash } = workbench({ features, faults });
    const plan = await productPlan({ keep });
    expect(await flash(plan)).toMatchObject({ verdict: 'fail', error: { code: 'keep-changed' } });
    expect(board.bootImageState()).toBe('none');
    expect((await workbench({ features }).flash(plan)).verdict).toBe('pass');
  });
});

describe('a new build of a file that carries its own CRC-32', () => {
  function build(version, { length = 20_000, start = 0, mask = 0 }) {
    const body = noise(length, version);
    const crc = Buffer.alloc(4);
    crc.writeUInt32LE((crc32(body, start) ^ mask) >>> 0);
    return Buffer.concat([body, crc]);
  }

  async function reflash(older, newer, board = {}) {
    expect(crc32(older)).toBe(crc32(newer));
    const bench = workbench(board);
    bench.board.emmc.write('user', 4 * MiB, padded(older));
    const result = await bench.flash(await productPlan({}, { 'rootfs.img': newer }));
    return { result, difference: firstDifference(bench.board, [{ offset: 4 * MiB, bytes: newer }]) };
  }

  const inImage = (file) => Buffer.concat([noise(64 * KiB + 101), file, noise(2 * MiB)]);
  const written = { result: { verified: true }, difference: undefined };

  describe.each([{}, { hash: true }, { cmp: false }])('with %j', (features) => {
    it.each([
      ['as zlib makes it', {}],
      ['without the final inversion, as in a .dfu', { mask: 0xffffffff }],
      ['with other constants', { start: 0x1234, mask: 0x5a5a5a5a }],
      ['in a few bytes', { length: 5, mask: 0xffffffff }],
    ])('is written if it ends in one %s', async (_, variant) => {
      const [older, newer] = [1, 2].map((version) => inImage(build(version, variant)));
      expect(await reflash(older, newer, { features })).toMatchObject(written);
    });

    it('is written if a word in its middle evens out the CRC', async () => {
      const newer = inImage(noise(1000));
      expect(await reflash(withSameCrc(newer, MiB), newer, { features })).toMatchObject(written);
    });
  });

  it('is written if it is a write of its own, even when the first try is lost', async () => {
    const [older, newer] = [1, 2].map((version) => build(version, { length: 900_000, mask: 0xffffffff }));
    expect(await reflash(older, newer, { faults: [{ kind: 'drop-write', offset }] })).toMatchObject(written);
  });

  it('is not taken for zeros', async () => {
    const { board, flash } = workbench();
    board.emmc.write('user', 768 * KiB, withSameCrc(Buffer.alloc(8 * KiB), 1000));
    const plan = await productPlan();
    await flash(plan);
    expect(firstDifference(board, EXPECTED)).toBeUndefined();
    expect(stageOf(await flash(plan), 'write').writtenBytes).toBe(0);
  });

  it('fails --only verify', async () => {
    const { board, flash } = workbench();
    const newer = inImage(noise(1000));
    await flash(await productPlan({}, { 'rootfs.img': withSameCrc(newer, MiB + 1) }));
    board.emmc.journal.length = 0;
    const result = await flash(await productPlan({}, { 'rootfs.img': newer }, { only: ['verify'] }));
    expect([result.error?.code, board.emmc.journal]).toEqual(['verify-mismatch', []]);
  });
});
