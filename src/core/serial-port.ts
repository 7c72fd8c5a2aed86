/** Opens a serial port through the serialport library, around two faults that its version 13 has on Unix. */
import type { SerialPort } from 'serialport';

type Poller = Extract<NonNullable<SerialPort['port']>, { poller: unknown }>['poller'];

/** libuv's flag for each of the poller's events. */
const EVENT_FLAGS = { readable: 1, writable: 2, disconnect: 4 };

/**
 * The library forgets that it waits to write when it starts to wait to read, and the reverse (`Poller::poll` in
 * bindings-cpp). A write larger than the kernel's buffer then never ends.
 */
function pollForAllThatIsAwaited(poller: Poller): void {
  const pollOnly = poller.poll.bind(poller);
  poller.poll = (flags = 0) => {
    const awaited = Object.entries(EVENT_FLAGS).filter(([event]) => poller.listenerCount(event) > 0);
    pollOnly(awaited.reduce((all, [, flag]) => all | flag, flags));
  };
}

/**
 * A terminal whose adapter was unplugged reads as empty, and the library repeats an empty read for ever (`unixRead`).
 * By itself it notices only an unplugging that comes while it waits for data.
 */
function closeOnHangUp(port: SerialPort, poller: Poller): void {
  poller.once('disconnect', () => {
    if (port.isOpen) port.close(() => undefined);
  });
}

/** 8N1, without flow control. The port closes when its adapter is unplugged. */
export async function openSerialPort(path: string, baud: number): Promise<SerialPort> {
  // Loaded only now: it is native code, which most commands do not need.
  const { SerialPort } = await import('serialport');
  const port = new SerialPort({ path, baudRate: baud, autoOpen: false });
  await new Promise<void>((resolve, reject) => port.open((error) => (error ? reject(error) : resolve())));
  if (port.port && 'poller' in port.port) {
    pollForAllThatIsAwaited(port.port.poller);
    closeOnHangUp(port, port.port.poller);
  }
  return port;
}
