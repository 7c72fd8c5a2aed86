/** Opens a serial port as the boot ROMs need it: 115200 baud, 8N1. */
import type { Clock } from '../core/clock.js';
import { messageOf, RunError } from '../core/errors.js';
import { openSerialPort } from '../core/serial-port.js';
import { TRANSFER_TIMEOUT_MS } from './protocol/link.js';
import type { SerialLine } from './protocol/uart-link.js';

const BAUD = 115_200;

/** Keeps the port at `path` open for as long as `use` runs. */
export async function withSerialLine<T>(path: string, clock: Clock, use: (line: SerialLine) => Promise<T>): Promise<T> {
  const failure = (cause: unknown): RunError =>
    new RunError(
      'uart-unavailable',
      `cannot use the serial port ${path}: ${messageOf(cause).replace(/^Error:? /, '')}`,
      {
        hint: 'Check the path, that this user may open it, and that no terminal program has it open.',
        cause,
      },
    );
  const port = await openSerialPort(path, BAUD).catch((error: unknown) => {
    throw failure(error);
  });
  // Each failure also reaches the callback of the call that met it.
  port.on('error', () => undefined);
  const checkOpen = (): void => {
    if (!port.isOpen) throw failure('it has gone');
  };
  const read = (): Buffer => {
    const bytes = port.read() as Buffer | null;
    if (!bytes) checkOpen();
    return bytes ?? Buffer.alloc(0);
  };
  const write = (data: Uint8Array): Promise<void> =>
    new Promise((resolve, reject) => {
      checkOpen();
      const cancel = clock.after(TRANSFER_TIMEOUT_MS, () => reject(failure('it takes no more data')));
      const finish = (error?: Error | null): void => {
        cancel();
        if (error) reject(failure(error));
        else resolve();
      };
      port.write(data, (error) => (error ? finish(error) : port.drain(finish)));
    });
  try {
    return await use({ path, write, read });
  } finally {
    await new Promise((resolve) => port.close(resolve));
  }
}
