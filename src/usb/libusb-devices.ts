/** The devices that libusb (node-usb 2) knows of. */
import type { Device, usb as nodeUsb } from 'usb';
import { messageOf, RunError } from '../core/errors.js';
import type { UsbBus, UsbDevice, UsbInterface } from './bus.js';
import { endpointOf, HUB_CLASS } from './descriptors.js';
import { usbError } from './errors.js';
import { LibusbConnection } from './libusb-connection.js';
import { isSameDevice } from './watch.js';

/** The part of a bus that finds and opens devices. */
export type DeviceSource = Pick<UsbBus, 'list' | 'open'>;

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
          endpoints: setting.endpoints.map((each) =>
            endpointOf(each.bEndpointAddress, each.bmAttributes, each.wMaxPacketSize),
          ),
        },
  );
}

function describe(device: Device): UsbDevice | undefined {
  const descriptor = device.deviceDescriptor;
  const ports: readonly number[] | undefined = device.portNumbers;
  if (descriptor.bDeviceClass === HUB_CLASS || !ports?.length) return undefined;
  try {
    const interfaces = interfacesOf(device);
    // Windows lists a device before its descriptors have been read. It is described at a later look.
    if (device.deviceAddress === 0 || interfaces.length === 0) return undefined;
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
      interfaces,
    };
  } catch {
    // Its descriptors cannot be read: it is leaving, or it is nothing of ours.
    return undefined;
  }
}

function unavailable(reason: string): RunError {
  return new RunError('usb-unavailable', `libusb could not start: ${reason}`, {
    hint: 'In a container or virtual machine, pass the USB devices through. "flashline doctor" checks this host.',
  });
}

export async function startLibusb(): Promise<DeviceSource> {
  const { usb } = await import('usb').catch((error: unknown) => {
    throw unavailable(messageOf(error));
  });
  if (usb.INIT_ERROR) throw unavailable(`error ${usb.INIT_ERROR}`);
  return devicesOf(usb);
}

export function devicesOf(usb: Pick<typeof nodeUsb, 'getDeviceList' | 'Transfer'>): DeviceSource {
  const described = new WeakMap<Device, UsbDevice>();
  const attached = (): [Device, UsbDevice][] =>
    usb.getDeviceList().flatMap((native): [Device, UsbDevice][] => {
      const device = described.get(native) ?? describe(native);
      if (device) described.set(native, device);
      return device ? [[native, device]] : [];
    });

  return {
    list: () => attached().map(([, device]) => device),
    async open(device, interfaceNumber) {
      const native = attached().find(([, each]) => isSameDevice(each, device))?.[0];
      if (!native) throw usbError('usb-disconnected', device.port);
      return LibusbConnection.claim(usb.Transfer, native, device, interfaceNumber);
    },
  };
}
