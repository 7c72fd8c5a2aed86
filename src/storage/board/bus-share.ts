/** The boards of this process that share one USB bus. */
import type { Clock } from '../../core/clock.js';
import type { UsbBus } from '../../usb/bus.js';

/** A download takes about 100 ms. A board that is stuck in one must not hold up the others. */
const LONGEST_TURN_MS = 1000;

export class BusShare {
  /** How many boards are being flashed. */
  boards = 0;
  private lastTurn: Promise<void> = Promise.resolve();

  constructor(private readonly clock: Clock) {}

  /**
   * Runs one download at a time. Boards that download together finish together, and then leave the bus idle while
   * they all write; taking turns staggers them. It also keeps a full fixture within usbfs's memory.
   */
  async turn(download: () => Promise<void>): Promise<void> {
    const previous = this.lastTurn;
    let endTurn = (): void => {};
    this.lastTurn = new Promise((resolve) => {
      endTurn = resolve;
    });
    await previous;
    const cancel = this.clock.after(LONGEST_TURN_MS, endTurn);
    try {
      await download();
    } finally {
      cancel();
      endTurn();
    }
  }
}

const shares = new WeakMap<UsbBus, Map<string, BusShare>>();

/** The share of the bus that `port` is on. */
export function shareOf(bus: UsbBus, port: string): BusShare {
  const byNumber = shares.get(bus) ?? new Map<string, BusShare>();
  const number = port.replace(/-.*/, '');
  const share = byNumber.get(number) ?? new BusShare(bus.clock);
  shares.set(bus, byNumber.set(number, share));
  return share;
}
