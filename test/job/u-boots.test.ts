import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { noise } from '../support/scratch.js';
import { firstDifference, firstStrayChange, padded, stageOf, workbench } from '../support/workbench.js';
import { BOOTLOADER, EXPECTED, GiB, KiB, LOADER, MiB, productPlan, ROOTFS } from './product.js';

const NO_CRC = { crc32: false, crc32Verify: false };

describe('probing chooses how to write and read back', () => {
  it.each([
    ['mainline', {}, 'mmc-write', 'crc32 -v'],
    ['mainline', { ucmd: false, oemRun: true, hush: false }, 'mmc-write', 'crc32 -v'],
    ['mainline', { crc32Verify: false, hash: true }, 'mmc-write', 'hash'],
    ['mainline', { crc32Verify: false }, 'mmc-write', 'crc32 and cmp'],
    ['mainline', { crc32Verify: false, crc32Order: 'little' }, 'mmc-write', 'crc32 and cmp'],
    ['mainline', { crc32Verify: false, cmp: false }, 'mmc-write', 'crc32 and itest'],
    ['mainline', NO_CRC, 'mmc-write', 'cmp'],
    ['mainline', { ...NO_CRC, cmp: false }, 'sparse', 'none'],
    ['mainline', { loadAddress: 0x10800000, bufferAddress: 0x12000000 }, 'mmc-write', 'crc32 -v'],
    ['mainline', { loadAddress: 0x14200000, bufferAddress: 0x14420000 }, 'mmc-write', 'crc32 -v'],
    ['mainline', { bufferAddress: 0x2c001000 }, 'sparse', 'crc32 -v'],
    ['mainline', { bufferBytes: 128 * KiB }, 'mmc-write', 'crc32 -v'],
    ['mainline-minimal', {}, 'sparse', 'none'],
    ['nxp', {}, 'mmc-write', 'crc32 -v'],
    ['nxp', { ...NO_CRC, cmp: false }, 'mmc-write', 'none'],
    ['offset-patch', {}, 'offset-patch', 'none'],
    ['offset-patch', { bufferBytes: 128 * KiB }, 'offset-patch', 'none'],
  ])('%s with %j', async (uboot, features, access, readBack) => {
    const { board, flash } = workbench({ uboot, features });
    const result = await flash(await productPlan());
    expect(result).toMatchObject({ verdict: 'pass', verified: readBack !== 'none', retries: [] });
    expect(stageOf(result, 'write')).toMatchObject({ access, readBack });
    expect(firstDifference(board, EXPECTED)).toBeUndefined();
    expect(firstStrayChange(board, EXPECTED)).toBeUndefined();
    expect(board.violations).toEqual([]);
    if (readBack === 'none') expect(stageOf(result, 'verify').summary).toMatch(/^written, not verified.*CONFIG_/);
  });

  it('takes the address of a buffer that probing does not find from the recipe', async () => {
    const { flash } = workbench({ features: { bufferAddress: 0x2c001000 } });
    const result = await flash(await productPlan({ storage: { buffer: '0x2c001000' } }));
    expect(stageOf(result, 'write').access).toBe('mmc-write');
  });

  it.each(['mainline-minimal', 'offset-patch'])('stores bytes that look like a sparse image on %s', async (uboot) => {
    const bytes = Buffer.concat([Buffer.from('3aff26ed01000000', 'hex'), noise(4088)]);
    const { board, flash } = workbench({ uboot });
    const write = [{ name: 'blob', image: 'blob', raw: true, offset: '1M' }];
    expect((await flash(await productPlan({ write }, { blob: bytes }))).verdict).toBe('pass');
    expect(firstDifference(board, [{ offset: MiB, bytes }])).toBeUndefined();
  });

  it('finds the only device, whatever its number', async () => {
    const { board, flash } = workbench({ storage: { mmc: 2 } });
    expect((await flash(await productPlan({ storage: {} }))).verified).toBe(true);
    expect(firstDifference(board, EXPECTED)).toBeUndefined();
  });

  it.each(['mainline', 'mainline-minimal', 'nxp'])('writes past 4 GiB on a 32-bit chip with %s', async (uboot) => {
    const { board, flash } = workbench({ uboot, features: { sparseWraps: true }, storage: { bytes: 9 * GiB } });
    const write = [{ name: 'rootfs', image: 'rootfs.img', offset: '8.5G' }];
    const expected = [{ offset: 8.5 * GiB, bytes: padded(ROOTFS) }];
    expect((await flash(await productPlan({ write }))).verdict).toBe('pass');
    expect(firstDifference(board, expected)).toBeUndefined();
    expect(firstStrayChange(board, expected)).toBeUndefined();
  });

  it.each(['mainline', 'mainline-minimal', 'nxp'])(
    'puts a backup GPT at the true end of 9 GiB with %s',
    async (uboot) => {
      const { board, flash } = workbench({ uboot, storage: { bytes: 9 * GiB } });
      const partitions = { table: 'gpt', entries: [{ name: 'rootfs', start: '4M', size: 'rest' }] };
      expect((await flash(await productPlan({ partitions }))).verdict).toBe('pass');
      expect(board.emmc.read('user', 9 * GiB - 512, 8).toString()).toBe('EFI PART');
      expect(board.emmc.read('user', 512 + 72, 8).readBigUInt64LE()).toBe(BigInt((4 * MiB - 16 * KiB) / 512));
      expect(firstDifference(board, EXPECTED)).toBeUndefined();
    },
  );
});

