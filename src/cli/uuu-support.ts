/** What the `uuu` and `fastboot` commands share: their files, their wait for a board, and their progress line. */
import { formatBytes } from '../core/bytes.js';
import { RunError } from '../core/errors.js';
import { HOW_TO_CONNECT } from '../job/candidates.js';
import { stageOf } from '../rom/stage.js';
import { Files } from '../uuu/files.js';
import type { Claim, Finder } from '../uuu/finder.js';
import type { Reporter } from '../uuu/step.js';
import type { CliContext } from './context.js';

const MODES = { rom: 'its boot ROM', spl: 'an SPL', fastboot: 'fastboot' } as const;

/** A line that the next output overwrites. Only a terminal gets it. */
export function showPassing(text = ''): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}

function percent(doneBytes: number, totalBytes: number): string {
  return `${Math.floor((100 * doneBytes) / totalBytes)}% of ${formatBytes(totalBytes)}`;
}

/** Gives `use` the files, and removes what was extracted for it. */
export async function withFiles<T>({ cacheDir, signal }: CliContext, use: (files: Files) => Promise<T>): Promise<T> {
  const files = new Files({
    cacheDir,
    signal,
    onProgress: ({ readBytes, totalBytes }) => showPassing(`Reading: ${percent(readBytes, totalBytes)}`),
  });
  try {
    return await use(files);
  } finally {
    showPassing();
    await files.close();
  }
}

/** Each line starts with `prefix`. A warning is given once. */
export function terminalReporter(context: CliContext, prefix: string, verbose: boolean): Reporter {
  const warned = new Set<string>();
  const output = (text: string): void => {
    showPassing();
    context.print(text.replace(/^/gm, prefix));
  };
  let lastDetail: string | undefined;
  return {
    output,
    detail(text: string): void {
      if (verbose && text !== lastDetail) output(text);
      lastDetail = text;
    },
    warn(text: string): void {
      showPassing();
      if (!warned.has(text)) context.warn(text);
      warned.add(text);
    },
    progress: (doneBytes, totalBytes) => showPassing(prefix + percent(doneBytes, totalBytes)),
  };
}

/** Waits for at least one board that speaks `wanted`. `cure` is for a board that is there in another mode. */
export async function claimBoards(
  finder: Finder,
  { waitMs, wanted, cure }: { readonly waitMs: number; readonly wanted: string; readonly cure: string },
  context: CliContext,
): Promise<[Claim, ...Claim[]]> {
  showPassing();
  const [first, ...others] = await finder.wait(waitMs, () =>
    context.print(`Waiting ${waitMs / 1000} s for ${wanted}.`),
  );
  if (first) return [first, ...others];
  const [idle] = finder.idle;
  if (idle) {
    const mode = MODES[stageOf(idle) ?? 'spl'];
    throw new RunError('no-board', `the board on port ${idle.port} is in ${mode}, and this needs ${wanted}`, {
      hint: cure,
    });
  }
  throw new RunError('no-board', `${wanted} did not appear${finder.isChosen ? ' where it was looked for' : ''}`, {
    hint: `${HOW_TO_CONNECT} "flashline devices" shows what is attached.`,
  });
}
