// What U-Boot remembers or gets wrong, on each route that writes.
import { describe, expect, it } from 'vitest';
import { buildGpt } from '../../src/image/tables/gpt.js';
import { EXPECTED, KiB, LOADER, MiB, productPlan } from '../job/product.js';
import { noise } from '../support/scratch.js';
import { firstDifference, firstStrayChange, padded, workbench } from '../support/workbench.js';
import { fastboot, mbr, script, uuu } from '../uuu/support.js';

const DATA = noise(64 * KiB);
const DISK_BYTES = 64 * MiB;
const CHOOSE_EMMC = ['FB: ucmd setenv fastboot_dev mmc', 'FB: ucmd setenv mmcdev 0', 'FB: ucmd mmc dev 0'];

/** The start of a disk whose GPT has these partitions, of 1 MiB each from 1 MiB on. */
function gpt(...names) {
  const partitions = names.map((name, index) => ({ name, startBytes: (index + 1) * MiB, sizeBytes: MiB }));
  const head = Buffer.alloc(0x4400);
  for (const { offset, bytes } of buildGpt({ partitions }, DISK_BYTES).primary) head.set(bytes, offset);
  return head;
}

const FILES = {
  'a.bin': DATA,
  'old.gpt': gpt('rootfs', 'data'),
  'new.gpt': gpt('data', 'rootfs'),
  'mbr.bin': mbr(),
  'u-boot.imx': LOADER,
};

const board = (uboot, features = {}) =>
  workbench({ uboot, features, start: 'fastboot', storage: { bytes: DISK_BYTES } });

async function runScript(bench, ...lines) {
  const result = await uuu(bench, ['s.uuu'], { ...FILES, 's.uuu': script(...lines, 'FB: done') });
  if (result.error) throw result.error;
}

/** Each writes a file to a partition by its name. */
const ROUTES = {
  async recipe(bench, partition, image) {
    const { error } = await bench.flash(await productPlan({ write: [{ name: 'it', image, partition }] }, FILES));
    if (error) throw error;
  },
  fastboot: (bench, partition, image) => fastboot(bench, `flash ${partition} ${image}`, FILES, { mmc: 0 }),
  uuu: (bench, partition, image) => runScript(bench, ...CHOOSE_EMMC, `FB: flash ${partition} ${image}`),
};
const ROUTE_NAMES = Object.keys(ROUTES);

function expectOnly({ board }, expected) {
  expect([firstDifference(board, expected), firstStrayChange(board, expected)]).toEqual([undefined, undefined]);
}

describe('an ACmd that returned', () => {
  const leftoverCommand = `mmc read \${loadaddr} 8000 800`;

  it.each(['mainline', 'nxp'])('does not spoil the next recipe on %s', async (uboot) => {
    const bench = board(uboot, { leftoverCommand });
    expect(await bench.flash(await productPlan())).toMatchObject({ verdict: 'pass', verified: true });
    expect(firstDifference(bench.board, EXPECTED)).toBeUndefined();
  });

  it('does not spoil the next fastboot command', async () => {
    const bench = board('mainline', { leftoverCommand });
    expect(await fastboot(bench, 'flash 0x100000 a.bin', FILES)).toMatchObject({ verified: true });
    expectOnly(bench, [{ offset: MiB, bytes: DATA }]);
  });

  it('does not spoil the next line of a script', async () => {
    const bench = board('mainline');
    await runScript(bench, `FB: acmd ${leftoverCommand}`, 'FB: flash 0:0 a.bin');
    expectOnly(bench, [{ offset: 0, bytes: DATA }]);
  });
});

