import { describe, expect, it } from 'vitest';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import {
  cleared,
  commandBlock,
  DCD,
  dcdOf,
  FILE,
  flipped,
  hexOf,
  JUMP,
  READ,
  SKIP,
  STATUS,
  selfOf,
  Wire,
  WRITE,
} from './wire.js';

const STAGING = 0x910000;
const stall = { code: 'usb-stall' };
const timeout = { code: 'usb-timeout' };

/** A ROM that has run the DCD of its usual sample. */
async function afterDcd(soc, options = {}, sample = {}) {
  const wire = await Wire.to(soc, options);
  const image = sampleLoader(soc, sample);
  expect(await wire.download(DCD, STAGING, dcdOf(image))).toBe('128a8a12');
  return { wire, image, board: wire.board };
}

describe('an SDP ROM', () => {
  it('runs the DCD once, takes the image and starts U-Boot', async () => {
    const { wire, image, board } = await afterDcd('imx6q');
    expect(await wire.run(cleared(image))).toBeUndefined();
    expect(board.entries[0]).toBe(0x17800000);
    expect(board.bootLog).toMatchObject({ dcdRuns: 1, entries: [0x17800000] });
    expect(board.ram.read(0x177ff400, image.length).equals(cleared(image))).toBe(true);
    expect(board.violations).toEqual([]);
  });

  it('answers a status request with the HAB word and no error', async () => {
    for (const [closed, word] of [
      [false, '0356787856'],
      [true, '0312343412'],
    ]) {
      const wire = await Wire.to('imx6ull', { closed });
      await wire.command(STATUS);
      expect([await wire.report(), await wire.report()]).toEqual([word, '04f0f0f0f0']);
    }
  });

  it('stores, sets and clears register bits, and gives them back little-endian', async () => {
    const wire = await Wire.to('imx6q');
    const commands = [
      'cc000c04 020c4068 000000f0',
      'cc000c1c 020c4068 80000001',
      'c0000400',
      'cc000c0c 020c4068 00000030',
    ];
    await wire.download(DCD, STAGING, Buffer.from(`d2002c40${commands.join('').replaceAll(' ', '')}`, 'hex'));
    await wire.command(READ, { address: 0x020c4068, bits: 32, count: 4 });
    expect(await wire.status()).toBe('c1000080');
  });

  it('stores the padding of the last report', async () => {
    const wire = await Wire.to('imx6q');
    await wire.download(FILE, STAGING, Buffer.alloc(1024, 0x55));
    await wire.download(FILE, STAGING, Buffer.of(1, 2));
    expect(hexOf(wire.board.ram.read(STAGING, 4))).toBe('01020000');
  });

  it('skips the DCD only where the chip can', async () => {
    const { wire, image, board } = await afterDcd('imx6ull');
    await wire.download(FILE, selfOf(image), image);
    await wire.command(SKIP);
    expect(await wire.status()).toBe('09d00d90');
    await wire.jump(selfOf(image));
    expect(board.entries[0]).toBe(0x87800000);
    await expect((await Wire.to('imx6sx')).command(SKIP)).rejects.toMatchObject(stall);
  });

  it.each([
    ['a short data report', (wire) => wire.setReport(2, Buffer.alloc(100))],
    ['a padded command', (wire) => wire.setReport(1, Buffer.concat([commandBlock(STATUS)], 1024))],
    ['data without a command', (wire) => wire.data(Buffer.alloc(1))],
    ['an unknown command', (wire) => wire.command(0x0707)],
    ['a DCD over 1768 bytes', (wire) => wire.command(DCD, { address: STAGING, count: 1772 })],
    ['a command while replies are unread', (wire) => wire.command(STATUS).then(() => wire.command(STATUS))],
    [
      'a report without its ID',
      (wire) =>
        wire.usb.controlOut({ requestType: 0x21, request: 9, value: 0x201, index: 0 }, commandBlock(STATUS), {
          timeoutMs: 9,
        }),
    ],
  ])('refuses %s', async (_, act) => {
    const wire = await Wire.to('imx6q');
    await expect(act(wire)).rejects.toMatchObject(stall);
    expect(wire.board.violations).toHaveLength(1);
  });

  it('refuses to run the DCD a second time, or to jump to the entry', async () => {
    const { wire, image, board } = await afterDcd('imx6q');
    expect(await wire.run(image)).toBe('3327dd00');
    expect(await wire.jump(0x17800000)).toBe('33050a00');
    expect(board.entries[0]).toBeUndefined();
    expect(board.violations).toHaveLength(2);
  });

  it('hangs on DRAM that no DCD for this chip has set up', async () => {
    const wire = await Wire.to('imx6ull');
    await wire.download(DCD, STAGING, dcdOf(sampleLoader('imx7d')));
    await expect(wire.run(cleared(sampleLoader('imx7d')))).rejects.toMatchObject(timeout);
    expect(wire.board.violations).toEqual([expect.stringContaining('before it was set up')]);
  });

  it('hangs in code that did not all arrive', async () => {
    const { wire, image, board } = await afterDcd('imx6q');
    await wire.run(cleared(image).subarray(0, -1024));
    expect(board.entries[0]).toBeUndefined();
    expect(board.violations).toEqual([expect.stringContaining('damaged or incomplete')]);
  });

  it.each([
    ['imx7d', '33220a00', false],
    ['imx6q', undefined, true],
  ])('comes back from a plugin on an %s', async (soc, answer, isNewDevice) => {
    const wire = await Wire.to(soc);
    const { address } = wire.usb.device;
    const image = sampleLoader(soc, { form: 'plugin' });
    expect(await wire.run(image)).toBe(answer);
    await wire.reopen();
    expect(wire.usb.device.address !== address).toBe(isNewDevice);
    await wire.run(image.subarray(image.indexOf('d1002040', 4, 'hex')));
    expect(wire.board.bootLog.entries).toHaveLength(2);
    expect(wire.board.entries[0]).toBe(wire.board.bootLog.entries[1]);
  });

  it('lets barebox take its second stage on the same device, with no replies', async () => {
    const wire = await Wire.to('imx6q');
    const image = sampleLoader('imx6q', { form: 'barebox-two-stage' }).subarray(0x400);
    await wire.run(image.subarray(0, image.readUInt32LE(0x24) - 0x400));
    const barebox = image.subarray(0xc00);
    await wire.command(FILE, { count: barebox.length });
    await wire.data(barebox);
    await wire.settle();
    expect(wire.board.ram.read(wire.board.entries[0], barebox.length).equals(barebox)).toBe(true);
  });
});

