// One USB device as the kernel knows it: descriptors, and who owns each interface.
import { constants } from 'node:os';

const GET_DESCRIPTOR = 6,
  SET_CONFIGURATION = 9,
  HID_SET_IDLE = 10;
const DEVICE = 1,
  CONFIGURATION = 2,
  STRING = 3,
  INTERFACE = 4,
  ENDPOINT = 5,
  HID = 0x21,
  HID_REPORT = 0x22;
const HID_CLASS = 3;
export const HID_DRIVER = 'usbhid';

export class Device {
  /** Interface number -> { number, owner, isHid }. An owner is HID_DRIVER, an open handle or null. */
  interfaces = new Map();
  /** Endpoint address -> { type, interval, interface }. */
  endpoints = new Map();
  handles = new Set();
  strings = {};
  configurationValue = 0;

  constructor(name, link, descriptor, configurations) {
    Object.assign(this, { name, link, descriptor, configurations });
  }

  /** Does what Linux does to a new device: read it, configure it, and let usbhid bind. */
  static async enumerate(name, link) {
    async function read(type, index, length, minimum, language = 0) {
      const { status, data } = await link.control(0x80, GET_DESCRIPTOR, (type << 8) | index, language, length);
      if (status < 0 || data.length < minimum)
        throw new Error(`descriptor ${type}/${index} is unreadable (status ${status})`);
      return data;
    }
    const descriptor = await read(DEVICE, 0, 18, 18);
    const configurations = [];
    for (let index = 0; index < descriptor[17]; index++) {
      const total = (await read(CONFIGURATION, index, 9, 9)).readUInt16LE(2);
      configurations.push(await read(CONFIGURATION, index, total, total));
    }
    const device = new Device(name, link, descriptor, configurations);
    for (const [key, offset] of [
      ['manufacturer', 14],
      ['product', 15],
      ['serial', 16],
    ]) {
      const text = descriptor[offset] && (await read(STRING, descriptor[offset], 255, 2, 0x409).catch(() => null));
      if (text) device.strings[key] = text.toString('utf16le', 2);
    }
    const status = await device.configure(configurations[0][5]);
    if (status < 0) throw new Error(`SET_CONFIGURATION failed (status ${status})`);
    return device;
  }

  /** A hub that exists only so that the devices behind it have a port path. */
  static hub(name) {
    const ids = name.startsWith('usb') ? '6b1d0200' : '09120100';
    const device = new Device(name, null, Buffer.from(`1201000209000140${ids}000100000001`, 'hex'), [
      Buffer.from('09021900010100e000' + '090400000109000000' + '0705810304000c', 'hex'),
    ]);
    device.configurationValue = 1;
    return device;
  }

  get speed() {
    return this.link?.speed ?? 3;
  }

  async control(...request) {
    return this.link ? (await this.link.control(...request)).status : -constants.errno.EPIPE;
  }

  async configure(value) {
    const configuration = this.configurations.find((bytes) => bytes[5] === value);
    if (!configuration && value !== 0) return -constants.errno.EINVAL;
    const status = await this.control(0, SET_CONFIGURATION, value, 0);
    if (status < 0 || value === this.configurationValue) return status;

    this.configurationValue = value;
    this.interfaces.clear();
    this.endpoints.clear();
    let current;
    for (let at = 0; configuration?.[at] > 0; at += configuration[at]) {
      const entry = configuration.subarray(at);
      if (entry[1] === INTERFACE) {
        current = this.interfaces.get(entry[2]) ?? { number: entry[2], owner: null, isHid: entry[5] === HID_CLASS };
        this.interfaces.set(current.number, current);
      } else if (entry[1] === HID && current?.isHid) {
        current.reportLength = entry.readUInt16LE(7);
      } else if (entry[1] === ENDPOINT) {
        this.endpoints.set(entry[2], { type: entry[3] & 3, interval: entry[6], interface: current });
      }
    }
    for (const each of this.interfaces.values()) await this.bindDriver(each);
    return 0;
  }

  async bindDriver(usbInterface) {
    if (!usbInterface.isHid) return;
    usbInterface.owner = HID_DRIVER;
    await this.control(0x21, HID_SET_IDLE, 0, usbInterface.number);
    await this.control(0x81, GET_DESCRIPTOR, HID_REPORT << 8, usbInterface.number, usbInterface.reportLength);
  }
}
