/** USB ports as slots see them: twins from the station file, and learning which socket is which. */
import { poll } from '../core/clock.js';
import type { UsbBus, UsbDevice } from '../usb/bus.js';
import { reserveAll } from '../usb/port-lock.js';
import { isSameDevice } from '../usb/watch.js';
import type { SlotConfig } from './station-file.js';

/** How often the device list is read for new boards. */
export const SCAN_INTERVAL_MS = 50;

/** The same bus, with the twins that a station file declares in place of those that the host reports. */
export function withTwins(bus: UsbBus, slots: readonly SlotConfig[]): UsbBus {
  const twins = new Map<string, string>();
  for (const { port, twin } of slots) if (twin !== undefined) twins.set(port, twin).set(twin, port);
  return {
    clock: bus.clock,
    list: () => bus.list(),
    twinOf: (port) => twins.get(port) ?? bus.twinOf(port),
    open: (device, interfaceNumber) => bus.open(device, interfaceNumber),
    reserve(port) {
      // The bus takes the twin that it knows of by itself.
      const declared = twins.get(port) === bus.twinOf(port) ? undefined : twins.get(port);
      return reserveAll([port, declared ?? []].flat(), (name) => bus.reserve(name));
    },
  };
}

/** A socket, by the port on which a board appeared. */
export interface Socket {
  readonly port: string;
  readonly twin?: string | undefined;
}

/** Follows the boards that are plugged in from now on. One that is attached already counts once it is plugged again. */
export class SocketLearner {
  private seen: UsbDevice[];

  constructor(
    private readonly bus: UsbBus,
    private readonly isBoard: (device: UsbDevice) => boolean,
  ) {
    this.seen = bus.list();
  }

  /** The sockets in which boards next appear. More than one means that they appeared together. */
  async next(timeoutMs: number, signal: AbortSignal): Promise<Socket[] | undefined> {
    return poll(this.bus.clock, { timeoutMs, intervalMs: SCAN_INTERVAL_MS, signal }, () => {
      const before = this.seen;
      this.seen = this.bus.list();
      const arrived = this.seen.filter((one) => this.isBoard(one) && !before.some((old) => isSameDevice(old, one)));
      return arrived.length > 0 ? arrived.map(({ port }) => ({ port, twin: this.bus.twinOf(port) })) : undefined;
    });
  }
}
