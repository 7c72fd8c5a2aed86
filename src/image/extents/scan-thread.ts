/** Runs a scan in a worker thread, so that decoding never holds up USB transfers. */
import { Worker } from 'node:worker_threads';
import { InputError } from '../../core/errors.js';
import type { ScanIndex } from './extent-reader.js';
import type { ScanJob } from './scan-file.js';
import type { ScanMessage } from './scan-worker.js';

/** From the package's root, so that it is the built file whether this one runs from src/ or dist/. */
const WORKER = new URL('../../../dist/image/extents/scan-worker.js', import.meta.url);

/** Decoders leave a trail of large buffers, which only a collection frees. A small heap collects often. */
const YOUNG_HEAP_MB = 2;

/** Settles only once the thread has ended, so that the job's files can then be closed. */
export async function scanInThread(
  job: ScanJob,
  onRead: (readBytes: number) => void,
  signal?: AbortSignal,
): Promise<ScanIndex> {
  signal?.throwIfAborted();
  const resourceLimits = { maxYoungGenerationSizeMb: YOUNG_HEAP_MB };
  const worker = new Worker(WORKER, { workerData: job, execArgv: [], resourceLimits });
  let abort = (): void => undefined;
  try {
    return await new Promise<ScanIndex>((resolve, reject) => {
      abort = () => reject(signal?.reason);
      signal?.addEventListener('abort', abort);
      worker.on('error', reject);
      worker.on('exit', () => reject(new Error(`the thread that reads ${job.file.path} ended without a result`)));
      worker.on('message', (message: ScanMessage) => {
        if (message.kind === 'progress') onRead(message.readBytes);
        else if (message.kind === 'done') resolve(message.index);
        else if (message.kind === 'failed') reject(Object.assign(new Error(message.message), { code: message.code }));
        else reject(new InputError(message.code, message.message, { hint: message.hint }));
      });
    });
  } finally {
    signal?.removeEventListener('abort', abort);
    await worker.terminate();
  }
}
