/** Counts the bytes of all of a loader's stages together. */
import type { Reporter } from '../core/reporter.js';

/** Is told how many more bytes the board has taken. */
export type OnSent = (bytes: number) => void;

const PROGRESS_STEP_BYTES = 64 * 1024;

/** Reports progress far less often than a USB report is sent. */
export class LoadReporter {
  private sentBytes = 0;
  private reportedBytes = 0;

  constructor(
    private readonly totalBytes: number,
    private readonly reporter: Pick<Reporter, 'step' | 'progress'> | undefined,
  ) {}

  step(text: string): void {
    this.reporter?.step(text);
  }

  readonly onSent: OnSent = (bytes) => {
    const { totalBytes } = this;
    this.sentBytes = Math.min(this.sentBytes + bytes, totalBytes);
    if (this.sentBytes < Math.min(this.reportedBytes + PROGRESS_STEP_BYTES, totalBytes)) return;
    this.reportedBytes = this.sentBytes;
    this.reporter?.progress(this.sentBytes, totalBytes);
  };
}
