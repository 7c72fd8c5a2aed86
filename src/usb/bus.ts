/** The USB host, as the protocols see it. libusb implements it, and so does the emulator. */
import type { Clock } from '../core/clock.js';

export interface UsbEndpoint {
  /** With the direction bit: 0x81 is endpoint 1 IN. */
  readonly address: number;
  readonly type: 'bulk' | 'interrupt' | 'other';
  readonly maxPacketBytes: number;
}

export interface UsbInterface {
  readonly number: number;
  readonly classCode: number;
  readonly subclass: number;
  readonly protocol: number;
  readonly endpoints: readonly UsbEndpoint[];
}

/** One enumeration of a device. Each boot stage of a board is a new one on the same port. */
export interface UsbDevice {
  /** Bus number and hub ports, as Linux spells them: `1-2.3`. */
  readonly port: string;
  /** Changes with each enumeration, which tells a new stage from a lingering one. */
  readonly address: number;
  readonly vendorId: number;
  readonly productId: number;
  readonly bcdDevice: number;
  /** Indexes of string descriptors; 0 where there is none. */
  readonly stringIndexes: { readonly manufacturer: number; readonly product: number; readonly serial: number };
  readonly interfaces: readonly UsbInterface[];
}

/** A control request. Its length is that of the data. */
export interface ControlSetup {
  readonly requestType: number;
  readonly request: number;
  readonly value: number;
  readonly index: number;
}

/** Every transfer has a deadline, counted from its submission, and can be cancelled. */
export interface TransferLimits {
  readonly timeoutMs: number;
  readonly signal?: AbortSignal | undefined;
}

/**
 * A device with one interface claimed. Transfers are submitted when called, so several can be in flight, and each
 * endpoint keeps their order. Leave a buffer untouched until its transfer settles. They reject with a `usbError`,
 * or with the signal's reason.
 */
export interface UsbConnection {
  readonly device: UsbDevice;
  controlIn(setup: ControlSetup, maxBytes: number, limits: TransferLimits): Promise<Uint8Array>;
  controlOut(setup: ControlSetup, data: Uint8Array, limits: TransferLimits): Promise<void>;
  transferIn(endpoint: number, maxBytes: number, limits: TransferLimits): Promise<Uint8Array>;
  transferOut(endpoint: number, data: Uint8Array, limits: TransferLimits): Promise<void>;
  /** Resets the port, which makes the device set up its endpoints again. */
  reset(): Promise<void>;
  /** Cancels what is pending and releases the device. Never rejects, even after an unplug. */
  close(): Promise<void>;
}

export interface UsbBus {
  /** The clock that the bus's deadlines run on. Every wait for one of its devices uses it too. */
  readonly clock: Clock;
  /** The devices attached now, without hubs. Cheap enough to poll. */
  list(): UsbDevice[];
  /** The other name of the same socket, where a device that links at another USB generation appears. */
  twinOf(port: string): string | undefined;
  /** Detaches any kernel driver and claims the interface. One attempt: `openDevice` retries. */
  open(device: UsbDevice, interfaceNumber: number): Promise<UsbConnection>;
  /**
   * Takes a port and its twin, across its re-enumerations, from every other user of this host. Resolves with the
   * function that gives them back, or with undefined if somebody has them.
   */
  reserve(port: string): Promise<(() => void) | undefined>;
}
