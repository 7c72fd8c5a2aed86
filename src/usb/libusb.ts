/** The bus on real hardware, through libusb (node-usb 2). */
import { readlinkSync } from 'node:fs';
import type { Device } from 'usb';
import { systemClock } from '../core/clock.js';
import { messageOf, RunError } from '../core/errors.js';
import type { UsbBus, UsbDevice, UsbEndpoint, UsbInterface } from './bus.js';
import { usbError } from './errors.js';
import { LibusbConnection } from './libusb-connection.js';
import { reserveAll, reservePort } from './port-lock.js';
import { isSameDevice } from './watch.js';

const HUB_CLASS = 9;
const ENDPOINT_TYPES: readonly UsbEndpoint['type'][] = ['other', 'other', 'bulk', 'interrupt'];

function interfacesOf(device: Device): UsbInterface[] {
  // The first configuration, not the active one: a device is listed a moment before the system configures it.
  return (device.allConfigDescriptors[0]?.interfaces ?? []).flatMap(([setting]) =>
    setting === undefined
      ? []
      : {
          number: setting.bInterfaceNumber,
          classCode: setting.bInterfaceClass,
          subclass: setting.bInterfaceSubClass,
          protocol: setting.bInterfaceProtocol,
          endpoints: setting.endpoints.map((endpoint) => ({
            address: endpoint.bEndpointAddress,
            type: ENDPOINT_TYPES[endpoint.bmAttributes & 3] ?? 'other',
            maxPacketBytes: endpoint.wMaxPacketSize & 0x7ff,
          })),
        },
  );
}

function describe(device: Device): UsbDevice | undefined {
  const descriptor = device.deviceDescriptor;
  const ports: readonly number[] | undefined = device.portNumbers;
  if (descriptor.bDeviceClass === HUB_CLASS || !ports?.length) return undefined;
  try {
    return {
      port: `${device.busNumber}-${ports.join('.')}`,
      address: device.deviceAddress,
      vendorId: descriptor.idVendor,
      productId: descriptor.idProduct,
      bcdDevice: descriptor.bcdDevice,
      stringIndexes: {
        manufacturer: descriptor.iManufacturer,
        product: descriptor.iProduct,
        serial: descriptor.iSerialNumber,
      },
      interfaces: interfacesOf(device),
    };
  } catch {
    // Its descriptors cannot be read: it is leaving, or it is nothing of ours.
    return undefined;
  }
}

/** Linux links the USB 2 and USB 3 halves of a socket as `peer` (drivers/usb/core/port.c). */
export function sysfsTwin(port: string, devicesDir = '/sys/bus/usb/devices'): string | undefined {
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

function unavailable(reason: string): RunError {
  return new RunError('usb-unavailable', `libusb could not start: ${reason}`, {
    hint: 'In a container or virtual machine, pass the USB devices through. "flashline doctor" checks this host.',
  });
}

/** Starts libusb. Nothing keeps the process alive but an open connection. */
export async function openLibusb(): Promise<UsbBus> {
  const { usb } = await import('usb').catch((error: unknown) => {
    throw unavailable(messageOf(error));
  });
  if (usb.INIT_ERROR) throw unavailable(`error ${usb.INIT_ERROR}`);

  const described = new WeakMap<Device, UsbDevice>();
  const attached = (): [Device, UsbDevice][] =>
    usb.getDeviceList().flatMap((native): [Device, UsbDevice][] => {
      const device = described.get(native) ?? describe(native);
      if (device) described.set(native, device);
      return device ? [[native, device]] : [];
    });

  return {
    clock: systemClock,
    list: () => attached().map(([, device]) => device),
    twinOf: (port) => sysfsTwin(port),
    reserve: (port) => reserveAll([port, sysfsTwin(port) ?? []].flat(), reservePort),
    async open(device, interfaceNumber) {
      const native = attached().find(([, each]) => isSameDevice(each, device))?.[0];
      if (!native) throw usbError('usb-disconnected', device.port);
      return LibusbConnection.claim(usb.Transfer, native, device, interfaceNumber);
    },
  };
}
