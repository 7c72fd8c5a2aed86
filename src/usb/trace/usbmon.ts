/** USB events in the form of Linux's usbmon (Documentation/usb/usbmon.rst), which Wireshark reads on any system. */
import type { ControlSetup, UsbDevice, UsbEndpoint } from '../bus.js';

export const USBMON_HEADER_BYTES = 64;

const TRANSFER_TYPES = { other: 0, interrupt: 1, control: 2, bulk: 3 } as const;
/** The same types as an endpoint descriptor numbers them. */
const ENDPOINT_ATTRIBUTES = { other: 1, bulk: 2, interrupt: 3 } as const;

export interface Transfer {
  /** Ties a completion to its submission. */
  readonly id: number;
  readonly device: UsbDevice;
  readonly type: keyof typeof TRANSFER_TYPES;
  /** With the direction bit. */
  readonly endpoint: number;
  readonly setup?: ControlSetup | undefined;
}

export interface UsbmonEvent {
  readonly kind: 'submit' | 'complete';
  /** 0, or a negative errno. */
  readonly status: number;
  /** What was asked for in a submission, and what was moved in a completion. */
  readonly length: number;
  /** As much of the data as is kept. */
  readonly data: Uint8Array;
}

export function usbmonPacket(transfer: Transfer, event: UsbmonEvent, microseconds: number): Buffer {
  const { device, endpoint } = transfer;
  const setup = event.kind === 'submit' ? transfer.setup : undefined;
  const header = Buffer.alloc(USBMON_HEADER_BYTES);
  header.writeBigUInt64LE(BigInt(transfer.id), 0);
  header.write(event.kind === 'submit' ? 'S' : 'C', 8);
  header.set([TRANSFER_TYPES[transfer.type], endpoint, device.address], 9);
  header.writeUInt16LE(Number.parseInt(device.port, 10), 12);
  // A flag of 0 says that the setup packet, or the data, is present.
  if (!setup) header.write('-', 14);
  if (event.data.length === 0) header.write(endpoint >= 0x80 ? '<' : '>', 15);
  header.writeBigInt64LE(BigInt(Math.floor(microseconds / 1e6)), 16);
  header.writeInt32LE(microseconds % 1e6, 24);
  header.writeInt32LE(event.status, 28);
  header.writeUInt32LE(event.length, 32);
  header.writeUInt32LE(event.data.length, 36);
  if (setup)
    header.set([setup.requestType, setup.request, ...[setup.value, setup.index, event.length].flatMap(word)], 40);
  return Buffer.concat([header, event.data]);
}

function word(value: number): number[] {
  return [value % 256, Math.floor(value / 256)];
}

function endpointDescriptor({ address, type, maxPacketBytes }: UsbEndpoint): number[] {
  return [7, 5, address, ENDPOINT_ATTRIBUTES[type], ...word(maxPacketBytes), 0];
}

/** The device and configuration descriptors, rebuilt from what libusb lists. Fields that it does not list are made up. */
export function descriptorsOf(device: UsbDevice): [device: Buffer, configuration: Buffer] {
  const { manufacturer, product, serial } = device.stringIndexes;
  const ids = [device.vendorId, device.productId, device.bcdDevice].flatMap(word);
  const interfaces = device.interfaces.flatMap(({ number, endpoints, classCode, subclass, protocol }) => [
    ...[9, 4, number, 0, endpoints.length, classCode, subclass, protocol, 0],
    ...endpoints.flatMap(endpointDescriptor),
  ]);
  return [
    Buffer.from([18, 1, ...word(0x200), 0, 0, 0, 64, ...ids, manufacturer, product, serial, 1]),
    Buffer.from([9, 2, ...word(9 + interfaces.length), device.interfaces.length, 1, 0, 0x80, 0, ...interfaces]),
  ];
}