it('asks a U-Boot with no shell for its size with one refusal, since each leaks its heap', async () => {
  const { board, flash } = workbench({ uboot: 'mainline-minimal', storage: { bytes: 9 * GiB } });
  let probes = 0;
  board.emmc.onChange(({ bytes }) => {
    if (bytes > 0) probes ||= board.commands.filter((command) => command.startsWith('flash:')).length - 1;
  });
  await flash(await productPlan({ partitions: { table: 'gpt', entries: [{ name: 'rootfs', start: '4M' }] } }));
  expect(probes).toBe(3);
});

it('only reads the addresses at which it guesses the buffer', async () => {
  const { board, flash } = workbench({ features: { loadAddress: 0x12000000, bufferAddress: 0x2c001000 } });
  await flash(await productPlan());
  const stores = board.commands.flatMap(
    (command) => /^UCmd:(?:crc32 [^-]\S* \S+|mw\.l) (\S+)/.exec(command)?.[1] ?? [],
  );
  expect(new Set(stores)).toEqual(new Set(['12000200', '12000204']));
});

describe('refuses before writing', () => {
  const at = (offset, rest = {}) => ({ write: [BOOTLOADER, { name: 'rootfs', image: 'rootfs.img', offset, ...rest }] });
  const byName = { write: [{ name: 'rootfs', image: 'rootfs.img', partition: 'rootfs' }] };
  const gpt = { partitions: { table: 'gpt', entries: [{ name: 'rootfs', start: '4M' }] } };
  it.each([
    ['offsets on a U-Boot that knows only names', { uboot: 'mainline-old' }, {}, 'uboot-unsuitable'],
    ['2 GiB on the offset patch', { uboot: 'offset-patch' }, at('2G'), 'uboot-unsuitable'],
    [
      'a boot partition on the offset patch',
      { uboot: 'offset-patch' },
      at('1M', { area: 'boot1' }),
      'uboot-unsuitable',
    ],
    ['a name on the offset patch', { uboot: 'offset-patch' }, byName, 'uboot-unsuitable'],
    ['a GPT where the size is unknown', { uboot: 'offset-patch' }, gpt, 'uboot-unsuitable'],
    ['the offset patch forced on mainline', {}, { storage: { access: 'offset-patch' } }, 'uboot-unsuitable'],
    [
      'partconf on an SD card',
      { storage: { type: 'sd' } },
      { storage: { partconf: { boot: 'user' } } },
      'uboot-unsuitable',
    ],
    [
      'required verification that it cannot do',
      { uboot: 'mainline-minimal' },
      { verify: 'required' },
      'verify-unavailable',
    ],
    ['a name that the board does not know', {}, byName, 'partition-unknown'],
    ['a name that an old U-Boot does not know', { uboot: 'mainline-old' }, byName, 'partition-unknown'],
    ['a name that is a device number', {}, { write: [{ ...byName.write[0], partition: '0' }] }, 'partition-unknown'],
    ['a boot partition of an SD card', { storage: { type: 'sd' } }, at('1M', { area: 'boot1' }), 'storage-missing'],
    ['another device number', { storage: { mmc: 1 } }, {}, 'storage-missing'],
    ['no eMMC', { faults: [{ kind: 'no-emmc' }] }, {}, 'storage-missing'],
    ['no eMMC, without a shell', { uboot: 'mainline-minimal', faults: [{ kind: 'no-emmc' }] }, {}, 'storage-missing'],
    ['no eMMC, on the offset patch', { uboot: 'offset-patch', faults: [{ kind: 'no-emmc' }] }, {}, 'storage-missing'],
    ['a small eMMC', { storage: { bytes: 4 * MiB + 512 } }, {}, 'storage-too-small'],
    [
      'a small eMMC, without a shell',
      { uboot: 'mainline-minimal', storage: { bytes: 4 * MiB } },
      {},
      'storage-too-small',
    ],
    ['a small eMMC under a GPT', { storage: { bytes: 4 * MiB } }, gpt, 'storage-too-small'],
    ['a small boot partition', { storage: { bootBytes: MiB } }, at('1M', { area: 'boot1' }), 'storage-too-small'],
    ['a phone', { faults: [{ kind: 'phone' }] }, {}, 'not-u-boot'],
    ['another chip', { soc: 'imx6ull' }, {}, 'loader-wrong-chip'],
    ['another chip that is already in fastboot', { soc: 'imx6ull', start: 'fastboot' }, {}, 'board-wrong-chip'],
  ])('%s', async (_, boardOptions, sections, code) => {
    const { board, flash } = workbench(boardOptions);
    expect(await flash(await productPlan(sections))).toMatchObject({ verdict: 'error', error: { code } });
    expect(board.emmc.journal.filter(({ bytes }) => bytes > 0)).toEqual([]);
  });
});

