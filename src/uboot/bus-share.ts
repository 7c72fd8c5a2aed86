/** The boards of this process that share one USB bus. */
import type { Clock } from '../core/clock.js';
import type { UsbBus } from '../usb/bus.js';

/** A download takes 100 to 300 ms. A board that is stuck in one must not hold up the others. */
const LONGEST_TURN_MS = 1000;
/** Each download keeps 768 KiB of usbfs's 16 MiB, which all buses share. */
const MAX_DOWNLOADS = 4;
/** One more download at a time must move this much more, or the bus was full without it. */
const WORTHWHILE_GAIN = 1.05;
/** Downloads from which a throughput is believed. */
const MIN_SAMPLES = 4;
/** After this long a throughput is measured afresh: the boards may have changed, or the host may have been busy. */
const STALE_MS = 60_000;
/** A download counts for a number of simultaneous ones if their average was this close to it. */
const STEADY_WITHIN = 0.25;

/** What the bus moved while a certain number of boards downloaded. */
interface Throughput {
  readonly sinceMs: number;
  samples: number;
  bytes: number;
  ms: number;
}

export class BusShare {
  /** Those that are being flashed. */
  readonly boards = new Set<object>();
  private downloads = 0;
  private readonly waiting: (() => void)[] = [];
  private readonly throughputs = new Map<number, Throughput>();
  /** The time of all downloads together, up to `countedUntilMs`. */
  private downloadMs = 0;
  private countedUntilMs = 0;

  constructor(private readonly clock: Clock) {}

  /**
   * Runs as many downloads at a time as fill the bus, and no more. Boards that download together finish together, and
   * then leave the bus idle while they all write; taking turns staggers them. Resolves with how long this one waited.
   */
  async turn(bytes: number, download: () => Promise<void>): Promise<number> {
    const askedMs = this.clock.nowMs();
    await new Promise<void>((resolve) => {
      this.waiting.push(resolve);
      this.admit();
    });
    const startMs = this.clock.nowMs();
    const downloadMsBefore = this.count(0);
    let hasEnded = false;
    const endTurn = (): void => {
      if (hasEnded) return;
      hasEnded = true;
      this.count(-1);
      this.admit();
    };
    const cancel = this.clock.after(LONGEST_TURN_MS, endTurn);
    try {
      await download();
      const ms = this.clock.nowMs() - startMs;
      if (!hasEnded && ms > 0) this.note(bytes, ms, (this.count(0) - downloadMsBefore) / ms);
    } finally {
      cancel();
      endTurn();
    }
    return startMs - askedMs;
  }

  /** What a byte costs the bus when it is as full as it has been seen. Undefined until that is measured. */
  msPerByte(): number | undefined {
    const width = this.width();
    const bytesPerMs = this.bytesPerMs(width) ?? this.bytesPerMs(width - 1);
    return bytesPerMs && 1 / bytesPerMs;
  }

  /** How many may download at once. It grows by one for as long as that is untried or pays. */
  private width(): number {
    for (let width = 1; width < MAX_DOWNLOADS; width++) {
      const [now, withOneMore] = [this.bytesPerMs(width), this.bytesPerMs(width + 1)];
      if (now === undefined || (withOneMore !== undefined && withOneMore < now * WORTHWHILE_GAIN)) return width;
    }
    return MAX_DOWNLOADS;
  }

  private admit(): void {
    while (this.waiting.length > 0 && this.downloads < this.width()) {
      this.count(1);
      this.waiting.shift()?.();
    }
  }

  /** Changes the number of running downloads, and gives `downloadMs` as of now. */
  private count(change: number): number {
    const nowMs = this.clock.nowMs();
    this.downloadMs += this.downloads * (nowMs - this.countedUntilMs);
    this.countedUntilMs = nowMs;
    this.downloads += change;
    return this.downloadMs;
  }

  private note(bytes: number, ms: number, averageDownloads: number): void {
    const width = Math.round(averageDownloads);
    if (Math.abs(averageDownloads - width) > STEADY_WITHIN) return;
    const total = this.throughput(width) ?? { sinceMs: this.clock.nowMs(), samples: 0, bytes: 0, ms: 0 };
    total.samples++;
    total.bytes += bytes * averageDownloads;
    total.ms += ms;
    this.throughputs.set(width, total);
  }

  private throughput(width: number): Throughput | undefined {
    const total = this.throughputs.get(width);
    return total && this.clock.nowMs() - total.sinceMs < STALE_MS ? total : undefined;
  }

  private bytesPerMs(width: number): number | undefined {
    const total = this.throughput(width);
    return total && total.samples >= MIN_SAMPLES ? total.bytes / total.ms : undefined;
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
