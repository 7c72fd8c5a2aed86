/** The boards that are attached over USB, and their names. */
import { hasCode } from '../core/errors.js';
import { type BoardMode, modeOf } from '../rom/mode.js';
import { socOfRom } from '../soc/chips.js';
import type { UsbBus, UsbDevice } from '../usb/bus.js';
import { isTransientUsbError } from '../usb/errors.js';
import { openDevice, readString } from '../usb/open.js';

/** How long a board may take to appear, or a lost one to return, unless the caller says. */
export const DEFAULT_WAIT_MS = 30_000;
export const HOW_TO_CONNECT =
  'Set the boot switches to serial download (or hold the recovery button), connect the USB OTG port, and power the board.';
/** Newer boot ROMs keep their serial number here without saying so (libuuu/usbhotplug.cpp). */
const ROM_SERIAL_INDEX = 4;

/** Whether the device is a boot ROM, an SPL or in fastboot. */
export function isBoard(device: UsbDevice): boolean {
  return modeOf(device) !== undefined;
}

export function byPort(a: { readonly port: string }, b: { readonly port: string }): number {
  return a.port.localeCompare(b.port, 'en', { numeric: true });
}

/** A port as uuu spells it: `1-2.3` is `1:23`. */
export function uuuPath(port: string): string {
  return port.replace('-', ':').replaceAll('.', '');
}

/** What `flashline devices` lists. */
export function attachedBoards(bus: UsbBus): { port: string; usbId: string; stage: BoardMode; soc?: string }[] {
  const boards = bus.list().flatMap((device) => {
    const [stage, soc] = [modeOf(device), socOfRom(device)];
    const usbId = [device.vendorId, device.productId].map((id) => id.toString(16).padStart(4, '0')).join(':');
    return stage ? { port: device.port, usbId, stage, ...(soc && { soc: soc.id }) } : [];
  });
  return boards.sort(byPort);
}

/** Undefined if the device has none, or is somebody else's just now. */
export async function serialOf(bus: UsbBus, device: UsbDevice): Promise<string | undefined> {
  const index = device.stringIndexes.serial || (modeOf(device) === 'rom' ? ROM_SERIAL_INDEX : 0);
  const release = index === 0 ? undefined : await bus.reserve(device.port);
  if (!release) return undefined;
  try {
    const connection = await openDevice(bus, device, device.interfaces.at(-1)?.number ?? 0);
    return (await readString(connection, index).finally(() => connection.close())) || undefined;
  } catch (error) {
    if (isTransientUsbError(error) || hasCode(error, 'usb-driver')) return undefined;
    throw error;
  } finally {
    release();
  }
}
