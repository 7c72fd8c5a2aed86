/** What the `uuu` and `fastboot` commands share: their files and their progress line. */

import { Files } from '../../compat/files.js';
import type { ScriptReporter } from '../../compat/uuu/step.js';
import { formatBytes } from '../../core/bytes.js';
import type { CliContext } from '../context.js';

/** A line that the next output overwrites. Only a terminal gets it. */
export function showPassing(text = ''): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}

function percent(doneBytes: number, totalBytes: number): string {
  return `${Math.floor((100 * doneBytes) / totalBytes)}% of ${formatBytes(totalBytes)}`;
}

/** What is extracted is removed when the command ends. */
export function openFiles(context: CliContext): Files {
  const { cacheDir, signal } = context;
  const files = new Files({
    cacheDir,
    signal,
    onProgress: (readBytes, totalBytes) => showPassing(`Reading: ${percent(readBytes, totalBytes)}`),
  });
  context.defer(() => files.close());
  context.defer(showPassing);
  return files;
}

/** Each line starts with `prefix`. A warning is given once. */
export function terminalReporter(context: CliContext, prefix: string, verbose: boolean): ScriptReporter {
  const warned = new Set<string>();
  const output = (text: string): void => {
    showPassing();
    context.print(text.replace(/^/gm, prefix));
  };
  const warn = (text: string): void => {
    showPassing();
    if (!warned.has(text)) context.warn(text);
    warned.add(text);
  };
  let lastStep: string | undefined;
  return {
    output,
    step(text: string): void {
      if (verbose && text !== lastStep) output(text);
      lastStep = text;
    },
    warn,
    retry: ({ message }) => warn(`${message}; trying again`),
    progress: (doneBytes, totalBytes) => showPassing(prefix + percent(doneBytes, totalBytes)),
  };
}
