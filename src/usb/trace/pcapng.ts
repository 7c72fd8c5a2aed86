/** The blocks of a pcapng file, in little-endian order, as the IETF's draft-ietf-opsawg-pcapng lays them out. */
import { roundUp } from '../../core/bytes.js';

const BLOCK_TYPES = { section: 0x0a0d0d0a, interface: 1, packet: 6 } as const;
const OPTIONS = { comment: 1, interfaceName: 2, application: 4 } as const;
const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
const VERSION_1_0 = 1;
const UNKNOWN_LENGTH = 0xffffffff;

/** From tcpdump.org's list. `usbmon` is LINKTYPE_USB_LINUX_MMAPPED, and `text` is LINKTYPE_WIRESHARK_UPPER_PDU. */
export const LINK_TYPES = { usbmon: 220, text: 252 } as const;

export interface Packet {
  /** The index of an interface block, in the order of the file. */
  readonly interfaceIndex: number;
  /** Since 1970. */
  readonly microseconds: number;
  readonly bytes: Uint8Array;
  /** The length before `bytes` was cut short. */
  readonly fullLength: number;
  readonly comment?: string | undefined;
}

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  for (const [index, value] of values.entries()) bytes.writeUInt32LE(value, 4 * index);
  return bytes;
}

function padded(bytes: Uint8Array): Buffer {
  return Buffer.concat([bytes], roundUp(bytes.length, 4));
}

/** A list of one option, with its end mark. */
function textOption(code: number, text: string): Buffer {
  const value = Buffer.from(text);
  return Buffer.concat([words(code + value.length * 0x10000), padded(value), words(0)]);
}

function block(type: number, ...parts: Uint8Array[]): Buffer {
  const body = Buffer.concat(parts);
  const length = words(body.length + 12);
  return Buffer.concat([words(type), length, body, length]);
}

export function sectionBlock(application: string): Buffer {
  const fields = words(BYTE_ORDER_MAGIC, VERSION_1_0, UNKNOWN_LENGTH, UNKNOWN_LENGTH);
  return block(BLOCK_TYPES.section, fields, textOption(OPTIONS.application, application));
}

export function interfaceBlock(linkType: number, name: string): Buffer {
  return block(BLOCK_TYPES.interface, words(linkType, 0), textOption(OPTIONS.interfaceName, name));
}

export function packetBlock({ interfaceIndex, microseconds, bytes, fullLength, comment }: Packet): Buffer {
  const time = [Math.floor(microseconds / 2 ** 32), microseconds % 2 ** 32];
  const fields = words(interfaceIndex, ...time, bytes.length, fullLength);
  const options = comment === undefined ? [] : [textOption(OPTIONS.comment, comment)];
  return block(BLOCK_TYPES.packet, fields, padded(bytes), ...options);
}