describe('a check that gives wrong answers', () => {
  it.each([
    ['mainline', { wrongChecks: 'deny' }],
    ['mainline', { wrongChecks: 'accept' }],
    ['mainline', { wrongChecks: 'deny', crc32Verify: false }],
    ['mainline', { wrongChecks: 'deny', crc32Verify: false, cmp: false }],
    ['mainline', { wrongChecks: 'deny', crc32: false, hash: true, cmp: false }],
    ['mainline', { wrongChecks: 'deny', crc32: false }],
    ['mainline', { wrongChecks: 'accept', crc32: false }],
    ['nxp', { wrongChecks: 'deny', crc32: false, hash: true, cmp: false }],
    ['nxp', { wrongChecks: 'deny', crc32: false }],
    ['nxp', { wrongChecks: 'accept', crc32: false }],
  ])('stops %s with %j before any write', async (uboot, features) => {
    const bench = board(uboot, features);
    expect((await bench.flash(await productPlan())).error).toMatchObject({ code: 'check-unreliable' });
    await expect(fastboot(bench, 'flash 0x0 a.bin', FILES)).rejects.toMatchObject({ code: 'check-unreliable' });
    expect(bench.board.emmc.journal).toEqual([]);
  });

  it("stops a script's crc line", async () => {
    const bench = board('mainline', { wrongChecks: 'accept' });
    await expect(runScript(bench, 'FB: crc -f a.bin')).rejects.toMatchObject({ code: 'check-unreliable' });
  });
});

describe('a partition table that is newer than U-Boot', () => {
  /** U-Boot has seen `before`, and the storage holds the new GPT. */
  async function repartitioned(uboot, features, before) {
    const bench = board(uboot, features);
    bench.board.emmc.write('user', 0, FILES[before]);
    await runScript(
      bench,
      ...CHOOSE_EMMC,
      'FB: getvar all',
      ...(uboot === 'nxp' ? [] : ['FB: getvar partition-size:0:1']),
    );
    bench.board.emmc.write('user', 0, FILES['new.gpt']);
    return bench;
  }

  describe.each([
    ['nxp', { part: false }, 'old.gpt'],
    ['nxp', { part: false, setexpr: false }, 'old.gpt'],
    ['nxp', { part: false, setexpr: false, bootedFromSd: true }, 'old.gpt'],
    ['mainline', {}, 'mbr.bin'],
    ['mainline', { setexpr: false }, 'mbr.bin'],
  ])('on %s with %j, after %s', (uboot, features, before) => {
    it.each(ROUTE_NAMES)('places a write by %s', async (route) => {
      const bench = await repartitioned(uboot, features, before);
      await ROUTES[route](bench, 'rootfs', 'a.bin');
      expectOnly(bench, [{ offset: 2 * MiB, bytes: DATA }]);
    });

    it.each([
      ['fastboot', (bench) => fastboot(bench, 'erase rootfs', {}, { mmc: 0 })],
      ['uuu', (bench) => runScript(bench, ...CHOOSE_EMMC, 'FB: erase rootfs')],
    ])('places an erase by %s', async (_, erase) => {
      const bench = await repartitioned(uboot, features, before);
      await erase(bench);
      expect(bench.board.emmc.journal).toMatchObject([{ kind: 'erase', offset: 2 * MiB, bytes: MiB }]);
    });
  });

  it('reads back by name on a build without part', async () => {
    const bench = await repartitioned('nxp', { part: false }, 'old.gpt');
    expect(await fastboot(bench, 'flash rootfs a.bin', FILES)).toMatchObject({ verified: true });
  });

  it("does not take a GPT's protective entry for partition 1", async () => {
    const bench = await repartitioned('mainline', {}, 'mbr.bin');
    await fastboot(bench, 'flash 0:1 a.bin', FILES);
    expectOnly(bench, [{ offset: MiB, bytes: DATA }]);
  });

  it.each(ROUTE_NAMES)("still knows an MBR's names after looking for a GPT, by %s", async (route) => {
    const bench = board('mainline', { setexpr: false });
    bench.board.emmc.write('user', 0, FILES['mbr.bin']);
    await ROUTES[route](bench, 'mmcsda1', 'a.bin');
    expectOnly(bench, [{ offset: MiB, bytes: DATA }]);
  });

  it("refuses a name after a new table where NXP's list cannot be read again", async () => {
    const bench = board('nxp', { ucmd: false, environment: { fastboot_dev: 'mmc', mmcdev: '0' } });
    await expect(runScript(bench, 'FB: flash gpt new.gpt', 'FB: flash rootfs a.bin')).rejects.toMatchObject({
      code: 'uboot-unsuitable',
    });
  });
});

