/** Descriptors (USB 2.0, chapter 9.6), as far as they describe a `UsbDevice`. */
import type { UsbDevice, UsbEndpoint, UsbInterface } from './bus.js';

export const HUB_CLASS = 9;

const ENDPOINT_TYPES: readonly UsbEndpoint['type'][] = ['other', 'other', 'bulk', 'interrupt'];
const DEVICE_BYTES = 18;
const CONFIGURATION = 2;
const INTERFACE = { type: 4, bytes: 9 };
const ENDPOINT = { type: 5, bytes: 7 };

/** From an endpoint descriptor's bEndpointAddress, bmAttributes and wMaxPacketSize. */
export function endpointOf(address: number, attributes: number, maxPacketSize: number): UsbEndpoint {
  return { address, type: ENDPOINT_TYPES[attributes & 3] ?? 'other', maxPacketBytes: maxPacketSize & 0x7ff };
}

/** The first setting of each interface of the first configuration. */
function parseInterfaces(configurations: Buffer): UsbInterface[] {
  const interfaces: UsbInterface[] = [];
  let endpoints: UsbEndpoint[] = [];
  for (let offset = 0; offset < configurations.length; ) {
    const item = configurations.subarray(offset, offset + configurations.readUInt8(offset));
    if (item.length < 2 || (item[1] === CONFIGURATION && offset > 0)) break;
    if (item[1] === INTERFACE.type && item.length >= INTERFACE.bytes) {
      const [, , number = 0, setting, , classCode = 0, subclass = 0, protocol = 0] = item;
      endpoints = [];
      if (setting === 0) interfaces.push({ number, classCode, subclass, protocol, endpoints });
    } else if (item[1] === ENDPOINT.type && item.length >= ENDPOINT.bytes) {
      endpoints.push(endpointOf(item.readUInt8(2), item.readUInt8(3), item.readUInt16LE(4)));
    }
    offset += item.length;
  }
  return interfaces;
}

/** `bytes` are a device descriptor and then its configurations. Undefined for a hub. */
export function parseDescriptors(port: string, address: number, bytes: Buffer): UsbDevice | undefined {
  if (bytes.length < DEVICE_BYTES || bytes[4] === HUB_CLASS) return undefined;
  return {
    port,
    address,
    vendorId: bytes.readUInt16LE(8),
    productId: bytes.readUInt16LE(10),
    bcdDevice: bytes.readUInt16LE(12),
    stringIndexes: { manufacturer: bytes.readUInt8(14), product: bytes.readUInt8(15), serial: bytes.readUInt8(16) },
    interfaces: parseInterfaces(bytes.subarray(DEVICE_BYTES)),
  };
}
