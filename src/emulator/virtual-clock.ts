/** Time that passes only when there is nothing else to do, so that a 30 s deadline costs a test nothing. */
import type { Clock } from '../core/clock.js';

interface Timer {
  readonly dueMs: number;
  readonly action: () => void;
}

function isWaitingForFiles(): boolean {
  return process.getActiveResourcesInfo().some((name) => name.startsWith('FSReq') || name === 'CloseReq');
}

/**
 * Jumps to its next timer after each turn of the event loop in which no file operation is pending. It cannot see work
 * in other threads or processes, so a deadline on such work passes at once.
 */
export class VirtualClock implements Clock {
  private elapsedMs = 0;
  /** By due time, then by age. */
  private readonly timers: Timer[] = [];
  private isScheduled = false;

  nowMs(): number {
    return this.elapsedMs;
  }

  after(ms: number, action: () => void): () => void {
    const timer = { dueMs: this.elapsedMs + Math.max(ms, 0), action };
    this.timers.splice(this.timers.findLastIndex(({ dueMs }) => dueMs <= timer.dueMs) + 1, 0, timer);
    this.schedule();
    return () => {
      const index = this.timers.indexOf(timer);
      if (index >= 0) this.timers.splice(index, 1);
    };
  }

  private schedule(): void {
    if (this.isScheduled || this.timers.length === 0) return;
    this.isScheduled = true;
    setImmediate(() => this.turn());
  }

  private turn(): void {
    this.isScheduled = false;
    const timer = isWaitingForFiles() ? undefined : this.timers.shift();
    this.schedule();
    if (!timer) return;
    this.elapsedMs = timer.dueMs;
    timer.action();
  }
}
