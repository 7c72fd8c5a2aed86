/** The thread behind a `ThreadConnection`. */
import { parentPort, workerData } from 'node:worker_threads';
import type { TransferLimits, UsbConnection } from './bus.js';
import { isUsbError, type UsbErrorCode } from './errors.js';
import { startLibusb } from './libusb-devices.js';
import type { Call, Outcome, Request } from './thread-connection.js';

const closedFlag = workerData as Int32Array;
const running = new Map<number, AbortController>();
let connection: UsbConnection | undefined;

async function perform(call: Call, limits: TransferLimits): Promise<unknown> {
  switch (call.kind) {
    case 'open':
      connection = await (await startLibusb()).open(call.device, call.interfaceNumber);
      return undefined;
    case 'controlIn':
      return connection?.controlIn(call.setup, call.maxBytes, limits);
    case 'controlOut':
      return connection?.controlOut(call.setup, call.data, limits);
    case 'transferIn':
      return connection?.transferIn(call.endpoint, call.maxBytes, limits);
    case 'transferOut':
      return connection?.transferOut(call.endpoint, call.data, limits);
    case 'reset':
      return connection?.reset();
    case 'close':
      await connection?.close();
      Atomics.store(closedFlag, 0, 1);
      Atomics.notify(closedFlag, 0);
      return undefined;
  }
}

async function serve({ id, call, timeoutMs }: Request): Promise<void> {
  if (!call) return running.get(id)?.abort();
  const controller = new AbortController();
  running.set(id, controller);
  const outcome = await perform(call, { timeoutMs, signal: controller.signal }).then(
    (data): Outcome => ({ data: data instanceof Uint8Array ? data : new Uint8Array() }),
    (error: unknown): Outcome =>
      isUsbError(error) ? { code: error.code as UsbErrorCode, cause: error.cause } : { code: 'usb-io' },
  );
  running.delete(id);
  parentPort?.postMessage({ id, ...outcome });
}

parentPort?.on('message', (request: Request) => void serve(request));