describe('boot partitions', () => {
  const inBoot0 = {
    write: [
      { ...BOOTLOADER, area: 'boot0' },
      { name: 'rootfs', image: 'rootfs.img', offset: '4M' },
    ],
  };
  const storage = { partconf: { boot: 'boot0', ack: true }, bootbus: { width: 8, mode: 'ddr' } };

  it.each([
    ['mainline', {}],
    ['nxp', {}],
    ['mainline-minimal', { oemPartconf: true }],
  ])('writes and enables boot0 on %s', async (uboot, features) => {
    const { board, flash } = workbench({ uboot, features });
    const expected = [{ area: 'boot0', offset: 0x400, bytes: padded(LOADER) }, EXPECTED[2]];
    expect((await flash(await productPlan({ ...inBoot0, storage }))).verdict).toBe('pass');
    expect(firstDifference(board, expected)).toBeUndefined();
    expect(firstStrayChange(board, expected)).toBeUndefined();
    expect(board.emmc.bootConfig).toEqual({ ack: 1, partition: 1, busWidth: 2, busKeep: 0, busMode: 2 });
    expect(board.wouldBoot()).toBe(true);
  });

  it('warns of a loader in a boot partition that is not enabled', async () => {
    expect((await workbench().flash(await productPlan(inBoot0))).warnings).toEqual([
      expect.stringContaining('partconf'),
    ]);
  });

  it('names a stale loader in an enabled boot partition, and partconf cures it', async () => {
    const { board, flash } = workbench();
    board.emmc.write('boot0', 0x400, sampleLoader('imx6q', { seed: 1 }));
    board.emmc.bootConfig.partition = 1;
    expect((await flash(await productPlan())).error.code).toBe('stale-boot-partition');
    expect(board.emmc.journal).toEqual([]);
    expect((await flash(await productPlan({ storage: { partconf: { boot: 'user' } } }))).verdict).toBe('pass');
    expect(board.emmc.bootConfig.partition).toBe(7);
  });
});

