/** Tells from its descriptors what a board is running. */
import { socOfRom } from '../soc/chips.js';
import type { UsbDevice, UsbInterface } from '../usb/bus.js';

export type BoardMode = 'rom' | 'spl' | 'fastboot';

const HID_CLASS = 0x03;
// An SPL is a plain HID device, as a keyboard is, so its ids must be known. From uuu's libuuu/config.cpp and U-Boot's
// configs/: the Linux gadget id, Boundary Devices and Toradex with any product, and NXP with these.
const SPL_VENDORS = [0x0525, 0x3016, 0x1b67];
const NXP_SPL = { vendorId: 0x1fc9, productIds: [0x0151, 0x0152, 0x1151] };

export function hidInterfaceOf(device: UsbDevice): UsbInterface | undefined {
  return device.interfaces.find(({ classCode }) => classCode === HID_CLASS);
}

function isFastboot({ classCode, subclass, protocol }: UsbInterface): boolean {
  return classCode === 0xff && subclass === 0x42 && protocol === 0x03;
}

/** The mode that `device` is in, or undefined if it is no board that flashline knows. A phone is `fastboot` too. */
export function modeOf(device: UsbDevice): BoardMode | undefined {
  if (socOfRom(device)) return 'rom';
  if (device.interfaces.some(isFastboot)) return 'fastboot';
  const hasSplId =
    SPL_VENDORS.includes(device.vendorId) ||
    (device.vendorId === NXP_SPL.vendorId && NXP_SPL.productIds.includes(device.productId));
  return hasSplId && hidInterfaceOf(device) ? 'spl' : undefined;
}
