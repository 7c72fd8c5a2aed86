/** A bus that does what another does, and writes each device and transfer into a trace. */
import { codeOf, messageOf } from '../../core/errors.js';
import type { ControlSetup, TransferLimits, UsbBus, UsbConnection, UsbDevice } from '../bus.js';
import { isSameDevice } from '../watch.js';
import type { TraceFile } from './trace-file.js';
import { descriptorsOf, type Transfer } from './usbmon.js';

/** Enough for an SDP command, a SCSI command or the start of a boot header. */
const KEPT_BINARY_BYTES = 64;
/** Fastboot's longest command. */
const KEPT_TEXT_BYTES = 4096;
const NO_DATA = new Uint8Array(0);
const GET_DESCRIPTOR = { requestType: 0x80, request: 6, index: 0 };

/** Linux's numbers, on every host. */
const ERRNO = { inProgress: 115, cancelled: 2 };
const ERRNO_BY_CODE: Readonly<Record<string, number>> = {
  'usb-timeout': 110,
  'usb-stall': 32,
  'usb-overflow': 75,
  'usb-io': 71,
  'usb-disconnected': 19,
  'usb-memory': 12,
};

let lastTransferId = 0;

/** A fastboot command or reply, if that is what the data is. */
function textOf({ type }: Transfer, data: Uint8Array): string | undefined {
  if (type !== 'bulk' || data.length > KEPT_TEXT_BYTES) return undefined;
  const text = Buffer.from(data).toString('latin1');
  return /^[\t\n\r -~]+$/.test(text) ? text : undefined;
}

class TracedConnection implements UsbConnection {
  /** What is left of a fastboot download or upload. None of it is kept: an image may hold keys. */
  private payloadBytes = 0;

  constructor(
    private readonly inner: UsbConnection,
    private readonly trace: TraceFile,
  ) {}

  get device(): UsbDevice {
    return this.inner.device;
  }

  controlIn(setup: ControlSetup, maxBytes: number, limits: TransferLimits): Promise<Uint8Array> {
    return this.follow(0x80, setup, maxBytes, () => this.inner.controlIn(setup, maxBytes, limits));
  }

  controlOut(setup: ControlSetup, data: Uint8Array, limits: TransferLimits): Promise<void> {
    return this.follow(0, setup, data, () => this.inner.controlOut(setup, data, limits));
  }

  transferIn(endpoint: number, maxBytes: number, limits: TransferLimits): Promise<Uint8Array> {
    return this.follow(endpoint, undefined, maxBytes, () => this.inner.transferIn(endpoint, maxBytes, limits));
  }

  transferOut(endpoint: number, data: Uint8Array, limits: TransferLimits): Promise<void> {
    return this.follow(endpoint, undefined, data, () => this.inner.transferOut(endpoint, data, limits));
  }

  reset(): Promise<void> {
    this.trace.text(`${this.device.port}: the host resets the port`);
    this.payloadBytes = 0;
    return this.inner.reset();
  }

  close(): Promise<void> {
    return this.inner.close();
  }

  /** `sent` is the data that goes out, or the most that may come in. */
  private async follow<T>(
    endpoint: number,
    setup: ControlSetup | undefined,
    sent: Uint8Array | number,
    submit: () => Promise<T>,
  ): Promise<T> {
    const { device, trace } = this;
    const described = device.interfaces
      .flatMap(({ endpoints }) => endpoints)
      .find(({ address }) => address === endpoint);
    const transfer: Transfer = { id: ++lastTransferId, device, endpoint, setup, type: described?.type ?? 'control' };
    const length = typeof sent === 'number' ? sent : sent.length;
    const out = this.excerpt(transfer, typeof sent === 'number' ? NO_DATA : sent);
    trace.usb(transfer, { kind: 'submit', status: -ERRNO.inProgress, length, data: out.data }, out.text);
    try {
      const result = await submit();
      const received = result instanceof Uint8Array ? result : undefined;
      const { data, text } = this.excerpt(transfer, received ?? NO_DATA);
      trace.usb(transfer, { kind: 'complete', status: 0, length: received?.length ?? length, data }, text);
      const announced = received && /^DATA([\da-f]{8})$/i.exec(text ?? '')?.[1];
      if (announced) this.payloadBytes = Number.parseInt(announced, 16);
      return result;
    } catch (error) {
      const status = -(ERRNO_BY_CODE[codeOf(error) ?? ''] ?? ERRNO.cancelled);
      trace.usb(transfer, { kind: 'complete', status, length: 0, data: NO_DATA }, messageOf(error));
      throw error;
    }
  }

  /** The part of a transfer's data that goes into the trace. */
  private excerpt(transfer: Transfer, data: Uint8Array): { data: Uint8Array; text?: string } {
    if (this.payloadBytes > 0 && transfer.type === 'bulk') {
      this.payloadBytes -= data.length;
      return { data: NO_DATA };
    }
    const text = textOf(transfer, data);
    return text === undefined ? { data: data.subarray(0, KEPT_BINARY_BYTES) } : { data, text };
  }
}

/** Wireshark needs to see a device's descriptors to know its protocol, and the kernel has read them before we look. */
function traceArrival(trace: TraceFile, device: UsbDevice): void {
  const id = [device.vendorId, device.productId].map((part) => part.toString(16).padStart(4, '0')).join(':');
  trace.text(`${device.port}: ${id} is there, at address ${device.address}`);
  for (const [index, data] of descriptorsOf(device).entries()) {
    const setup = { ...GET_DESCRIPTOR, value: (index + 1) * 0x100 };
    const transfer: Transfer = { id: ++lastTransferId, device, type: 'control', endpoint: 0x80, setup };
    trace.usb(transfer, { kind: 'submit', status: -ERRNO.inProgress, length: data.length, data: NO_DATA });
    trace.usb(transfer, { kind: 'complete', status: 0, length: data.length, data }, 'rebuilt from the device list');
  }
}

export function tracedBus(bus: UsbBus, trace: TraceFile): UsbBus {
  let known: readonly UsbDevice[] = [];
  return {
    clock: bus.clock,
    twinOf: (port) => bus.twinOf(port),
    reserve: (port) => bus.reserve(port),
    list(): UsbDevice[] {
      const devices = bus.list();
      const missingFrom = (list: readonly UsbDevice[]) => (device: UsbDevice) =>
        !list.some((each) => isSameDevice(each, device));
      for (const { port, address } of known.filter(missingFrom(devices)))
        trace.text(`${port}: address ${address} has left`);
      for (const device of devices.filter(missingFrom(known))) traceArrival(trace, device);
      known = devices;
      return devices;
    },
    async open(device: UsbDevice, interfaceNumber: number): Promise<UsbConnection> {
      try {
        return new TracedConnection(await bus.open(device, interfaceNumber), trace);
      } catch (error) {
        trace.text(`${device.port}: ${messageOf(error)}`);
        throw error;
      }
    },
  };
}
