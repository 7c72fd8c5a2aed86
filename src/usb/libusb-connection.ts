/** One claimed interface of a libusb device. */
import type { Device, Transfer } from 'usb';
import type { ControlSetup, TransferLimits, UsbConnection, UsbDevice } from './bus.js';
import { type UsbErrorCode, usbError } from './errors.js';

const CONTROL = 0;
const BULK = 2;
const INTERRUPT = 3;
const SETUP_BYTES = 8;

/** libusb.h: a finished transfer has a positive `libusb_transfer_status`, a refused call a negative `libusb_error`. */
const ERROR_CODES: Readonly<Record<number, UsbErrorCode>> = {
  2: 'usb-timeout',
  4: 'usb-stall',
  5: 'usb-disconnected',
  6: 'usb-overflow',
  [-3]: 'usb-access',
  [-4]: 'usb-disconnected',
  [-6]: 'usb-busy',
  [-7]: 'usb-timeout',
  [-8]: 'usb-overflow',
  [-9]: 'usb-stall',
  [-11]: 'usb-memory',
  [-12]: 'usb-driver',
  // Windows does not find an interface that has no driver yet.
  ...(process.platform === 'win32' && { [-5]: 'usb-driver' }),
};

function translate(error: unknown, port: string): Error {
  const errno = error instanceof Error && 'errno' in error ? Number(error.errno) : 0;
  return usbError(ERROR_CODES[errno] ?? 'usb-io', port, error);
}

/** Runs a call whose failure changes nothing for us. */
function attempt(call: () => unknown): void {
  try {
    call();
  } catch {}
}

/** node-usb has one handle per device, so two connections in one process would close each other's. */
const inUse = new WeakSet<Device>();

export class LibusbConnection implements UsbConnection {
  private readonly pending = new Map<Transfer, Promise<unknown>>();
  private closing: Promise<void> | undefined;

  private constructor(
    private readonly NativeTransfer: typeof Transfer,
    private readonly native: Device,
    readonly device: UsbDevice,
    private readonly interfaceNumber: number,
  ) {}

  static claim(transfer: typeof Transfer, native: Device, device: UsbDevice, number: number): LibusbConnection {
    if (inUse.has(native)) throw usbError('usb-busy', device.port);
    try {
      native.open();
      const target = native.interface(number);
      // Not supported on Windows, and not needed there. The check spares an interface that another program holds.
      attempt(() => target.isKernelDriverActive() && target.detachKernelDriver());
      target.claim();
    } catch (error) {
      attempt(() => native.close());
      throw translate(error, device.port);
    }
    inUse.add(native);
    return new LibusbConnection(transfer, native, device, number);
  }

  async controlIn(setup: ControlSetup, maxBytes: number, limits: TransferLimits): Promise<Uint8Array> {
    const packet = setupPacket(setup, maxBytes);
    return packet.subarray(SETUP_BYTES, SETUP_BYTES + (await this.submit(0, packet, limits)));
  }

  async controlOut(setup: ControlSetup, data: Uint8Array, limits: TransferLimits): Promise<void> {
    const packet = setupPacket(setup, data.length);
    packet.set(data, SETUP_BYTES);
    await this.submit(0, packet, limits);
  }

  async transferIn(endpoint: number, maxBytes: number, limits: TransferLimits): Promise<Uint8Array> {
    const buffer = Buffer.alloc(maxBytes);
    return buffer.subarray(0, await this.submit(endpoint, buffer, limits));
  }

  async transferOut(endpoint: number, data: Uint8Array, limits: TransferLimits): Promise<void> {
    const sentBytes = await this.submit(endpoint, Buffer.from(data.buffer, data.byteOffset, data.length), limits);
    if (sentBytes < data.length) throw usbError('usb-io', this.device.port);
  }

  async reset(): Promise<void> {
    await this.cancelPending();
    await new Promise<void>((resolve, reject) => {
      this.native.reset((error) => (error ? reject(error) : resolve()));
    }).catch((error: unknown) => {
      throw translate(error, this.device.port);
    });
  }

  close(): Promise<void> {
    this.closing ??= (async () => {
      // node-usb refuses to close with a transfer pending, and releasing throws after an unplug.
      await this.cancelPending();
      // Not `Interface.release`: it reads the descriptors again in a native callback, where a board that leaves at that
      // moment, as a ROM does after its jump, makes it throw past every catch.
      await new Promise((resolve) => this.native.__releaseInterface(this.interfaceNumber, resolve)).catch(() => {});
      attempt(() => this.native.close());
      inUse.delete(this.native);
    })();
    return this.closing;
  }

  private async cancelPending(): Promise<void> {
    for (const transfer of this.pending.keys()) attempt(() => transfer.cancel());
    await Promise.allSettled(this.pending.values());
  }

  private typeOf(endpoint: number): number {
    if (endpoint === 0) return CONTROL;
    const endpoints = this.device.interfaces.flatMap((each) => each.endpoints);
    return endpoints.find((each) => each.address === endpoint)?.type === 'interrupt' ? INTERRUPT : BULK;
  }

  /** Resolves with the number of bytes moved. */
  private async submit(endpoint: number, buffer: Buffer, { timeoutMs, signal }: TransferLimits): Promise<number> {
    signal?.throwIfAborted();
    if (this.closing) throw usbError('usb-disconnected', this.device.port);
    let transfer: Transfer | undefined;
    const done = new Promise<number>((resolve, reject) => {
      // To libusb, 0 means for ever.
      const deadlineMs = Math.max(1, Math.ceil(timeoutMs));
      transfer = new this.NativeTransfer(this.native, endpoint, this.typeOf(endpoint), deadlineMs, (error, _, moved) =>
        error ? reject(error) : resolve(moved),
      );
      transfer.submit(buffer);
    });
    const cancel = (): void => attempt(() => transfer?.cancel());
    if (transfer) this.pending.set(transfer, done);
    signal?.addEventListener('abort', cancel);
    try {
      return await done;
    } catch (error) {
      throw signal?.aborted ? signal.reason : translate(error, this.device.port);
    } finally {
      signal?.removeEventListener('abort', cancel);
      if (transfer) this.pending.delete(transfer);
      // The native side holds the callback for as long as the transfer lives. While the callback's scope holds the
      // transfer in turn, neither is ever freed.
      transfer = undefined;
    }
  }
}

/** A control request as libusb wants it: the setup packet, then room for the data. */
function setupPacket(setup: ControlSetup, dataBytes: number): Buffer {
  const packet = Buffer.alloc(SETUP_BYTES + dataBytes);
  packet.writeUInt8(setup.requestType, 0);
  packet.writeUInt8(setup.request, 1);
  packet.writeUInt16LE(setup.value, 2);
  packet.writeUInt16LE(setup.index, 4);
  packet.writeUInt16LE(dataBytes, 6);
  return packet;
}