describe('partitions that the board knows', () => {
  const gpt = {
    table: 'gpt',
    entries: [
      { name: 'a', start: '2M', size: '2M' },
      { name: 'rootfs', size: '2M' },
    ],
  };
  const write = [{ name: 'rootfs', image: 'rootfs.img', partition: 'rootfs' }];

  /** A board that was given a GPT by a capable U-Boot. */
  async function partitioned(options) {
    const first = workbench();
    await first.flash(await productPlan({ partitions: gpt, write: [] }));
    const second = workbench(options);
    second.board.emmc.write('user', 0, first.board.emmc.read('user', 0, 2 * MiB));
    return second;
  }

  it.each([
    ['mainline', {}, true],
    ['nxp', {}, true],
    ['mainline-minimal', {}, false],
    ['mainline-minimal', { bufferBytes: 256 * KiB }, false],
    ['mainline-old', {}, false],
    ['mainline-old', { bufferBytes: 256 * KiB }, false],
  ])('writes by name on %s with %j', async (uboot, features, verified) => {
    const { board, flash } = await partitioned({ uboot, features });
    expect(await flash(await productPlan({ write }))).toMatchObject({ verdict: 'pass', verified });
    expect(firstDifference(board, [EXPECTED[2]])).toBeUndefined();
    expect(firstStrayChange(board, [EXPECTED[2]])).toBeUndefined();
  });

  it.each([
    ['mainline', {}],
    ['mainline-minimal', {}],
    ['mainline-old', { bufferBytes: 256 * KiB }],
  ])('writes nothing of an image that is too large on %s', async (uboot, features) => {
    const { board, flash } = await partitioned({ uboot, features });
    const result = await flash(await productPlan({ write }, { 'rootfs.img': noise(3 * MiB) }));
    expect(result.error.code).toBe('storage-too-small');
    expect(board.emmc.journal.filter(({ bytes }) => bytes > 0)).toEqual([]);
  });

  it("keeps one of the board's partitions out of a fill, or refuses where it cannot be located", async () => {
    const sections = { write: [{ name: 'wipe', fill: 0, offset: '2M', size: '4M' }], keep: ['a'] };
    const { board, flash } = await partitioned();
    expect((await flash(await productPlan(sections))).verified).toBe(true);
    expect(firstStrayChange(board, [{ offset: 4 * MiB, bytes: Buffer.alloc(2 * MiB) }])).toBeUndefined();
    const blind = await partitioned({ uboot: 'mainline-minimal' });
    expect((await blind.flash(await productPlan(sections))).error.code).toBe('uboot-unsuitable');
  });

  it('does not write a sparse image that an earlier run left in RAM while it probes an old U-Boot', async () => {
    const { board, flash } = await partitioned({ uboot: 'mainline-old', features: { bufferBytes: 256 * KiB } });
    await flash(await productPlan({ write }));
    board.emmc.journal.length = 0;
    await flash(await productPlan({ write: [{ name: 'mark', fill: 1, size: 512, partition: 'a' }] }));
    expect(firstStrayChange(board, [{ offset: 2 * MiB, bytes: Buffer.alloc(512) }])).toBeUndefined();
  });

  it('does not erase NAND for an image that it would have to send sparse', async () => {
    const { board, flash } = workbench({
      features: { bufferBytes: 256 * KiB, mtdParts: [{ name: 'rootfs', offset: 0, bytes: 4 * MiB }] },
    });
    const result = await flash(await productPlan({ storage: {}, write: [{ ...write[0], erase: true }] }));
    expect([result.error.code, board.emmc.journal]).toEqual(['uboot-unsuitable', []]);
  });

  it('erases, writes and reads back a NAND partition', async () => {
    const features = { mtdParts: [{ name: 'rootfs', offset: 4 * MiB, bytes: 4 * MiB }] };
    const plan = await productPlan({ storage: {}, write: [{ ...write[0], erase: true }] });
    const { board, flash } = workbench({ features });
    expect(await flash(plan)).toMatchObject({ verdict: 'pass', verified: true });
    expect(board.emmc.journal.map(({ kind }) => kind)).toEqual(['erase', 'write']);
    expect(firstDifference(board, [EXPECTED[2]])).toBeUndefined();
    const bad = workbench({ features, faults: [{ kind: 'stuck-bit', offset: 4 * MiB + 9 }] });
    expect(await bad.flash(plan)).toMatchObject({
      verdict: 'fail',
      verified: false,
      error: { code: 'verify-mismatch' },
    });
  });
});

