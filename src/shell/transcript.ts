/** What a board has printed and nobody has dealt with yet, and waiting for more of it. */
import type { Clock } from '../core/clock.js';

/** Text that nobody waits for is dropped from the front beyond this. One reply is always smaller. */
const MAX_UNREAD_CHARACTERS = 8 * 1024 * 1024;

/** Unread output, one character per byte. */
export class Transcript {
  private unread = '';
  private failure: Error | undefined;
  private readonly waiters = new Set<() => void>();

  constructor(private readonly clock: Clock) {}

  get text(): string {
    return this.unread;
  }

  add(bytes: Uint8Array): void {
    this.unread += Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
    if (this.unread.length > MAX_UNREAD_CHARACTERS) this.unread = this.unread.slice(-MAX_UNREAD_CHARACTERS / 2);
    this.wake();
  }

  /** No more will come: every wait that is not satisfied by what there is rejects with `failure`. */
  end(failure: Error): void {
    this.failure ??= failure;
    this.wake();
  }

  /** Removes and returns the first `length` characters, or all. */
  take(length: number = this.unread.length): string {
    const taken = this.unread.slice(0, length);
    this.unread = this.unread.slice(length);
    return taken;
  }

  /** Calls `look` now and whenever text arrives, until it gives a value. Undefined when the time is up. */
  async until<T>(
    look: (text: string) => T | undefined,
    timeoutMs: number,
    signal: AbortSignal | undefined,
  ): Promise<T | undefined> {
    let expired = false;
    const wake = (): void => this.wake();
    const cancel = this.clock.after(timeoutMs, () => {
      expired = true;
      wake();
    });
    signal?.addEventListener('abort', wake);
    try {
      for (;;) {
        signal?.throwIfAborted();
        const found = look(this.unread);
        if (found !== undefined) return found;
        if (this.failure) throw this.failure;
        if (expired) return undefined;
        await new Promise<void>((resolve) => this.waiters.add(resolve));
      }
    } finally {
      cancel();
      signal?.removeEventListener('abort', wake);
    }
  }

  private wake(): void {
    for (const resolve of this.waiters) resolve();
    this.waiters.clear();
  }
}
