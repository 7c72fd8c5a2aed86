/** The host's handle on an emulated device: deadlines, cancellation, and the memory limit of Linux's usbfs. */
import type { Clock } from '../../core/clock.js';
import type { ControlSetup, TransferLimits, UsbConnection, UsbDevice } from '../../usb/bus.js';
import { usbError } from '../../usb/errors.js';
import { PORT_RESET } from './control.js';
import type { AttachedDevice, TransferRequest } from './device.js';

/** The memory for transfers that is left, over all devices. */
export interface TransferMemory {
  freeBytes: number;
}

// usbfs counts its own records too (Linux, drivers/usb/core/devio.c).
const OVERHEAD_BYTES = 512;
const RESET_TIMEOUT_MS = 5000;
const NOTHING = new Uint8Array();

export class EmulatedConnection implements UsbConnection {
  readonly device: UsbDevice;
  private readonly pending = new Set<(reason: unknown) => void>();
  private release: (() => void) | undefined;

  constructor(
    private readonly attached: AttachedDevice,
    private readonly clock: Clock,
    private readonly memory: TransferMemory,
    release: () => void,
  ) {
    this.device = attached.info;
    this.release = release;
  }

  controlIn(setup: ControlSetup, maxBytes: number, limits: TransferLimits): Promise<Uint8Array> {
    return this.transfer({ endpoint: 0, setup, data: NOTHING, maxBytes }, limits);
  }

  async controlOut(setup: ControlSetup, data: Uint8Array, limits: TransferLimits): Promise<void> {
    await this.transfer({ endpoint: 0, setup, data, maxBytes: 0 }, limits);
  }

  transferIn(endpoint: number, maxBytes: number, limits: TransferLimits): Promise<Uint8Array> {
    return this.transfer({ endpoint, data: NOTHING, maxBytes }, limits);
  }

  async transferOut(endpoint: number, data: Uint8Array, limits: TransferLimits): Promise<void> {
    await this.transfer({ endpoint, data, maxBytes: 0 }, limits);
  }

  reset(): Promise<void> {
    this.failPending();
    return this.controlOut(PORT_RESET, NOTHING, { timeoutMs: RESET_TIMEOUT_MS });
  }

  async close(): Promise<void> {
    this.release?.();
    this.release = undefined;
    this.failPending();
  }

  private failPending(): void {
    for (const fail of this.pending) fail(usbError('usb-disconnected', this.device.port));
  }

  private transfer(request: Omit<TransferRequest, 'done'>, { timeoutMs, signal }: TransferLimits): Promise<Uint8Array> {
    const { port } = this.device;
    const cost = request.data.length + request.maxBytes + OVERHEAD_BYTES;
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      if (!this.release) throw usbError('usb-disconnected', port);
      if (cost > this.memory.freeBytes) throw usbError('usb-memory', port);
      this.memory.freeBytes -= cost;

      const cleanUps: (() => void)[] = [];
      const settle = (): void => {
        this.pending.delete(fail);
        this.memory.freeBytes += cost;
        for (const cleanUp of cleanUps) cleanUp();
      };
      const fail = (reason: unknown): void => {
        settle();
        reject(reason);
      };
      const done: TransferRequest['done'] = (result) => {
        if (typeof result === 'string') return fail(usbError(`usb-${result}`, port));
        settle();
        resolve(result);
      };
      this.pending.add(fail);
      cleanUps.push(this.attached.submit({ ...request, done }));
      if (!this.pending.has(fail)) return;

      // The device may have run a test's hook, which may have fired the signal.
      const abort = (): void => fail(signal?.reason);
      if (signal?.aborted) return abort();
      signal?.addEventListener('abort', abort);
      cleanUps.push(
        () => signal?.removeEventListener('abort', abort),
        this.clock.after(timeoutMs, () => fail(usbError('usb-timeout', port))),
      );
    });
  }
}
