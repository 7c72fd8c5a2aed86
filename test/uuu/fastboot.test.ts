// The fastboot program's verbs on each emulated U-Boot.
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { parseFault } from '../../src/emulator/index.js';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { writeDontCareChunk, writeRawChunkHeader, writeSparseHeader } from '../../src/image/packing/sparse-writer.js';
import { buildGpt } from '../../src/image/tables/gpt.js';
import { noise } from '../support/scratch.js';
import { firstDifference, firstStrayChange, padded, workbench } from '../support/workbench.js';
import { disk, fastboot, MiB, mbr } from './support.js';

const DATA = noise(300 * 1024);
const FILES = { 'u-boot.imx': sampleLoader('imx6q'), 'mbr.bin': mbr(), 'a.bin': DATA };
const board = (uboot, more = {}) => workbench({ uboot, start: 'fastboot', ...more });

function expectOnly({ board }, expected) {
  expect([firstDifference(board, expected), firstStrayChange(board, expected)]).toEqual([undefined, undefined]);
}

describe('flash', () => {
  it.each([
    ['mainline', true],
    ['mainline-minimal', false],
    ['nxp', true],
    ['offset-patch', false],
  ])('lands at its offset on %s U-Boot, with the boot header last', async (uboot, verified) => {
    const bench = board(uboot);
    expect(await fastboot(bench, 'flash 0x0 mbr.bin flash 0x400 u-boot.imx', FILES)).toMatchObject({ verified });
    expectOnly(bench, [
      { offset: 0, bytes: FILES['mbr.bin'] },
      { offset: 0x400, bytes: padded(FILES['u-boot.imx']) },
    ]);
    expect(bench.board.emmc.journal.at(-1)).toMatchObject({ offset: 0x400, bytes: 512 });
  });

  it.each([
    ['mainline-old', 'flash 0x400 u-boot.imx', 'uboot-unsuitable'],
    ['offset-patch', 'flash rootfs a.bin', 'uboot-unsuitable'],
    ['offset-patch', 'flash bootloader u-boot.imx', 'uboot-unsuitable'],
    ['mainline', 'flash rootfs a.bin', 'partition-unknown'],
    ['mainline', 'flash 1024 a.bin', 'target-unsafe'],
    ['mainline', 'flash a;reset a.bin', 'target-unsafe'],
    ['mainline', 'flash mbr a.bin', 'target-unsafe'],
    ['mainline', 'flash 3:0 a.bin', 'storage-missing'],
    ['mainline', 'flash 0x0 a.bin flash 0x400 missing', 'file-missing'],
    ['mainline', 'flash 0x0 a.bin reboot continue', 'usage'],
    ['mainline', 'flash 0x0 a.bin -w', 'usage'],
    ['mainline', 'erase 0x0', 'target-unsafe'],
    ['mainline', 'oem run:fuse prog -y 4 2 1', 'consent-needed'],
  ])('on %s U-Boot, "%s" writes nothing', async (uboot, words, code) => {
    const bench = board(uboot);
    await expect(fastboot(bench, words, FILES)).rejects.toMatchObject({ code });
    expect(bench.board.emmc.journal).toEqual([]);
  });

  it.each([
    ['nxp', 'mbr', 'mbr.bin', 'user', 0],
    ['mainline-old', 'mbr', 'mbr.bin', 'user', 0],
    ['nxp', 'mmc0', 'a.bin', 'user', 0],
    ['mainline-minimal', 'all', 'a.bin', 'user', 0],
    ['nxp', 'mmc0boot0', 'a.bin', 'boot0', 0],
    ['mainline', '0.2:0', 'a.bin', 'boot1', 0],
    ['nxp', 'bootloader', 'u-boot.imx', 'boot0', 0x400],
    ['mainline', 'bootloader', 'u-boot.imx', 'boot0', 0x400],
  ])('on %s U-Boot, %s is where it is expected', async (uboot, name, file, area, offset) => {
    const bench = board(uboot);
    await fastboot(bench, `flash ${name} ${file}`, FILES);
    expectOnly(bench, [{ area, offset, bytes: padded(FILES[file]) }]);
  });

  it.each(['mainline', 'mainline-minimal', 'mainline-old', 'nxp'])(
    'fills a partition of a new GPT from a sparse file that is larger than the buffer of %s U-Boot',
    async (uboot) => {
      const bench = board(uboot, { features: { bufferBytes: 256 * 1024 }, storage: { bytes: 64 * MiB } });
      const { primary } = buildGpt({ partitions: [{ name: 'rootfs', startBytes: MiB, sizeBytes: MiB }] }, 64 * MiB);
      const gpt = Buffer.alloc(0x4400);
      for (const { offset, bytes } of primary) gpt.set(bytes, offset);
      const head = Buffer.alloc(52);
      writeRawChunkHeader(
        head,
        writeDontCareChunk(head, writeSparseHeader(head, 0, 4096 + DATA.length, 2), 4096),
        DATA.length,
      );
      const kept = bench.board.emmc.read('user', MiB, 4096);
      await fastboot(bench, 'flash gpt gpt flash rootfs a.simg', { gpt, 'a.simg': Buffer.concat([head, DATA]) });
      expect(firstDifference(bench.board, [{ offset: MiB, bytes: Buffer.concat([kept, DATA]) }])).toBeUndefined();
    },
  );

  it('unpacks a whole disk, and stores any other compressed file as it is', async () => {
    const bench = board('mainline');
    const files = { 'disk.gz': gzipSync(disk()), 'Image.gz': gzipSync(DATA) };
    const { said } = await fastboot(bench, 'flash all disk.gz flash 0x200000 Image.gz', files);
    expectOnly(bench, [
      { offset: 0, bytes: disk() },
      { offset: 2 * MiB, bytes: padded(files['Image.gz']) },
    ]);
    expect(said).toEqual([expect.stringContaining('--unpack')]);
  });

  it('warns when a boot partition hides the new loader', async () => {
    const bench = board('mainline');
    bench.board.emmc.bootConfig.partition = 1;
    const { said, verified } = await fastboot(bench, 'flash 0x400 u-boot.imx', FILES);
    expect([verified, said]).toEqual([true, [expect.stringContaining('boots from boot0')]]);
  });
});

describe('the other verbs', () => {
  it('reach U-Boot', async () => {
    const bench = board('mainline', { features: { oemRun: true } });
    const { said } = await fastboot(
      bench,
      'erase mmc0boot0 getvar version oem run:fuse prog -y 4 2 1',
      {},
      { allowFuses: true },
    );
    expect(said).toEqual(['version: 0.4']);
    expect(bench.board.emmc.journal).toMatchObject([{ kind: 'erase', area: 'boot0' }]);
    await fastboot(bench, 'boot a.bin', FILES);
    expect(bench.board.commands.slice(-2)).toEqual(['download:0004b000', 'boot']);
  });

  it.each(['flash boot a.bin', 'erase userdata', 'oem unlock', 'boot a.bin', 'reboot'])(
    '"%s" never reaches a phone',
    async (words) => {
      const bench = board('mainline', { faults: [parseFault('phone')] });
      await expect(fastboot(bench, words, FILES)).rejects.toMatchObject({ code: 'not-u-boot' });
      expect(bench.board.commands.filter((command) => !command.startsWith('getvar:'))).toEqual([]);
    },
  );
});