describe('speed', () => {
  const image = Buffer.concat([noise(300 * KiB), Buffer.alloc(50 * MiB), noise(300 * KiB, 1)]);
  const large = (sections = {}) =>
    productPlan(
      { write: [{ name: 'disk', image: 'disk.gz', offset: '15M' }], ...sections },
      { 'disk.gz': gzipSync(image, { level: 1 }) },
    );
  const expected = [{ offset: 15 * MiB, bytes: image }];

  it.each([
    [0x00, 'auto', 48 * MiB],
    [0x00, 'off', 48 * MiB],
    [0xff, 'auto', 0],
    [0xff, 'off', 0],
  ])('leaves exact zeros where erased blocks read %i, with verify: %s', async (erased, verify, erasedBytes) => {
    const { board, flash } = workbench({ uboot: 'nxp', storage: { erased, eraseGroupBytes: 8 * MiB } });
    const result = await flash(await large({ verify }));
    expect(result).toMatchObject({ verdict: 'pass', verified: verify === 'auto', retries: [] });
    expect(stageOf(result, 'write').erasedBytes).toBe(erasedBytes);
    expect(firstDifference(board, expected)).toBeUndefined();
    expect(firstStrayChange(board, expected)).toBeUndefined();
  });

  it.each([
    ['mainline', 512 * KiB, 208, 192],
    ['mainline', 384 * KiB, 208, 0],
    ['mainline', 255 * 512 * KiB, 208, 0],
    // Too little is named to measure the group safely.
    ['mainline', 512 * KiB, 48, 0],
    ['mainline', 384 * KiB, 48, 0],
    ['nxp', 512 * KiB, 48, 32],
    ['nxp', 384 * KiB, 48, 0],
  ])(
    'erases around what is kept, on %s with a group of %i, in %i MiB',
    async (uboot, eraseGroupBytes, size, erased) => {
      const { board, flash } = workbench({ uboot, storage: { eraseGroupBytes } });
      const keptAt = (size - 32) * MiB;
      const before = board.emmc.read('user', keptAt, MiB);
      const plan = await productPlan({
        write: [{ name: 'wipe', fill: 0, offset: 0, size: size * MiB }],
        keep: [{ offset: keptAt, size: MiB }],
      });
      const zeros = Buffer.alloc(keptAt);
      const named = [
        { offset: 0, bytes: zeros },
        { offset: keptAt + MiB, bytes: Buffer.alloc(31 * MiB) },
      ];
      const result = await flash(plan);
      expect([result.verified, stageOf(result, 'write').erasedBytes]).toEqual([true, erased * MiB]);
      expect(board.emmc.read('user', keptAt, MiB).equals(before)).toBe(true);
      expect([firstDifference(board, named), firstStrayChange(board, named)]).toEqual([undefined, undefined]);
    },
  );

  const text = { 'rootfs.img': Buffer.alloc(2 * MiB, 'compresses well ') };
  it.each([
    [{}, 'auto', 'unzip'],
    [{ unzip: false }, 'auto', 'gzwrite'],
    [{ unzip: false }, 'off', undefined],
    [{ unzip: false, gzwrite: false }, 'auto', undefined],
  ])('compresses with %j and verify: %s by %s', async (features, verify, method) => {
    const { board, flash } = workbench({ features });
    const { methods, sentBytes } = stageOf(await flash(await productPlan({ verify }, text)), 'write');
    expect(methods.find((each) => /zip|gz/.test(each))).toBe(method);
    expect(sentBytes < MiB).toBe(method !== undefined);
    expect(firstDifference(board, [{ offset: 4 * MiB, bytes: text['rootfs.img'] }])).toBeUndefined();
  });

  it('rewrites only what differs, and nothing on a board that is right', async () => {
    const { board, flash } = workbench({ features: { bufferBytes: 512 * KiB } });
    const plan = await productPlan();
    await flash(plan);
    board.emmc.journal.length = 0;
    expect(await flash(plan)).toMatchObject({ verdict: 'pass', verified: true });
    expect(board.emmc.journal).toEqual([]);

    board.emmc.write('user', 4 * MiB + 200 * KiB, Buffer.from('changed'));
    expect(stageOf(await flash(plan), 'write').writtenBytes).toBe(128 * KiB + 512);
    expect(firstDifference(board, EXPECTED)).toBeUndefined();
  });
});
