/** What can go wrong on USB, in words, and which of it is worth another try. */
import { codeOf, RunError } from '../core/errors.js';

const CABLING = 'Check the cable, the hub and the power supply, then try again.';

const PROBLEMS = {
  'usb-timeout': ['did not answer in time', 'Power-cycle the board. If it happens again, read its serial console.'],
  'usb-stall': ['refused a transfer', 'Power-cycle the board and try again.'],
  'usb-overflow': ['sent more than was asked for', CABLING],
  'usb-io': ['had a transfer error', CABLING],
  'usb-disconnected': ['was disconnected', CABLING],
  'usb-busy': ['is in use by another program', 'Stop the other program (flashline, uuu, fastboot) and try again.'],
  'usb-access': ['cannot be opened: permission denied', 'Run "flashline doctor" for the udev rules to install.'],
  'usb-driver': ['has no driver that libusb can use', 'Run "flashline doctor" for the driver to install.'],
  'usb-unauthorised': [
    'is not authorised by this host',
    'Allow every stage of the board in USBGuard, or see "authorized_default" in docs/host.md.',
  ],
  'usb-no-node': [
    'has no node in /dev/bus/usb',
    'In a container, mount all of /dev/bus/usb: each stage of a board gets a new node.',
  ],
  'usb-memory': ['found the memory for USB transfers used up', 'Run "flashline doctor" to see how to raise it.'],
} as const;

export type UsbErrorCode = keyof typeof PROBLEMS;

const HOST_PROBLEMS: readonly string[] = [
  'usb-access',
  'usb-driver',
  'usb-unauthorised',
  'usb-no-node',
] satisfies UsbErrorCode[];

/** The error for a failed call or transfer to the device on `port`. */
export function usbError(code: UsbErrorCode, port: string, cause?: unknown): RunError {
  const [problem, hint] = PROBLEMS[code];
  return new RunError(code, `the device on port ${port} ${problem}`, { hint, details: { port }, cause });
}

/** What to do about a problem. */
export function usbHint(code: UsbErrorCode): string {
  return PROBLEMS[code][1];
}

/** Whether `thrown` came from `usbError`. */
export function isUsbError(thrown: unknown): thrown is RunError {
  return (codeOf(thrown) ?? '') in PROBLEMS;
}

/** Whether starting the exchange afresh may succeed. A host that keeps a device closed does not mend itself. */
export function isTransientUsbError(thrown: unknown): thrown is RunError {
  return isUsbError(thrown) && !HOST_PROBLEMS.includes(thrown.code);
}
