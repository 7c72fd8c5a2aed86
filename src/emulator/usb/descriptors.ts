/** Descriptors, as bytes (USB 2.0 chapter 9, HID 1.11 section 7.1). */
import type { ControlSetup, UsbEndpoint } from '../../usb/bus.js';
import type { GadgetDescriptors } from './gadget.js';

const DEVICE = 1;
const CONFIGURATION = 2;
const STRING = 3;
const INTERFACE = 4;
const ENDPOINT = 5;
const SUPER_SPEED_COMPANION = 0x30;
const HID = 0x21;
export const HID_REPORT = 0x22;
const US_ENGLISH = 0x409;

function le16(value: number): number[] {
  return [value & 0xff, value >> 8];
}

function descriptor(type: number, fields: Iterable<number>): number[] {
  const body = [...fields];
  return [body.length + 2, type, ...body];
}

/** The indexes of the three strings that the device descriptor names. */
export function stringIndexes(gadget: GadgetDescriptors): { manufacturer: number; product: number; serial: number } {
  return { manufacturer: gadget.manufacturer ? 1 : 0, product: gadget.product ? 2 : 0, serial: gadget.serial ? 3 : 0 };
}

function deviceDescriptor(gadget: GadgetDescriptors): number[] {
  const isSuper = gadget.speed === 'super';
  const { manufacturer, product, serial } = stringIndexes(gadget);
  const classes = [0, 0, 0];
  const ids = [gadget.vendorId, gadget.productId, gadget.bcdDevice].flatMap(le16);
  const version = le16(isSuper ? 0x300 : 0x200);
  return descriptor(DEVICE, [...version, ...classes, isSuper ? 9 : 64, ...ids, manufacturer, product, serial, 1]);
}

function endpointDescriptor({ address, type, maxPacketBytes }: UsbEndpoint, isSuper: boolean): number[] {
  const [attributes, interval] = type === 'interrupt' ? [3, 1] : [2, 0];
  const companion = isSuper ? descriptor(SUPER_SPEED_COMPANION, [0, 0, 0, 0]) : [];
  return [...descriptor(ENDPOINT, [address, attributes, ...le16(maxPacketBytes), interval]), ...companion];
}

function hidDescriptor({ hidReportDescriptor: report }: GadgetDescriptors): number[] {
  return report ? descriptor(HID, [...le16(0x110), 0, 1, HID_REPORT, ...le16(report.length)]) : [];
}

function configurationDescriptor(gadget: GadgetDescriptors): number[] {
  const { endpoints, classCode, subclass, protocol } = gadget;
  const body = [
    ...descriptor(INTERFACE, [0, 0, endpoints.length, classCode, subclass, protocol, 0]),
    ...hidDescriptor(gadget),
    ...endpoints.flatMap((endpoint) => endpointDescriptor(endpoint, gadget.speed === 'super')),
  ];
  const selfPowered = 0xc0;
  return [...descriptor(CONFIGURATION, [...le16(9 + body.length), 1, 1, 0, selfPowered, 1]), ...body];
}

function stringDescriptor(gadget: GadgetDescriptors, index: number): number[] {
  if (index === 0) return descriptor(STRING, le16(US_ENGLISH));
  const text = [gadget.manufacturer, gadget.product, gadget.serial][index - 1] ?? gadget.otherStrings?.[index];
  return text ? descriptor(STRING, Buffer.from(text.slice(0, 126), 'utf16le')) : [];
}

/** The answer to GET_DESCRIPTOR. Empty if there is no such descriptor. */
export function describe(gadget: GadgetDescriptors, setup: ControlSetup): Uint8Array {
  switch (setup.value >> 8) {
    case DEVICE:
      return Uint8Array.from(deviceDescriptor(gadget));
    case CONFIGURATION:
      return Uint8Array.from(configurationDescriptor(gadget));
    case STRING:
      return Uint8Array.from(stringDescriptor(gadget, setup.value & 0xff));
    case HID:
      return Uint8Array.from(hidDescriptor(gadget));
    case HID_REPORT:
      return gadget.hidReportDescriptor ?? new Uint8Array();
    default:
      return new Uint8Array();
  }
}
