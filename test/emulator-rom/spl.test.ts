import { describe, expect, it } from 'vitest';
import { sampleLoader, sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { commandBlock, FILE, flipped, LIMITS, STATUS, Wire } from './wire.js';

const FREE_DRAM = 0x12000000;
const BEFORE_UBOOT = 0x17800000 - 64;

async function inSpl(form, gadget?) {
  const wire = await Wire.to('imx6q');
  const files = sampleLoaderFiles('imx6q', { form, gadget });
  await wire.run(files.SPL);
  return { wire, uboot: files['u-boot.img'] };
}

describe("an SPL's gadget", () => {
  it.each([
    ['a legacy image before its load address', 'spl-legacy', 'sdpv', BEFORE_UBOOT, (image) => image, true],
    ['a legacy image elsewhere', 'spl-legacy', 'sdpv', FREE_DRAM, (image) => image, false],
    ['a damaged legacy image', 'spl-legacy', 'sdpu', BEFORE_UBOOT, (image) => flipped(image, 999), false],
    ['a FIT', 'spl-fit', 'sdpu', FREE_DRAM, (image) => image, true],
    [
      'a FIT that SDPV searches for',
      'spl-fit',
      'sdpv',
      FREE_DRAM,
      (image) => Buffer.concat([Buffer.alloc(12), image]),
      true,
    ],
    [
      'a FIT that SDPU does not',
      'spl-fit',
      'sdpu',
      FREE_DRAM,
      (image) => Buffer.concat([Buffer.alloc(12), image]),
      false,
    ],
    [
      'a FIT cut at its own size',
      'spl-fit',
      'sdpv',
      FREE_DRAM,
      (image) => image.subarray(0, image.readUInt32BE(4)),
      false,
    ],
    [
      'a legacy image, when built for FIT',
      'spl-fit',
      'sdpv',
      BEFORE_UBOOT,
      () => sampleLoaderFiles('imx6q', { form: 'spl-legacy' })['u-boot.img'],
      false,
    ],
  ])('is given %s', async (_, form, gadget, address, prepare, boots) => {
    const { wire, uboot } = await inSpl(form, gadget);
    await wire.reopen();
    expect(wire.usb.device.bcdDevice >= 0x500).toBe(gadget === 'sdpv');
    await wire.download(FILE, address, prepare(uboot));
    await wire.jump(address);
    expect(wire.board.entries[0]).toBe(boots ? 0x17800000 : undefined);
    expect(wire.board.violations).toHaveLength(boots ? 0 : 1);
  });

  it('takes address 0 for its own, which most builds leave at 0', async () => {
    const { wire, uboot } = await inSpl('spl-fit');
    await wire.reopen();
    await expect(wire.download(FILE, 0, uboot)).rejects.toMatchObject({ code: 'usb-timeout' });

    const imx8mm = await Wire.to('imx8mm');
    const image = sampleLoader('imx8mm');
    await imx8mm.run(image.subarray(0, image.readUInt32LE(0x24) - 0x400));
    await imx8mm.reopen();
    await imx8mm.download(FILE, 0, image.subarray(0x57c00));
    await imx8mm.jump(0);
    expect(imx8mm.board.bootLog.loads.map(({ address }) => address)).toEqual([0x7e0fc0, 0x40400000, 0x40200000]);
  });

  it('is mute until its report descriptor has been read', async () => {
    const { wire } = await inSpl('spl-fit');
    await wire.settle();
    // Opening the device would read the descriptor, as Linux does.
    const [{ gadget }] = wire.bus.attached();
    const report = Buffer.concat([Buffer.of(1), commandBlock(STATUS)]);
    expect(gadget.descriptors.hidReportDescriptor).toHaveLength(76);
    expect(gadget.receive(0x01, report)).toBe('nak');
    await wire.reopen();
    await wire.usb.transferOut(0x01, report, LIMITS);
    expect(await wire.status()).toBe('00000000');
  });

  it('stops serving its OUT endpoint after one SET_REPORT', async () => {
    const { wire } = await inSpl('spl-fit');
    await wire.reopen();
    await wire.command(STATUS).then(() => wire.status());
    await expect(wire.interruptReport(1, commandBlock(STATUS))).rejects.toMatchObject({ code: 'usb-timeout' });
  });

  it('never appears if the SPL was built without it', async () => {
    const { wire } = await inSpl('spl-fit', 'none');
    expect(await wire.settle(60_000)).toBe('');
  });
});
