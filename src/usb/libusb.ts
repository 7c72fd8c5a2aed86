/** The bus on real hardware. */
import { systemClock } from '../core/clock.js';
import type { UsbBus, UsbDevice } from './bus.js';
import { usbError } from './errors.js';
import { type DeviceSource, startLibusb } from './libusb-devices.js';
import { reserveAll, reservePort } from './port-lock.js';
import { hearsUdev, obstacleTo, sysfsDevices, sysfsTwin } from './sysfs.js';
import { ThreadConnection } from './thread-connection.js';
import { WATCH_INTERVAL_MS } from './watch.js';

/** For a Linux on which libusb's list would never change: most containers, and a host without udevd. */
function withoutUdev(): DeviceSource {
  let devices: UsbDevice[] = [];
  let readAtMs = Number.NEGATIVE_INFINITY;
  return {
    list() {
      // Every waiting board polls, and one reading serves them all.
      if (systemClock.nowMs() - readAtMs >= WATCH_INTERVAL_MS / 2)
        [devices, readAtMs] = [sysfsDevices(), systemClock.nowMs()];
      return [...devices];
    },
    open: (device, interfaceNumber) => ThreadConnection.claim(device, interfaceNumber),
  };
}

/** Starts libusb. Nothing keeps the process alive but an open connection. */
export async function openLibusb(): Promise<UsbBus> {
  const libusb = await startLibusb();
  const source = process.platform === 'linux' && !hearsUdev() ? withoutUdev() : libusb;
  return {
    clock: systemClock,
    list: () => source.list(),
    twinOf: (port) => sysfsTwin(port),
    reserve: (port) => reserveAll([port, sysfsTwin(port) ?? []].flat(), reservePort),
    open: (device, interfaceNumber) =>
      source.open(device, interfaceNumber).catch((error: unknown) => {
        const obstacle = obstacleTo(device);
        throw obstacle ? usbError(obstacle, device.port, error) : error;
      }),
  };
}