describe('a closed part', () => {
  it.each([
    ['signed for USB and cleared', 'usb', cleared, false, undefined],
    ['signed for USB and skipped', 'usb', (image) => image, true, '33180a00'],
    ['signed for storage and skipped', 'storage', (image) => image, true, undefined],
    ['signed for storage and cleared', 'storage', cleared, false, '33180a00'],
    ['altered', 'usb', (image) => flipped(cleared(image), 0x1000), false, '33180a00'],
    ['unsigned', undefined, cleared, false, '33110a00'],
  ])('judges an image that is %s', async (_, signed, prepare, skips, status) => {
    const { wire, image, board } = await afterDcd('imx6ull', { closed: true }, { signed });
    await wire.download(FILE, selfOf(image), prepare(image));
    if (skips) await wire.command(SKIP).then(() => wire.status());
    expect(await wire.jump(selfOf(image))).toBe(status);
    expect(board.entries[0]).toBe(status ? undefined : 0x87800000);
  });

  it('wants the DCD at the address that was signed', async () => {
    const { wire, image } = await afterDcd('imx7d', { closed: true }, { signed: 'usb' });
    expect(await wire.run(cleared(image))).toBe('33180a00');
  });

  it('does not let the host write registers', async () => {
    const wire = await Wire.to('imx6q', { closed: true });
    await wire.command(WRITE, { address: 0x021b0000, bits: 32, count: 4, value: 1 });
    expect(await wire.status()).toMatch(/^33/);
    expect(wire.board.bootLog.registerWrites).toEqual([]);
  });
});

describe('the faults of a ROM', () => {
  it('wrong-ram: the DCD is taken, and the download times out', async () => {
    const { wire, image, board } = await afterDcd('imx6q', { faults: [{ kind: 'wrong-ram' }] });
    await expect(wire.run(cleared(image))).rejects.toMatchObject(timeout);
    expect(board.violations).toEqual([]);
  });

  it('rom-watchdog: resets in mid-download, and forgets the DCD', async () => {
    const { wire, image, board } = await afterDcd('imx6q', { faults: [{ kind: 'rom-watchdog', bytes: 4096 }] });
    await expect(wire.run(cleared(image))).rejects.toMatchObject({ code: 'usb-disconnected' });
    expect(await wire.settle()).toBe('15a2:0054');
    expect(board.bootLog.dcdRuns).toBe(0);
  });

  it('rom-watchdog: resets an idle ROM after 90 s, but not U-Boot', async () => {
    const faults = [{ kind: 'rom-watchdog' }];
    const idle = await Wire.to('imx6q', { faults });
    await idle.settle(91_000);
    await expect(idle.command(STATUS)).rejects.toMatchObject({ code: 'usb-disconnected' });
    const { wire, image } = await afterDcd('imx6q', { faults });
    await wire.run(cleared(image));
    expect(await wire.settle(91_000)).not.toBe('15a2:0054');
  });
});

describe('SDP on the UART', () => {
  it('ignores typing, echoes the greeting, and boots from a stream cut anywhere', async () => {
    const wire = await Wire.to('imx6q');
    const image = sampleLoader('imx6q');
    const received = [];
    wire.board.console.onData((data) => received.push(...data));
    const stream = Buffer.concat([
      Buffer.from('\n'.repeat(40)),
      Buffer.from('23454523', 'hex'),
      ...[commandBlock(DCD, { address: STAGING, count: dcdOf(image).length }), dcdOf(image)],
      ...[commandBlock(FILE, { address: selfOf(image), count: image.length }), cleared(image)],
      commandBlock(JUMP, { address: selfOf(image) }),
    ]);
    for (let offset = 0; offset < stream.length; offset += 7)
      wire.board.console.write(stream.subarray(offset, offset + 7));
    await wire.settle();
    const open = '56787856';
    expect(hexOf(received.slice(0, 24))).toBe(`23454523${open}128a8a12${open}88888888${open}`);
    expect(wire.board.entries[0]).toBe(0x17800000);
  });
});
