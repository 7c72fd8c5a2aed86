/** Holds a device's transfers to the timing model, on a clock whose timers may be late. */
import { KiB } from '../../core/bytes.js';
import type { Clock } from '../../core/clock.js';
import { type Account, durationMs, type Timeline } from '../timing.js';

/** Boards that share a bus take turns of this much. */
export const TURN_BYTES = 256 * KiB;

// A real bus interleaves packets, so a command does not wait for the other boards' turns.
const INTERLEAVED_BYTES = 4 * KiB;
const MAX_LATE_MS = 250;
const ROUNDING_MS = 0.001;

export class Pacer {
  private lateMs = 0;
  private cancelTimer: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly timeline: Timeline,
    private readonly bus: Account,
  ) {}

  /** When the work so far ends, in the model. */
  get modelMs(): number {
    return this.timeline.busyUntilMs;
  }

  /** When the host would have submitted a transfer, had our last answer been on time. */
  backdate(submittedMs = this.clock.nowMs()): number {
    return submittedMs - this.lateMs;
  }

  /** Notes that an answer which was due at `dueMs` is going out only now. */
  answered(dueMs: number): void {
    this.lateMs = Math.min(Math.max(this.clock.nowMs() - dueMs, 0), MAX_LATE_MS);
  }

  /** Charges the board and the bus for moving `bytes` of a transfer that was submitted at `submittedMs`. */
  move(bytes: number, submittedMs: number): void {
    const { bus, link } = this.timeline.timing;
    const busMs = durationMs(bytes, bus);
    const takesTurn = busMs > 0 && bytes > INTERLEAVED_BYTES;
    this.timeline.idleUntil(submittedMs);
    if (takesTurn) this.timeline.idleUntil(this.bus.busyUntilMs);
    this.bus.busyUntilMs = (takesTurn ? this.timeline : this.bus).busyUntilMs + busMs;
    // A board that is slower than the bus leaves the rest of this time to the others.
    this.timeline.spendMs(Math.max(busMs, durationMs(bytes, link)));
  }

  /** Whether the board is still at work. If so, `resume` is called when it should be done. */
  isBusy(resume: () => void): boolean {
    const leftMs = this.timeline.busyUntilMs - this.clock.nowMs();
    if (leftMs <= ROUNDING_MS) return false;
    this.cancelTimer ??= this.clock.after(leftMs, () => {
      this.cancelTimer = undefined;
      resume();
    });
    return true;
  }

  stop(): void {
    this.cancelTimer?.();
  }
}
