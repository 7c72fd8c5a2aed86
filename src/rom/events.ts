/** What loading reports while it runs. */

/** `progress` counts the bytes of all stages together. */
export type LoadEvent =
  | { readonly kind: 'step'; readonly text: string }
  | { readonly kind: 'progress'; readonly sentBytes: number; readonly totalBytes: number };

/** Is told how many more bytes the board has taken. */
export type OnSent = (bytes: number) => void;

const PROGRESS_STEP_BYTES = 64 * 1024;

/** Turns steps and byte counts into events, far fewer than one for each report. */
export class LoadReporter {
  #sentBytes = 0;
  #reportedBytes = 0;

  constructor(
    private readonly totalBytes: number,
    private readonly onEvent: ((event: LoadEvent) => void) | undefined,
  ) {}

  step(text: string): void {
    this.onEvent?.({ kind: 'step', text });
  }

  readonly onSent: OnSent = (bytes) => {
    const { totalBytes } = this;
    this.#sentBytes = Math.min(this.#sentBytes + bytes, totalBytes);
    if (this.#sentBytes < Math.min(this.#reportedBytes + PROGRESS_STEP_BYTES, totalBytes)) return;
    this.#reportedBytes = this.#sentBytes;
    this.onEvent?.({ kind: 'progress', sentBytes: this.#sentBytes, totalBytes });
  };
}
