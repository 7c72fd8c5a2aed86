// imx_usb drives the emulated ROMs, and flashline's loader must leave the chip as imx_usb does.
import { describe, expect, it } from 'vitest';
import { EmulatedBoard } from '../../src/emulator/board.js';
import { sampleLoaderFiles } from '../../src/emulator/sample-loaders.js';
import { noise } from '../support/scratch.js';
import { debianLoader, drive, expectSameAsPeer, TTY } from './support/peers.js';

/** imx_usb takes one file a run, and knows a ROM from an SPL by the device that it finds. */
function compare(soc, files) {
  const commands = Object.keys(files).map((name) => ['imx_usb', name]);
  return expectSameAsPeer({ soc }, files, commands);
}

describe('imx_usb and flashline', () => {
  it.each([
    ['imx50', 'dcd'],
    ['imx51', 'header-v1'],
    ['imx53', 'barebox'],
    ['imx6dl', 'barebox'],
    ['imx6ull', 'dcd'],
    ['imx7d', 'plugin'],
    ['imx7ulp', 'dcd'],
  ])('agree on an %s with the sample %s', (soc, form) => compare(soc, sampleLoaderFiles(soc, { form })));

  it.each([
    ['mx53loco', 'imx53', ['u-boot-dtb.imx']],
    ['usbarmory', 'imx53', ['u-boot-dtb.imx']],
    ['nitrogen6q', 'imx6q', ['u-boot-dtb.imx']],
    ['udoo', 'imx6q', ['SPL', 'u-boot.img']],
    ['colibri_imx6', 'imx6dl', ['SPL', 'u-boot.img']],
    ['novena', 'imx6q', ['SPL', 'u-boot.img']],
  ])("agree on Debian's U-Boot for %s", async (board, soc, names) => compare(soc, await debianLoader(board, names)));
});

describe('imx_uart and flashline', () => {
  it('agree over a serial port', () => {
    const commands = [['imx_uart', '--no-rtscts', TTY, 'mx6_usb_work.conf', 'u-boot.imx']];
    return expectSameAsPeer({ soc: 'imx6q' }, sampleLoaderFiles('imx6q'), commands);
  });
});

describe('imx_usb and fastboot flash a used board', () => {
  const KiB = 1024;

  it.each([
    ['offset-patch', ['0x0 mbr', '0x400 u-boot-dtb.imx', '0xc0000 zeros', '0x400000 rootfs']],
    ['mainline', ['mmc0 disk']],
  ])('whose U-Boot is %s', async (uboot, writes) => {
    const loader = await debianLoader('mx6qsabrelite', ['u-boot-dtb.imx']);
    const mbr = Buffer.alloc(512).fill('55aa', 510, 512, 'hex');
    const parts = { ...loader, mbr, zeros: Buffer.alloc(8 * KiB), rootfs: noise(2048 * KiB) };
    const used = new EmulatedBoard({ uboot, storage: { bytes: 8192 * KiB } });
    used.emmc.fillWithJunk();
    const disk = used.emmc.read('user', 0, used.emmc.size());
    const offsets = { mbr: 0, 'u-boot-dtb.imx': KiB, zeros: 768 * KiB, rootfs: 4096 * KiB };
    for (const [name, offset] of Object.entries(offsets)) parts[name].copy(disk, offset);

    const flashes = writes.map((write) => ['fastboot', 'flash', ...write.split(' ')]);
    expect(used.wouldBoot()).toBe(false);
    await drive(used, { ...parts, disk }, [['imx_usb', 'u-boot-dtb.imx'], ...flashes]);
    expect(used.emmc.read('user', 0, disk.length).equals(disk)).toBe(true);
    expect(used.wouldBoot()).toBe(true);
  });
});
