/** Follows one board by its port, through each re-enumeration. */
import { poll } from '../core/clock.js';
import type { UsbBus, UsbDevice } from './bus.js';

/** How often the device list is read while waiting. */
export const WATCH_INTERVAL_MS = 20;

/** Whether two listings are one enumeration, rather than two stages of a board. */
export function isSameDevice(a: UsbDevice, b: UsbDevice): boolean {
  return a.port === b.port && a.address === b.address && a.vendorId === b.vendorId && a.productId === b.productId;
}

/** The devices on `port` and on its twin. There are two while an old stage lingers. */
export function devicesOn(bus: UsbBus, port: string): UsbDevice[] {
  const twin = bus.twinOf(port);
  return bus.list().filter((device) => device.port === port || device.port === twin);
}

/** The first device on `port` or its twin that `accept` takes, or undefined when the time is up. */
export function waitForDevice(
  bus: UsbBus,
  port: string,
  accept: (device: UsbDevice) => boolean,
  limits: { readonly timeoutMs: number; readonly signal?: AbortSignal | undefined },
): Promise<UsbDevice | undefined> {
  return poll(bus.clock, { ...limits, intervalMs: WATCH_INTERVAL_MS }, () => devicesOn(bus, port).find(accept));
}

/** Devices that have been dealt with, and that may stay listed for a while. */
export class UsedDevices {
  constructor(private devices: readonly UsbDevice[] = []) {}

  add(...devices: UsbDevice[]): void {
    this.devices = [...this.devices, ...devices];
  }

  has(device: UsbDevice): boolean {
    return this.devices.some((each) => isSameDevice(each, device));
  }

  /** The kernel reuses USB addresses. Forget unplugged devices, or a new board is taken for a finished one. */
  forgetUnplugged(listed: readonly UsbDevice[]): void {
    this.devices = this.devices.filter((each) => listed.some((device) => isSameDevice(each, device)));
  }
}
