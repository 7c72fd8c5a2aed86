/** The messages of USB/IP 1.1.1 (Linux, Documentation/usb/usbip_protocol.rst). All numbers are big-endian. */
import type { ControlSetup } from '../../usb/bus.js';
import type { AttachedDevice, TransferError } from '../usb/device.js';

export const VERSION = 0x0111;
export const OP = { list: 0x8005, import: 0x8003 };
export const COMMAND = { submit: 1, unlink: 2 };
export const OP_HEADER_BYTES = 8;
export const BUSID_BYTES = 32;
export const URB_HEADER_BYTES = 48;

/** Linux's numbers, whatever system the server runs on. */
export const STATUS: Readonly<Record<TransferError | 'unlinked', number>> = {
  stall: -32,
  overflow: -75,
  io: -71,
  disconnected: -19,
  unlinked: -104,
};

const REQUEST_BIT = 0x8000;
const REPLY_TO_COMMAND = 2;
const PATH_BYTES = 256;
const DEVICE_RECORD_BYTES = 312;
const SPEEDS = { full: 2, high: 3, super: 5 };
const URB_ZERO_PACKET = 0x40;

export interface Urb {
  readonly command: number;
  readonly sequence: number;
  readonly isIn: boolean;
  readonly endpointNumber: number;
  /** For an unlink: the transfer to cancel. */
  readonly target: number;
  readonly wantsZeroPacket: boolean;
  readonly length: number;
  /** usbrig puts the moment of submission here, as the low 32 bits of monotonic microseconds. */
  readonly startFrame: number;
  readonly setup: ControlSetup;
}

export function parseUrb(header: Buffer): Urb {
  return {
    command: header.readUInt32BE(0),
    sequence: header.readUInt32BE(4),
    isIn: header.readUInt32BE(12) === 1,
    endpointNumber: header.readUInt32BE(16) & 0x0f,
    target: header.readUInt32BE(20),
    wantsZeroPacket: (header.readUInt32BE(20) & URB_ZERO_PACKET) !== 0,
    length: header.readUInt32BE(24),
    startFrame: header.readUInt32BE(28),
    setup: {
      requestType: header.readUInt8(40),
      request: header.readUInt8(41),
      value: header.readUInt16LE(42),
      index: header.readUInt16LE(44),
    },
  };
}

export function urbReply({ command, sequence }: Urb, status: number, actualBytes = 0): Buffer {
  const header = Buffer.alloc(URB_HEADER_BYTES);
  header.writeUInt32BE(command + REPLY_TO_COMMAND, 0);
  header.writeUInt32BE(sequence, 4);
  header.writeInt32BE(status, 20);
  header.writeUInt32BE(actualBytes, 24);
  return header;
}

function opReply(code: number, isRefused: boolean): Buffer {
  const header = Buffer.alloc(OP_HEADER_BYTES);
  header.writeUInt16BE(VERSION, 0);
  header.writeUInt16BE(code - REQUEST_BIT, 2);
  header.writeUInt32BE(Number(isRefused), 4);
  return header;
}

function deviceRecord({ info, gadget }: AttachedDevice): Buffer {
  const record = Buffer.alloc(DEVICE_RECORD_BYTES);
  record.write(`/flashline/${info.port}`, 0);
  record.write(info.port, PATH_BYTES, BUSID_BYTES - 1);
  record.writeUInt32BE(Number.parseInt(info.port, 10), 288);
  record.writeUInt32BE(info.address, 292);
  record.writeUInt32BE(SPEEDS[gadget.descriptors.speed], 296);
  record.writeUInt16BE(info.vendorId, 300);
  record.writeUInt16BE(info.productId, 302);
  record.writeUInt16BE(info.bcdDevice, 304);
  // The configuration's value, the number of configurations and the number of interfaces.
  return record.fill(1, 309);
}

export function listReply(devices: readonly AttachedDevice[]): Buffer {
  const count = Buffer.alloc(4);
  count.writeUInt32BE(devices.length);
  const records = devices.flatMap((device) => {
    const { classCode, subclass, protocol } = device.gadget.descriptors;
    return [deviceRecord(device), Uint8Array.of(classCode, subclass, protocol, 0)];
  });
  return Buffer.concat([opReply(OP.list, false), count, ...records]);
}

export function importReply(device: AttachedDevice | undefined): Buffer {
  return Buffer.concat([opReply(OP.import, !device), ...(device ? [deviceRecord(device)] : [])]);
}
