/** Time, as something that can be injected, so that tests of long deadlines do not wait for them. */

/** A monotonic clock with timers. */
export interface Clock {
  nowMs(): number;
  /** Calls `action` after `ms`. Returns a function that cancels the call. */
  after(ms: number, action: () => void): () => void;
}

/** Real time. */
export const systemClock: Clock = {
  nowMs: () => performance.now(),
  after(ms: number, action: () => void): () => void {
    // setTimeout fires at once when given more than 31 bits.
    const timer = setTimeout(action, Math.min(ms, 2 ** 31 - 1));
    return () => clearTimeout(timer);
  },
};

/** Waits `ms`, or rejects with the signal's reason. */
export function sleep(clock: Clock, ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const cancel = clock.after(ms, () => {
      signal?.removeEventListener('abort', abort);
      resolve();
    });
    function abort(): void {
      cancel();
      reject(signal?.reason);
    }
    signal?.addEventListener('abort', abort, { once: true });
  });
}

/** How long and how often `poll` looks. */
export interface PollOptions {
  readonly timeoutMs: number;
  readonly intervalMs: number;
  readonly signal?: AbortSignal | undefined;
}

/** Calls `look` until it gives a value, at least once. Resolves with undefined when the time is up. */
export async function poll<T>(
  clock: Clock,
  { timeoutMs, intervalMs, signal }: PollOptions,
  look: () => T | undefined | Promise<T | undefined>,
): Promise<T | undefined> {
  const endMs = clock.nowMs() + timeoutMs;
  for (;;) {
    signal?.throwIfAborted();
    const found = await look();
    if (found !== undefined || clock.nowMs() >= endMs) return found;
    await sleep(clock, intervalMs, signal);
  }
}