describe("NXP's U-Boot that booted from SD", () => {
  it.each([
    ['--mmc', (bench) => ROUTES.fastboot(bench, 'bootloader', 'u-boot.imx')],
    ["a script's mmcdev", (bench) => ROUTES.uuu(bench, 'bootloader', 'u-boot.imx')],
    ['the built-in emmc', (bench) => uuu(bench, ['-b', 'emmc', 'u-boot.imx'], FILES)],
  ])('writes to the eMMC that %s names', async (_, write) => {
    const bench = board('nxp', { bootedFromSd: true });
    await write(bench);
    expect(firstDifference(bench.board, [{ area: 'boot0', offset: 0x400, bytes: LOADER }])).toBeUndefined();
  });

  it('refuses --mmc where it runs no commands', async () => {
    const bench = board('nxp', { bootedFromSd: true, ucmd: false });
    await expect(ROUTES.fastboot(bench, 'bootloader', 'u-boot.imx')).rejects.toMatchObject({
      code: 'uboot-unsuitable',
    });
  });
});

describe('NAND', () => {
  const mtdParts = [{ name: 'nandboot', offset: 4 * MiB, bytes: 4 * MiB }];

  describe.each(['mainline', 'mainline-minimal', 'mainline-old', 'nxp'])('on %s', (uboot) => {
    it.each(ROUTE_NAMES)('takes no i.MX boot loader by %s, but takes other files', async (route) => {
      const bench = board(uboot, { mtdParts });
      const lines = uboot === 'nxp' ? CHOOSE_EMMC : [];
      const write = (image) =>
        route === 'uuu'
          ? runScript(bench, ...lines, `FB: flash nandboot ${image}`)
          : ROUTES[route](bench, 'nandboot', image);
      await expect(write('u-boot.imx')).rejects.toMatchObject({ message: expect.stringContaining('FCB') });
      expect(bench.board.emmc.journal.filter(({ bytes }) => bytes > 0)).toEqual([]);
      await write('a.bin');
      expect(firstDifference(bench.board, [{ offset: 4 * MiB, bytes: DATA }])).toBeUndefined();
    });
  });

  it.each(['mainline', 'mainline-minimal'])(
    'refuses an unknown name on %s, without asking for its size',
    async (uboot) => {
      const bench = board(uboot, { mtdParts });
      await expect(ROUTES.recipe(bench, 'nosuch', 'a.bin')).rejects.toMatchObject({ code: 'partition-unknown' });
      expect([bench.board.emmc.journal, bench.board.violations]).toEqual([[], []]);
    },
  );

  it.each([{}, { crc32Verify: false }])('reads back an image that fills the download buffer, with %j', async (more) => {
    const image = Buffer.concat([noise(200 * KiB), Buffer.alloc(MiB), noise(824 * KiB - 1, 'end')]);
    const features = { mtdParts, bufferBytes: 2 * MiB, ...more };
    const plan = await productPlan({ write: [{ name: 'it', image: 'it', partition: 'nandboot' }] }, { it: image });
    const good = board('mainline', features);
    expect(await good.flash(plan)).toMatchObject({ verdict: 'pass', verified: true });
    expectOnly(good, [{ offset: 4 * MiB, bytes: padded(image) }]);
    const bad = workbench({ features, faults: [{ kind: 'stuck-bit', offset: 6 * MiB - 9 }] });
    expect((await bad.flash(plan)).error).toMatchObject({ code: 'verify-mismatch' });
  });
});
