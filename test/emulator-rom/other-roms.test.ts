import { describe, expect, it } from 'vitest';
import { sampleLoader } from '../../src/emulator/sample-loaders.js';
import { cleared, commandBlock, FILE, flipped, hexOf, LIMITS, STATUS, Wire, WRITE } from './wire.js';

const stall = { code: 'usb-stall' };

describe('a bulk SDP ROM', () => {
  async function load(soc, image, self, controller) {
    const wire = await Wire.to(soc);
    const { usb, board } = wire;
    const send = (bytes) => usb.transferOut(0x01, bytes, LIMITS);
    const word = async () => hexOf(await usb.transferIn(0x82, 64, LIMITS));
    await send(commandBlock(WRITE, { address: controller, bits: 32, count: 4, value: 1 }));
    expect([await word(), await word()]).toEqual(['56787856', '128a8a12']);
    await send(commandBlock(FILE, { address: self, count: image.length, fileType: 0xaa }));
    expect(await word()).toBe('56787856');
    await send(image);
    await send(commandBlock(STATUS));
    const status = await word();
    await wire.settle();
    return { status, entry: board.entries[0] };
  }

  it('starts an application whose DCD is disabled, in either way', async () => {
    const v1 = sampleLoader('imx51');
    for (const image of [Buffer.from(v1).fill(0, 0x14, 0x18), Buffer.from(v1).fill(0, 0x20, 0x24)]) {
      expect(await load('imx51', image, 0x977ff400, 0x83fd9000)).toEqual({ status: '88888888', entry: 0x97800000 });
    }
    expect((await load('imx53', cleared(sampleLoader('imx53')), 0x777ff400, 0x63fd9000)).entry).toBe(0x77800000);
  });

  it('refuses a live DCD, and a file that does not start at its header', async () => {
    const image = sampleLoader('imx53');
    expect(await load('imx53', image, 0x777ff400, 0x63fd9000)).toEqual({ status: '3327dd00' });
    const padded = Buffer.concat([Buffer.alloc(0x400), cleared(image)]);
    expect(await load('imx53', padded, 0x777ff000, 0x63fd9000)).toEqual({ status: '33050a00' });
  });
});

describe('an SDPS ROM', () => {
  const stream = (wire, image) => wire.data(image, 1020, wire.interruptReport);

  it.each([
    ['imx8mp', undefined, [0x920000, 0x40200000]],
    ['imx8mn', 'barebox-two-stage', [0x40200000]],
    ['imx93', undefined, [0x2049a000, 0x80200000]],
  ])('of an %s reads what it needs, and no more', async (soc, form, entries) => {
    const wire = await Wire.to(soc);
    const file = sampleLoader(soc, { form });
    const image = Buffer.concat([file.subarray(form ? 0x8000 : 0), Buffer.alloc(4096)]);
    await expect(stream(wire, image)).rejects.toMatchObject({ code: 'usb-disconnected' });
    expect(wire.board.bootLog.entries).toEqual(entries);
    expect(wire.board.entries[0]).toBe(entries.at(-1));
  });

  it('takes only the first containers where the SPL has a gadget', async () => {
    const wire = await Wire.to('imx8dxl');
    await expect(wire.data(sampleLoader('imx8dxl'))).rejects.toMatchObject({ code: 'usb-disconnected' });
    expect(await wire.settle()).toBe('0525:b4a4');
  });

  it('refuses commands, other report sizes and the other transport', async () => {
    const wire = await Wire.to('imx93');
    await expect(wire.interruptReport(1, commandBlock(STATUS))).rejects.toMatchObject(stall);
    await expect(wire.interruptReport(2, Buffer.alloc(1023))).rejects.toMatchObject(stall);
    await expect(wire.setReport(2, Buffer.alloc(1020))).rejects.toMatchObject(stall);
  });

  it.each([
    ['a damaged container', 'imx93', {}, (image) => flipped(image, 0x2000), false],
    ['an unsigned container when closed', 'imx93', {}, (image) => image, true],
    ['an unsigned SPL when closed', 'imx8mp', {}, (image) => image, true],
  ])('starts afresh after %s', async (_, soc, sample, prepare, closed) => {
    const wire = await Wire.to(soc, { closed });
    const { productId } = wire.usb.device;
    await expect(stream(wire, prepare(sampleLoader(soc, sample)))).rejects.toMatchObject({ code: 'usb-disconnected' });
    await wire.reopen();
    expect(wire.usb.device.productId).toBe(productId);
  });

  it.each(['imx8mp', 'imx93'])('of a closed %s runs a signed image', async (soc) => {
    const wire = await Wire.to(soc, { closed: true });
    await stream(wire, sampleLoader(soc, { signed: 'usb' }));
    await wire.settle();
    expect(wire.board.entries[0]).toBeDefined();
  });

  it('stops reading when the SPL is for other DRAM', async () => {
    const wire = await Wire.to('imx8mp', { faults: [{ kind: 'wrong-ram' }] });
    await expect(stream(wire, sampleLoader('imx8mp'))).rejects.toMatchObject({ code: 'usb-timeout' });
  });
});

describe('an mxs ROM', () => {
  async function send(image) {
    const wire = await Wire.to('imx28');
    const command = Buffer.concat([Buffer.from('BLTC\x01')], 31);
    command.writeUInt32LE(image.length, 8);
    command[15] = 2;
    command.writeUInt32BE(image.length, 16);
    await wire.setReport(1, command);
    await wire.data(image).catch(() => {});
    await wire.settle();
    return wire.board;
  }

  it('runs a boot stream, but not the form for a card', async () => {
    expect((await send(sampleLoader('imx28'))).entries[0]).toBe(0x40002000);
    const board = await send(sampleLoader('imx28', { form: 'sd' }));
    expect(board.entries[0]).toBeUndefined();
    expect(board.violations).toEqual([expect.stringContaining('not a boot stream')]);
  });

  it('wants its command first', async () => {
    await expect((await Wire.to('imx23')).data(sampleLoader('imx23'))).rejects.toMatchObject(stall);
  });
});

describe('FEL', () => {
  it('dies when an SPL is written straight over its stacks', async () => {
    const { usb, board } = await Wire.to('sun5i-r8');
    async function write(data) {
      const header = Buffer.concat([Buffer.from('AWUC')], 32);
      header.writeUInt32LE(data.length, 8);
      header.writeUInt16LE(0x12, 16);
      await usb.transferOut(0x01, header, LIMITS);
      await usb.transferOut(0x01, data, LIMITS);
      return hexOf(await usb.transferIn(0x82, 13, LIMITS));
    }
    expect(await write(Buffer.from('01010000000000000060000000000000', 'hex'))).toBe('41575553000000000000000000');
    await expect(write(Buffer.alloc(0x6000))).rejects.toMatchObject({ code: 'usb-timeout' });
    expect(board.violations).toEqual([expect.stringContaining('stacks')]);
  });
});
