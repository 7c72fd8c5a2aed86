/**
 * The device's side of USB, as the boot ROMs and fastboot implement it. The port does the rest: standard requests,
 * addresses, packets, queues, bus time and USB faults.
 */
import type { ControlSetup, UsbEndpoint } from '../../usb/bus.js';

/** What a gadget says about itself. It has one configuration with one interface, number 0. */
export interface GadgetDescriptors {
  readonly vendorId: number;
  readonly productId: number;
  readonly bcdDevice: number;
  readonly speed: 'full' | 'high' | 'super';
  /** Strings 1, 2 and 3. */
  readonly manufacturer?: string | undefined;
  readonly product?: string | undefined;
  readonly serial?: string | undefined;
  /** Strings that no descriptor points to, by index from 4. */
  readonly otherStrings?: Readonly<Record<number, string>>;
  readonly classCode: number;
  readonly subclass: number;
  readonly protocol: number;
  readonly endpoints: readonly UsbEndpoint[];
  /** For class 3. The port serves it, and the HID descriptor that gives its length. */
  readonly hidReportDescriptor?: Uint8Array;
}

/** `nak`: not now; the host's transfer waits, and is offered again after `wake`, a `send` or a read. */
export type Refusal = 'nak' | 'stall';

/** A gadget's end of the cable. Once the gadget is unplugged, its calls do nothing. */
export interface GadgetLink {
  /**
   * Queues one transfer on an IN endpoint (address with the direction bit). A short packet ends the host's read, so
   * data that fills its last packet does so only if it also fills the host's buffer: send empty data for a zero-length
   * packet. A packet that does not fit the host's buffer is an overflow. `onRead` runs once the host has it all.
   */
  send(endpoint: number, data: Uint8Array, onRead?: () => void): void;
  /** How many transfers the host has yet to read. */
  unread(endpoint: number): number;
  /** Drops those transfers. */
  discard(endpoint: number): void;
  /** Offers again whatever was refused with `nak`. */
  wake(): void;
}

/** One enumeration of a device. Its methods are synchronous, and must copy any data that they keep. */
export interface Gadget {
  readonly descriptors: GadgetDescriptors;
  /** Called when the gadget is plugged in, and again with a new link if the host enumerates it twice. */
  connect(link: GadgetLink): void;
  /**
   * Packets for an OUT endpoint. Returns how many bytes were taken: all, or a whole number of packets, in which case the
   * rest is offered next. The last packet is short unless the length is a multiple of the packet size; empty data is a
   * zero-length packet. A bulk transfer may come in several calls; an interrupt transfer comes in one.
   */
  receive(endpoint: number, data: Uint8Array): number | Refusal;
  /** A class or vendor request with data for the device, such as SET_REPORT. Without this method they stall. */
  controlOut?(setup: ControlSetup, data: Uint8Array): 'ok' | Refusal;
  /** The host has read the HID report descriptor. A Linux host does so by itself, on enumeration. */
  reportDescriptorRead?(): void;
  /** The host reset the port or set the configuration. Unread IN data has been dropped. */
  reset?(): void;
}
