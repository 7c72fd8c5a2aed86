/** The entry point of the thread that scans one image. */

import { parentPort, workerData } from 'node:worker_threads';
import type { ErrorCode } from '../../core/error-codes.js';
import { codeOf, InputError, messageOf } from '../../core/errors.js';
import type { ScanIndex } from './extent-reader.js';
import { type ScanJob, scanFile } from './scan-file.js';

const PROGRESS_STEPS = 200;

/** What the thread tells its parent. Errors lose their class on the way, so they travel as data. */
export type ScanMessage =
  | { readonly kind: 'progress'; readonly readBytes: number }
  | { readonly kind: 'done'; readonly index: ScanIndex }
  | { readonly kind: 'refused'; readonly code: ErrorCode; readonly message: string; readonly hint: string }
  | { readonly kind: 'failed'; readonly message: string; readonly code: string | undefined };

function post(message: ScanMessage): void {
  parentPort?.postMessage(message);
}

const job = workerData as ScanJob;
let reportedStep = 0;
try {
  const index = await scanFile(job, (readBytes) => {
    const step = Math.floor((readBytes / job.file.sizeBytes) * PROGRESS_STEPS);
    if (step > reportedStep) post({ kind: 'progress', readBytes });
    reportedStep = step;
  });
  post({ kind: 'done', index });
} catch (thrown) {
  if (thrown instanceof InputError) post({ kind: 'refused', ...thrown.toJSON(), code: thrown.code });
  else post({ kind: 'failed', message: messageOf(thrown), code: codeOf(thrown) });
}
