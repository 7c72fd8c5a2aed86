import { crc32 } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { GiB, KiB, MiB } from '../../src/core/bytes.js';
import { noise } from '../support/scratch.js';
import { fastbootBoard, mbr, sparse } from './host.js';

const DATA = noise(1024);

/** The first 34 sectors of a disk of `sectors` with one partition, from 1 MiB to 2 MiB. */
function gpt(name, sectors) {
  const entries = Buffer.alloc(128 * 128);
  entries.fill(1, 0, 32).write(name, 56, 'utf16le');
  entries.writeBigUInt64LE(2048n, 32);
  entries.writeBigUInt64LE(4095n, 40);
  const header = Buffer.alloc(512);
  header.write('EFI PART');
  const fields = { 12: 92, 24: 1, 32: sectors - 1, 40: 34, 48: sectors - 34, 72: 2, 80: 128, 84: 128 };
  for (const [at, value] of Object.entries({ ...fields, 88: crc32(entries) })) header.writeUInt32LE(value, Number(at));
  header.writeUInt32LE(crc32(header.subarray(0, 92)), 16);
  return Buffer.concat([mbr([0xee, 1, sectors - 1]), header, entries]);
}

describe('probes', () => {
  it.each([
    ['getvar:version', 'OKAY0.4', 'OKAY0.4', 'OKAY0.4'],
    ['getvar:version-bootloader', 'OKAY0.4', 'OKAYU-Boot 2025.01', 'OKAYU-Boot 2023.04-lf_v2023.04'],
    [
      'getvar:nosuch',
      'FAILVariable not implemented',
      'FAILVariable not implemented',
      'FAILFAILunknown variable:nosuch',
    ],
    ['getvar:max-download-size', 'OKAY0x07000000', 'OKAY0x07000000', 'OKAY0x40000000'],
    [
      'getvar:partition-size:0:0',
      'FAILVariable not implemented',
      'OKAY0x00000000e9000000',
      'FAILWrong partition name.',
    ],
    ['nosuch', 'FAILunknown command', 'FAILunrecognized command', 'FAILunrecognized command'],
    ['UCmd:version', 'FAILunknown command', 'OKAY', 'OKAY'],
    ['oem run:version', 'FAILunknown oem command', 'FAILUnsupported command', 'FAILunrecognized command'],
    [
      'download:00000000',
      'FAILdata invalid size',
      'FAILExpected nonzero image size',
      'FAILExpected nonzero image size',
    ],
    ['download:40000001', 'FAILdata too large', 'FAIL40000001', 'FAIL40000001'],
  ])('%s', async (command, ...replies) => {
    const hosts = await Promise.all(['mainline-old', 'mainline', 'nxp'].map((uboot) => fastbootBoard({ uboot })));
    expect(await Promise.all(hosts.map(({ ask }) => ask(command)))).toEqual(replies);
  });

  it('gives sizes modulo 4 GiB on a 32-bit chip only', async () => {
    const size = async (soc) =>
      (await fastbootBoard({ soc, storage: { bytes: 5 * GiB } })).ask('getvar:partition-size:0:0');
    expect([await size('imx6q'), await size('imx8mm')]).toEqual(['OKAY0x0000000040000000', 'OKAY0x0000000140000000']);
  });
});

describe('mainline', () => {
  it('finds MBR partitions, logical ones too, and takes a bare number for partition 1', async () => {
    const { board, flash, read } = await fastbootBoard({ storage: { mmc: 1 } });
    board.emmc.write('user', 4096 * 512, mbr([0x83, 8, 2]));
    expect(await flash('mbr', mbr([0x83, 2048, 2], [0x05, 4096, 100]))).toBe('OKAY');
    expect(await flash('mmcsdb5', DATA)).toBe('OKAY');
    expect(await flash('0x1', DATA)).toBe('OKAY');
    expect([read(4104 * 512, 1024), read(MiB, 1024)]).toEqual([DATA, DATA]);
    expect(await flash('1:1', noise(1025))).toBe('FAILtoo large for partition');
    expect(await flash('0x400', DATA)).toBe('FAILno such device');
    expect(await flash('1:3', DATA)).toBe('FAILno such partition');
    expect(await flash('bootloader', DATA)).toBe('FAILinvalid partition or device');
  });

  it("writes a GPT's backup where its header says, and misses its names once it has seen an MBR", async () => {
    const { ask, flash, read } = await fastbootBoard({ storage: { bytes: 8 * MiB } });
    expect(await flash('gpt', gpt('rootfs', 32_768))).toBe('FAILinvalid GPT partition');
    expect(await flash('gpt', gpt('rootfs', 8192))).toBe('OKAY');
    expect(read(8191 * 512, 8).toString()).toBe('EFI PART');
    expect(await ask('getvar:partition-size:0#rootfs')).toBe('OKAY0x0000000000100000');
    await flash('mbr', mbr([0x83, 2048, 2]));
    await flash('gpt', gpt('rootfs', 8192));
    expect(await flash('rootfs', DATA)).toBe('FAILinvalid partition or device');
  });

  it('ends a raw write with what an earlier download left in RAM', async () => {
    const { download, flash, read } = await fastbootBoard();
    await download(DATA);
    await flash('mmc0', Buffer.alloc(100));
    expect(read(0, 512)).toEqual(Buffer.concat([Buffer.alloc(100), DATA.subarray(100, 512)]));
  });

  it('stores sparse data undecoded in mmc0boot0, and leaves that area selected', async () => {
    const { flash, read, run } = await fastbootBoard();
    const image = sparse([DATA]);
    await flash('mmc0boot0', image);
    await run('mmc write 12000000 10 1');
    expect([read(0, 28, 'boot0'), read(0x2000, 28, 'boot0')]).toEqual([image.subarray(0, 28), image.subarray(0, 28)]);
    expect(await (await fastbootBoard({ storage: { type: 'sd' } })).flash('mmc0boot0', DATA)).toMatch('select hwpart');
  });

  it('reads a raw partition in sectors, with a leading zero as octal', async () => {
    const { flash, read, run } = await fastbootBoard();
    await run('setenv fastboot_raw_partition_a 010 0x10 mmcpart 2');
    await flash('a', DATA);
    expect(read(8 * 512, 1024, 'boot1')).toEqual(DATA);
  });

  it('erases a partition inward, and mmc erase outward', async () => {
    const { ask, board, flash, run } = await fastbootBoard();
    await flash('mbr', mbr([0x83, 1000, 2100]));
    await ask('erase:0:1');
    await run('mmc erase 1001 1');
    expect(board.emmc.journal.slice(1)).toEqual([
      { kind: 'erase', area: 'user', offset: 512 * KiB, bytes: MiB },
      { kind: 'erase', area: 'user', offset: 2 * MiB, bytes: 512 * KiB },
    ]);
  });
});

