/** What Linux itself says of its USB devices, which libusb does not know or does not hear. */
import { existsSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import path from 'node:path';
import type { UsbDevice } from './bus.js';
import { parseDescriptors } from './descriptors.js';

const DEVICES_DIR = 'sys/bus/usb/devices';
const UDEV_SOCKET = '/run/udev/control';
const PORT = /^\d+-[\d.]+$/;

/** Undefined for a file that is not there, as when its device has just left. */
function read(...parts: string[]): Buffer | undefined {
  try {
    return readFileSync(path.join(...parts));
  } catch {
    return undefined;
  }
}

function attribute(rootDir: string, folder: string, name: string): string | undefined {
  return read(rootDir, DEVICES_DIR, folder, name)?.toString().trim();
}

/** Linux links the USB 2 and USB 3 halves of a socket as `peer` (drivers/usb/core/port.c). */
export function sysfsTwin(port: string, devicesDir = `/${DEVICES_DIR}`): string | undefined {
  const [, hub, separator, number] = /^(.+)([-.])(\d+)$/.exec(port) ?? [];
  const folder = separator === '-' ? `${hub}-0:1.0/usb${hub}-port${number}` : `${hub}:1.0/${hub}-port${number}`;
  try {
    const [, root, peerHub, peerNumber] =
      /(usb)?([\d.-]+)-port(\d+)$/.exec(readlinkSync(`${devicesDir}/${folder}/peer`)) ?? [];
    return peerHub && `${peerHub}${root ? '-' : '.'}${peerNumber}`;
  } catch {
    return undefined;
  }
}

/** The devices attached now, without hubs. */
export function sysfsDevices(rootDir = '/'): UsbDevice[] {
  const dir = path.join(rootDir, DEVICES_DIR);
  const ports = existsSync(dir) ? readdirSync(dir).filter((name) => PORT.test(name)) : [];
  return ports.flatMap((port) => {
    const address = Number(attribute(rootDir, port, 'devnum'));
    const bytes = read(dir, port, 'descriptors');
    return (address > 0 && bytes && parseDescriptors(port, address, bytes)) || [];
  });
}

/**
 * Whether udevd's messages reach this process. libusb scans once, as it starts, and from then on depends on them.
 * They stay in udevd's network namespace, whose sockets /proc/net/unix lists. libudev listens only where it sees
 * udevd's socket, and believes only root, whom a user namespace shows under another number.
 */
export function hearsUdev(rootDir = '/'): boolean {
  const sharesNetwork = read(rootDir, 'proc/net/unix')?.includes(` ${UDEV_SOCKET}\n`) ?? false;
  const userMap = read(rootDir, 'proc/self/uid_map')?.toString();
  const knowsRoot = userMap === undefined || /^\s*0\s+0\s/m.test(userMap);
  return sharesNetwork && knowsRoot && existsSync(path.join(rootDir, UDEV_SOCKET));
}

/** The file through which `device` is opened. */
export function nodeOf({ port, address }: UsbDevice): string {
  const numbers = [Number.parseInt(port, 10), address];
  return `/dev/bus/usb/${numbers.map((number) => String(number).padStart(3, '0')).join('/')}`;
}

/** What the host has done to keep an attached device closed. libusb reports these as a transfer error and an unplug. */
export function obstacleTo(device: UsbDevice, rootDir = '/'): 'usb-unauthorised' | 'usb-no-node' | undefined {
  const { port, address, interfaces } = device;
  const folders = [port, ...interfaces.map(({ number }) => `${port}:1.${number}`)];
  const isUnauthorised = folders.some((folder) => attribute(rootDir, folder, 'authorized') === '0');
  const lacksNode = !existsSync(path.join(rootDir, nodeOf(device)));
  // Asked last, because a device that is leaving loses its node too.
  if (attribute(rootDir, port, 'devnum') !== String(address)) return undefined;
  if (isUnauthorised) return 'usb-unauthorised';
  return lacksNode ? 'usb-no-node' : undefined;
}
