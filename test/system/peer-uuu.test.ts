// NXP's uuu drives the emulated ROMs, and flashline's loader must leave the chip as uuu does.
import { describe, expect, it } from 'vitest';
import { EmulatedBoard } from '../../src/emulator/board.js';
import { sampleLoader, sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { scratch } from '../support/scratch.js';
import { debianLoader, drive, expectSameAsPeer, mkimage } from './support/peers.js';

/** One run of uuu with a script. `FIRST` and `FILE` stand for the first and the last of the files. */
function uuu(files, lines) {
  const names = Object.keys(files);
  const [protocol] = lines.at(-1).split(':');
  const script = ['uuu_version 1.2.39', ...lines, `${protocol}: done`, ''].join('\n');
  const dir = scratch({ ...files, 'uuu.auto': script.replaceAll('FIRST', names[0]).replaceAll('FILE', names.at(-1)) });
  return [['uuu', '-v', `${dir}/uuu.auto`]];
}

const SDP = 'SDP: boot -f FIRST';
const SDPS = 'SDPS: boot -f FIRST';
// These two are uuu's own "spl" script, without its delays.
const SDPV = ['SDPV: write -f FILE -skipspl', 'SDPV: jump'];
const SDPU = ['SDPU: write -f FILE -offset 0x57c00', 'SDPU: jump'];
const at = (address, more = '') => [`SDPV: write -f FILE -addr ${address} ${more}`, `SDPV: jump -addr ${address}`];
const SECOND_IVT = ['SDP: write -f FILE -ivt 1', 'SDP: jump -f FILE -ivt 1'];
const BEFORE_UBOOT = '0x177fffc0';

const compare = (options, files, lines) => expectSameAsPeer(options, files, uuu(files, lines));

describe('uuu and flashline, with sample loaders', () => {
  it.each([
    ...['imx6dl', 'imx6sl', 'imx6sx', 'imx6ul', 'imx6sll', 'imx7d', 'imx7ulp'].map((soc) => [soc, {}, [SDP]]),
    ['imx6ull', { bytes: 2_200_000 }, [SDP]],
    ['imx6ul', { form: 'barebox' }, [SDP]],
    ['imx7d', { form: 'plugin' }, [SDP, ...SECOND_IVT]],
    ['imx8mq', { form: 'flash-bin-hdmi', gadget: 'sdpu' }, [SDP, ...SDPU]],
    ['imx8mm', {}, [SDP, ...SDPV]],
    ...['imx8mn', 'imx8mp', 'imx8ulp'].map((soc) => [soc, {}, [SDPS]]),
    ...['imx8qxp', 'imx8qm', 'imx8dxl'].map((soc) => [soc, {}, [SDPS, ...SDPV]]),
  ])('agree on an %s with %o', (soc, sample, lines) => compare({ soc }, sampleLoaderFiles(soc, sample), lines));

  // This uuu is older than these chips. A CFG line tells it which ROM they resemble.
  it.each([
    ['imx23', '-chip MX28 -vid 0x066f -pid 0x3780'],
    ['imx91', '-chip MX815 -vid 0x1fc9 -pid 0x0159'],
    ['imx93', '-chip MX815 -vid 0x1fc9 -pid 0x014e'],
  ])('agree on an %s', (soc, chip) => compare({ soc }, sampleLoaderFiles(soc), [`CFG: SDPS: ${chip}`, SDPS]));

  it('agree on a plugin after which the ROM is a new device', () => {
    const files = sampleLoaderFiles('imx6q', { form: 'plugin' });
    return expectSameAsPeer({ soc: 'imx6q' }, files, [...uuu(files, [SDP]), ...uuu(files, SECOND_IVT)]);
  });

  it('agree on a closed imx6ull with an image signed for storage, whose DCD is skipped', () =>
    compare({ soc: 'imx6ull', closed: true }, sampleLoaderFiles('imx6ull', { signed: 'storage' }), [SDP]));

  it.each(['imx6q', 'imx7d'])('agree on a closed %s with an image signed for USB', (soc) =>
    compare({ soc, closed: true }, sampleLoaderFiles(soc, { signed: 'usb' }), [`${SDP} -cleardcd`]),
  );
});

describe("uuu and flashline, with Debian's U-Boot", () => {
  it.each([
    ['mx6qsabrelite', ['u-boot-dtb.imx'], [SDP]],
    ['mx6cuboxi', ['SPL', 'u-boot.img'], [SDP, ...at(BEFORE_UBOOT)]],
    ['wandboard', ['SPL', 'u-boot.img'], [SDP, ...at('0x12000000')]],
    ['dh_imx6', ['u-boot-with-spl.imx'], [SDP, ...at(BEFORE_UBOOT, '-offset 0x11000')]],
  ])('agree on %s', async (board, names, lines) => compare({ soc: 'imx6q' }, await debianLoader(board, names), lines));
});

describe("uuu and flashline, with images from U-Boot's mkimage", () => {
  it('agree on an i.MX28 boot stream', async () => {
    const config = 'SECTION 0x0 BOOTABLE\n TAG LAST\n LOAD 0x1000 spl.bin\n LOAD 0x40002000 u-boot.bin\n';
    const stream = await mkimage(config, ['-T', 'mxsimage', '-d', 'u-boot.bin']);
    await compare({ soc: 'imx28' }, { 'u-boot.sb': stream }, [SDPS]);
  });

  it('agree on an i.MX8MP SPL', async () => {
    const config = 'ROM_VERSION v2\nBOOT_FROM sd\nLOADER spl.bin 0x920000\n';
    const spl = await mkimage(config, ['-T', 'imx8mimage', '-e', '0x920000', '-d', 'spl.bin']);
    const image = Buffer.concat([Buffer.concat([spl], 0x58000), sampleLoader('imx8mp').subarray(0x58000)]);
    await compare({ soc: 'imx8mp' }, { 'flash.bin': image }, [SDPS]);
  });

  it('agree on i.MX8QXP containers that hold U-Boot itself', async () => {
    const images = 'IMAGE SCU spl.bin\nIMAGE A35 u-boot.bin 0x80020000\n';
    const config = `BOOT_FROM SD 0x400\nSOC_TYPE IMX8QX\nAPPEND seco.img\nCONTAINER\n${images}`;
    // NXP's firmware is not free: the sample's first container stands in for it, with its image moved to 8 KiB.
    const sample = sampleLoader('imx8qxp');
    const seco = Buffer.concat([Buffer.concat([sample.subarray(0, 0x400)], 0x2000), sample.subarray(0x800, 0x1800)]);
    seco.writeUInt32LE(0x2000, 16);
    const image = await mkimage(config, ['-T', 'imx8image', '-e', '0', '-d', 'spl.bin'], { 'seco.img': seco });
    await compare({ soc: 'imx8qxp' }, { 'flash.bin': image }, [SDPS]);
  });
});

describe("uuu's own script for an eMMC", () => {
  it("takes an i.MX8MM through its ROM, its SPL and NXP's U-Boot, and leaves it bootable", async () => {
    const board = new EmulatedBoard({ soc: 'imx8mm', uboot: 'nxp' });
    const image = sampleLoader('imx8mm');
    await drive(board, { 'flash.bin': image }, [['uuu', '-v', '-b', 'emmc', 'flash.bin']]);
    expect(board.emmc.read('boot0', 33 * 1024, image.length).equals(image)).toBe(true);
    expect(board.wouldBoot()).toBe(true);
  });
});
