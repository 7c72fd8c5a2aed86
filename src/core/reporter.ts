/** How work says what it is doing. Loading, writing, scripts and the audio test all report this way. */
import type { FlashlineError } from './errors.js';

export type OnProgress = (doneBytes: number, totalBytes: number) => void;

export interface Reporter {
  /** What is being done now, in words. */
  step(text: string): void;
  progress(doneBytes: number, totalBytes: number): void;
  /** Something failed, and is being done again. */
  retry(error: FlashlineError): void;
  warn(text: string): void;
}
