/** Opens a device that may have only just arrived, and reads its strings. */
import { sleep } from '../core/clock.js';
import type { UsbBus, UsbConnection, UsbDevice, UsbEndpoint, UsbInterface } from './bus.js';
import { isUsbError } from './errors.js';

/** udev needs a moment after a device arrives. uuu waits as long (libuuu/usbhotplug.cpp). */
const SETTLE_MS = 2000;
/** Windows installs a driver for each serial number that it has not seen before, and so for each new board. */
const DRIVER_INSTALL_MS = 30_000;
const OPEN_INTERVAL_MS = 100;

export interface BulkInterface {
  readonly number: number;
  readonly input: UsbEndpoint;
  readonly output: UsbEndpoint;
}

/** The device's interface of that kind, if it has a bulk endpoint each way. */
export function findBulkInterface(
  device: UsbDevice,
  { classCode, subclass, protocol }: Omit<UsbInterface, 'number' | 'endpoints'>,
): BulkInterface | undefined {
  const found = device.interfaces.find(
    (each) => each.classCode === classCode && each.subclass === subclass && each.protocol === protocol,
  );
  const bulk = found?.endpoints.filter((endpoint) => endpoint.type === 'bulk') ?? [];
  const input = bulk.find((endpoint) => endpoint.address >= 0x80);
  const output = bulk.find((endpoint) => endpoint.address < 0x80);
  return found && input && output && { number: found.number, input, output };
}

/** Claims an interface, and gives the system time to get it ready. */
export async function openDevice(
  bus: UsbBus,
  device: UsbDevice,
  interfaceNumber: number,
  signal?: AbortSignal,
): Promise<UsbConnection> {
  for (const startMs = bus.clock.nowMs(); ; ) {
    try {
      return await bus.open(device, interfaceNumber);
    } catch (error) {
      if (!isUsbError(error) || error.code === 'usb-disconnected') throw error;
      const patienceMs = error.code === 'usb-driver' ? DRIVER_INSTALL_MS : SETTLE_MS;
      if (bus.clock.nowMs() + OPEN_INTERVAL_MS - startMs >= patienceMs) throw error;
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
