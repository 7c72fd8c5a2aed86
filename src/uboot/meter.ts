/** Times a board's work as it is done. The rates choose between ways of writing and checking, and go into the result. */
import { KiB, MiB } from '../core/bytes.js';
import type { Clock } from '../core/clock.js';

/** `gzwrite` inflates and writes in one command. `check` is the command that checks what is read back. */
export type Work = 'download' | 'inflate' | 'gzwrite' | 'write' | 'erase' | 'read' | 'check' | 'sha256' | 'cmp';

/** How fast one kind of work went, and how long it took in all. */
export interface Rate {
  readonly work: Work;
  readonly bytesPerSecond: number;
  readonly durationMs: number;
}

/** The time of anything smaller says more about the round trip than about the rate. */
export const TIMED_BYTES: number = 256 * KiB;
/** One short or unlucky try must not rule out a way of working for the whole run. */
const TRIAL_BYTES = 6 * MiB;

export class Meter {
  /** How long downloads waited for other boards on the bus. */
  busWaitMs = 0;
  /** The commands that have written something. */
  readonly methods = new Set<string>();
  private readonly totals = new Map<Work, { bytes: number; ms: number }>();

  constructor(private readonly clock: Clock) {}

  /** Runs `action`, which does `work` on `bytes`. One that resolves with false may have stopped early, and is not counted. */
  async time<T>(work: Work, bytes: number, action: () => Promise<T>): Promise<T> {
    const startMs = this.clock.nowMs();
    const outcome = await action();
    if (bytes < TIMED_BYTES || outcome === false) return outcome;
    const total = this.totals.get(work) ?? { bytes: 0, ms: 0 };
    this.totals.set(work, { bytes: total.bytes + bytes, ms: total.ms + this.clock.nowMs() - startMs });
    return outcome;
  }

  has(work: Work): boolean {
    return this.totals.has(work);
  }

  /** The sum for these kinds of work. One that has not been timed counts as free. */
  msPerByte(...works: readonly Work[]): number {
    return works.flatMap((work) => this.totals.get(work) ?? []).reduce((sum, { ms, bytes }) => sum + ms / bytes, 0);
  }

  /** For work that is optional. It counts as free until it has had a fair trial, so that it gets one. */
  trialMsPerByte(work: Work): number {
    return (this.totals.get(work)?.bytes ?? 0) < TRIAL_BYTES ? 0 : this.msPerByte(work);
  }

  /** The longest first. */
  rates(): Rate[] {
    return [...this.totals]
      .filter(([, { ms }]) => ms >= 1)
      .map(([work, { bytes, ms }]) => ({
        work,
        bytesPerSecond: Math.round((1000 * bytes) / ms),
        durationMs: Math.round(ms),
      }))
      .sort((a, b) => b.durationMs - a.durationMs);
  }
}
