/** Checks of libusb, the attached boards and the system's USB settings. No device is opened, so a flash may be running. */
import { existsSync } from 'node:fs';
import { access, constants, readFile } from 'node:fs/promises';
import path from 'node:path';
import { byPort, isBoard } from '../../board/attached.js';
import { codeOf, messageOf } from '../../core/errors.js';
import { modeOf } from '../../rom/mode.js';
import { socOfRom } from '../../soc/chips.js';
import type { UsbDevice } from '../../usb/bus.js';
import { usbHint } from '../../usb/errors.js';
import { hearsUdev, nodeOf, obstacleTo } from '../../usb/sysfs.js';
import type { Check, Host } from './host.js';
import { checkUdev } from './udev.js';
import { type UsbIdentity, usbIdText } from './udev-rules.js';

const USBFS_LIMIT_FILE = 'sys/module/usbcore/parameters/usbfs_memory_mb';
/** A board has less than this in flight (fastboot/usb.ts). */
const USBFS_MIB_PER_BOARD = 1;
const USBFS_MIB_ADVISED = 256;

const GET_ACCESS = 'Install the udev rules. Over SSH or as a service, also join the group plugdev and log in again.';
const ALLOW_DEVICES = "In a container, allow USB devices: --device-cgroup-rule 'c 189:* rmw'.";

const DRIVER_STEPS: Partial<Record<NodeJS.Platform, string>> = {
  win32:
    "Bind WinUSB to fastboot's USB id with Zadig, unless U-Boot asks for it (2021.04 and later). See docs/host.md.",
  darwin:
    "macOS holds a boot ROM's HID interface, so run flashline with sudo. On macOS 26, even that is reported to fail for an SPL. See docs/host.md.",
};

function busOf({ port }: UsbDevice): string {
  return port.replace(/-.*/, '');
}

function describe(device: UsbDevice): string {
  return `${device.port} (${socOfRom(device)?.name ?? modeOf(device)})`;
}

/** Why `board` cannot be opened, if it cannot. */
async function refusalOf(board: UsbDevice, rootDir: string): Promise<{ reason: string; hint: string } | undefined> {
  if (obstacleTo(board, rootDir) === 'usb-unauthorised')
    return { reason: 'not authorised', hint: usbHint('usb-unauthorised') };
  try {
    await access(path.join(rootDir, nodeOf(board)), constants.R_OK | constants.W_OK);
    return undefined;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return { reason: 'missing', hint: usbHint('usb-no-node') };
    // The node's mode gives EACCES, and a control group's list of devices EPERM.
    return { reason: 'permission denied', hint: codeOf(error) === 'EPERM' ? ALLOW_DEVICES : GET_ACCESS };
  }
}

async function checkAccess({ rootDir }: Host, boards: readonly UsbDevice[]): Promise<Check> {
  const closed: string[] = [];
  const hints = new Set<string>();
  for (const board of boards) {
    const refusal = await refusalOf(board, rootDir);
    if (!refusal) continue;
    closed.push(`${board.port} (${nodeOf(board)}: ${refusal.reason})`);
    hints.add(refusal.hint);
  }
  if (closed.length === 0) return { name: 'access', status: 'ok', message: 'every board can be opened' };
  const status = closed.length === boards.length ? 'fail' : 'warn';
  return { name: 'access', status, message: `cannot open ${closed.join(', ')}`, hint: [...hints].join('\n') };
}

function checkHotplug({ rootDir }: Host): Check {
  if (hearsUdev(rootDir)) return { name: 'hotplug', status: 'ok', message: 'udevd announces new devices' };
  const message = 'udevd is not heard, as in a container, so new devices are found in /sys';
  if (existsSync(path.join(rootDir, 'dev/bus/usb'))) return { name: 'hotplug', status: 'note', message };
  return {
    name: 'hotplug',
    status: 'warn',
    message: `${message}; there is no /dev/bus/usb to open them in`,
    hint: usbHint('usb-no-node'),
  };
}

function checkBuses(boards: readonly UsbDevice[]): Check {
  const shared = [...new Set(boards.map(busOf))].flatMap((bus) => {
    const ports = boards.filter((board) => busOf(board) === bus).map(({ port }) => port);
    return ports.length > 1 ? `${ports.join(', ')} share bus ${bus}` : [];
  });
  if (shared.length === 0) return { name: 'buses', status: 'ok', message: 'each board has a bus to itself' };
  const hint = 'Boards on one bus share its speed. "lsusb -t" shows which sockets are on another controller.';
  return { name: 'buses', status: 'warn', message: shared.join('; '), hint };
}

async function checkUsbfs({ rootDir }: Host, boardCount: number): Promise<Check> {
  const limitMiB = Number.parseInt(await readFile(path.join(rootDir, USBFS_LIMIT_FILE), 'utf8').catch(() => ''), 10);
  if (Number.isNaN(limitMiB))
    return { name: 'usbfs', status: 'note', message: 'the limit on transfer memory cannot be read' };
  if (limitMiB === 0) return { name: 'usbfs', status: 'ok', message: 'no limit on transfer memory' };
  const room = Math.floor(limitMiB / USBFS_MIB_PER_BOARD);
  const message = `${limitMiB} MiB of transfer memory, enough for ${room} ${room === 1 ? 'board' : 'boards'} at once`;
  if (room >= boardCount) return { name: 'usbfs', status: 'ok', message };
  return {
    name: 'usbfs',
    status: 'warn',
    message,
    hint: `Run: echo ${USBFS_MIB_ADVISED} | sudo tee /${USBFS_LIMIT_FILE}`,
  };
}

async function checkSystem(host: Host, boards: readonly UsbDevice[]): Promise<Check[]> {
  if (host.platform !== 'linux') {
    const hint = DRIVER_STEPS[host.platform] ?? 'Give this user access to USB devices.';
    return [
      {
        name: 'driver',
        status: 'warn',
        message: 'flashline is untried on this system, whose drivers it cannot check',
        hint,
      },
    ];
  }
  const byId = new Map<string, UsbIdentity>();
  for (const { vendorId, productId } of boards) {
    const name = `${usbIdText(vendorId)}:${usbIdText(productId)}`;
    byId.set(name, { name, vendorId, productId });
  }
  return [
    ...(boards.length > 0 ? [await checkAccess(host, boards)] : []),
    checkHotplug(host),
    await checkUdev(host, [...byId.values()]),
    await checkUsbfs(host, boards.length),
  ];
}

export async function checkUsb(host: Host): Promise<Check[]> {
  let boards: UsbDevice[];
  try {
    boards = (await host.openBus()).list().filter(isBoard).sort(byPort);
  } catch (error) {
    const hint = 'In a container or virtual machine, pass the USB devices through. Otherwise run "npm rebuild usb".';
    return [{ name: 'libusb', status: 'fail', message: messageOf(error), hint }, ...(await checkSystem(host, []))];
  }
  return [
    { name: 'libusb', status: 'ok', message: 'starts' },
    boards.length > 0
      ? { name: 'boards', status: 'ok', message: boards.map(describe).join(', ') }
      : { name: 'boards', status: 'note', message: 'none in a boot ROM, an SPL or fastboot' },
    ...(boards.length > 1 ? [checkBuses(boards)] : []),
    ...(await checkSystem(host, boards)),
  ];
}