describe('sparse images', () => {
  it('keep the old data under DONT_CARE', async () => {
    const { flash, read } = await fastbootBoard();
    const old = read(0, 1024);
    expect(await flash('0:0', sparse([{ skip: 2 }, DATA, { fill: 0x04030201, blocks: 1 }]))).toBe('OKAY');
    expect(read(0, 2560)).toEqual(Buffer.concat([old, DATA, Buffer.alloc(512, '01020304', 'hex')]));
  });

  it.each([
    [sparse([DATA], 256), 'FAILsparse image block size issue'],
    [sparse([DATA, { crc: 1 }]), 'OKAY'],
    [sparse([{ crc: 1 }, DATA]), 'FAILUnknown chunk type'],
    [sparse([DATA, { skip: 9000 }]), 'OKAY'],
    [sparse([{ skip: 8191 }, DATA]), 'FAILRequest would exceed partition size!'],
    [sparse([DATA]).fill(9, 16, 17), 'FAILsparse image write failure'],
  ])('get the reply that U-Boot gives (%#)', async (image, reply) => {
    expect(await (await fastbootBoard()).flash('0.1:0', image)).toBe(reply);
  });

  it('land too low after a skip of 4 GiB on an older U-Boot', async () => {
    const { flash, read } = await fastbootBoard({ features: { sparseWraps: true }, storage: { bytes: 8 * GiB } });
    await flash('mmc0', sparse([{ skip: (4 * GiB) / 512 + 2 }, DATA]));
    expect(read(1024, 1024)).toEqual(DATA);
  });
});

describe('the offset patch', () => {
  it.each([
    ['0x400', 0x400],
    ['5ff', 0x400],
    ['rootfs', 0],
    ['0x100000200', 0x200],
  ])('writes flash:%s at byte %d', async (name, offset) => {
    const { board, flash } = await fastbootBoard({ uboot: 'offset-patch' });
    expect(await flash(name, DATA)).toBe('OKAY');
    expect(board.emmc.journal).toEqual([{ kind: 'write', area: 'user', offset, bytes: 1024 }]);
  });

  it('fails from 2 GiB, and can be probed without a write', async () => {
    const { ask, board, flash } = await fastbootBoard({ uboot: 'offset-patch' });
    expect(await flash('0x80000000', DATA)).toBe('FAILfailed writing to device');
    await ask('download:00000000');
    expect(await ask('flash:0x0')).toBe('OKAY');
    expect(board.emmc.journal).toEqual([]);
    expect(await (await fastbootBoard({ uboot: 'mainline-old' })).ask('flash:0x0')).toBe('FAILcannot find partition');
  });
});

describe("NXP's fork", () => {
  const CHOOSE = 'setenv fastboot_dev mmc; setenv mmcdev ${emmc_dev}';

  it('needs a device, adds the offset of the boot loader, and keeps stale names', async () => {
    const { flash, read, run } = await fastbootBoard({ uboot: 'nxp', soc: 'imx8mm', storage: { bytes: 8 * MiB } });
    expect(await flash('all', DATA)).toBe('FAILfailed to flash device');
    await run(CHOOSE);
    await flash('bootloader', DATA);
    expect(read(0x8400, 1024, 'boot0')).toEqual(DATA);
    expect(await flash('gpt', gpt('rootfs', 8192))).toBe('OKAY');
    expect(read(8 * MiB - 512, 8).toString()).toBe('EFI PART');
    expect(await flash('rootfs', DATA)).toBe('FAILpartition does not exist');
    await run('setenv mmcdev 5');
    await run(CHOOSE);
    expect(await flash('rootfs', DATA)).toBe('OKAY');
  });

  it('moves its buffer, sends its output as INFO, and uploads', async () => {
    const { ask, download, info, reply, run, usb } = await fastbootBoard({ uboot: 'nxp' });
    await run('setenv fastboot_buffer 20000000; setenv stdout serial,fastboot');
    await download(Buffer.from('123456789'));
    await run('crc32 20000000 ${fastboot_bytes}');
    expect(info.join('')).toBe('crc32 for 20000000 ... 20000008 ==> cbf43926\n');
    expect(await ask('upload')).toBe('DATA00000009');
    expect(Buffer.from(await usb.transferIn(0x81, 9, { timeoutMs: 10 })).toString()).toBe('123456789');
    expect(await reply()).toBe('OKAY');
  });
});
