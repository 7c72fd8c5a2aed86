/**
 * A connection that a thread of its own holds. A thread starts libusb afresh, so it finds a device that the process's
 * libusb has not heard of, and all that it took is freed when it ends.
 */
import { Worker } from 'node:worker_threads';
import type { ControlSetup, TransferLimits, UsbConnection, UsbDevice } from './bus.js';
import { type UsbErrorCode, usbError } from './errors.js';

const WORKER = new URL('./connection-worker.js', import.meta.url);
const CLOSE_AT_EXIT_MS = 1000;

export type Call =
  | { readonly kind: 'open'; readonly device: UsbDevice; readonly interfaceNumber: number }
  | { readonly kind: 'controlIn'; readonly setup: ControlSetup; readonly maxBytes: number }
  | { readonly kind: 'controlOut'; readonly setup: ControlSetup; readonly data: Uint8Array<ArrayBuffer> }
  | { readonly kind: 'transferIn'; readonly endpoint: number; readonly maxBytes: number }
  | { readonly kind: 'transferOut'; readonly endpoint: number; readonly data: Uint8Array<ArrayBuffer> }
  | { readonly kind: 'reset' | 'close' };

/** A request without a call cancels the one that has its id. */
export interface Request {
  readonly id: number;
  readonly call?: Call;
  readonly timeoutMs: number;
}

export type Outcome = { readonly data: Uint8Array } | { readonly code: UsbErrorCode; readonly cause?: unknown };

export class ThreadConnection implements UsbConnection {
  private static readonly living = new Set<ThreadConnection>();
  static {
    // libusb aborts the process if a thread is ended with a transfer pending, as `process.exit` would do.
    process.on('exit', () => {
      for (const connection of ThreadConnection.living) void connection.close();
      for (const { closedFlag } of ThreadConnection.living) Atomics.wait(closedFlag, 0, 0, CLOSE_AT_EXIT_MS);
    });
  }

  /** The thread sets it once it has let go of the device. */
  private readonly closedFlag = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  private readonly worker = new Worker(WORKER, { execArgv: [], workerData: this.closedFlag });
  private readonly pending = new Map<number, (outcome: Outcome) => void>();
  private lastId = 0;
  private closing: Promise<void> | undefined;

  private constructor(readonly device: UsbDevice) {
    ThreadConnection.living.add(this);
    this.worker.on('message', ({ id, ...outcome }: Outcome & { id: number }) => this.pending.get(id)?.(outcome));
    this.worker.on('error', (cause) => this.end(cause));
    this.worker.on('exit', () => this.end());
  }

  static async claim(device: UsbDevice, interfaceNumber: number): Promise<ThreadConnection> {
    const connection = new ThreadConnection(device);
    try {
      await connection.ask({ kind: 'open', device, interfaceNumber });
      return connection;
    } catch (error) {
      await connection.close();
      throw error;
    }
  }

  controlIn(setup: ControlSetup, maxBytes: number, limits: TransferLimits): Promise<Uint8Array> {
    return this.ask({ kind: 'controlIn', setup, maxBytes }, limits);
  }

  async controlOut(setup: ControlSetup, data: Uint8Array, limits: TransferLimits): Promise<void> {
    await this.ask({ kind: 'controlOut', setup, data: new Uint8Array(data) }, limits);
  }

  transferIn(endpoint: number, maxBytes: number, limits: TransferLimits): Promise<Uint8Array> {
    return this.ask({ kind: 'transferIn', endpoint, maxBytes }, limits);
  }

  async transferOut(endpoint: number, data: Uint8Array, limits: TransferLimits): Promise<void> {
    // A copy, because a view is sent with the whole of its buffer.
    await this.ask({ kind: 'transferOut', endpoint, data: new Uint8Array(data) }, limits);
  }

  async reset(): Promise<void> {
    await this.ask({ kind: 'reset' });
  }

  close(): Promise<void> {
    this.closing ??= (async () => {
      await this.ask({ kind: 'close' }).catch(() => {});
      await this.worker.terminate();
    })();
    return this.closing;
  }

  private end(cause?: unknown): void {
    ThreadConnection.living.delete(this);
    for (const settle of this.pending.values()) settle({ code: 'usb-io', cause });
  }

  private async ask(call: Call, { timeoutMs, signal }: TransferLimits = { timeoutMs: 0 }): Promise<Uint8Array> {
    signal?.throwIfAborted();
    if (this.closing || !ThreadConnection.living.has(this)) throw usbError('usb-disconnected', this.device.port);
    const id = ++this.lastId;
    const cancel = (): void => this.worker.postMessage({ id, timeoutMs } satisfies Request);
    signal?.addEventListener('abort', cancel);
    const outcome = await new Promise<Outcome>((resolve) => {
      this.pending.set(id, resolve);
      this.worker.postMessage({ id, call, timeoutMs } satisfies Request, 'data' in call ? [call.data.buffer] : []);
    });
    this.pending.delete(id);
    signal?.removeEventListener('abort', cancel);
    if ('data' in outcome) return outcome.data;
    throw signal?.aborted ? signal.reason : usbError(outcome.code, this.device.port, outcome.cause);
  }
}
