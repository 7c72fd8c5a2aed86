/** Opens a device that may have only just arrived, and reads its strings. */
import { sleep } from '../core/clock.js';
import type { UsbBus, UsbConnection, UsbDevice } from './bus.js';
import { isUsbError } from './errors.js';

// udev and Windows need a moment after a device arrives. uuu waits as long (libuuu/usbhotplug.cpp).
const OPEN_ATTEMPTS = 20;
const OPEN_INTERVAL_MS = 100;

/** Claims an interface, trying for two seconds. */
export async function openDevice(
  bus: UsbBus,
  device: UsbDevice,
  interfaceNumber: number,
  signal?: AbortSignal,
): Promise<UsbConnection> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await bus.open(device, interfaceNumber);
    } catch (error) {
      if (!isUsbError(error) || error.code === 'usb-disconnected' || attempt === OPEN_ATTEMPTS) throw error;
      await sleep(bus.clock, OPEN_INTERVAL_MS, signal);
    }
  }
}

/** A string descriptor in US English, or undefined where the device has none. */
export async function readString(connection: UsbConnection, index: number): Promise<string | undefined> {
  if (index === 0) return undefined;
  try {
    const setup = { requestType: 0x80, request: 6, value: 0x300 + index, index: 0x409 };
    return Buffer.from(await connection.controlIn(setup, 255, { timeoutMs: 1000 })).toString('utf16le', 2);
  } catch (error) {
    if (isUsbError(error)) return undefined;
    throw error;
  }
}
