/** The way to an emulated board's console and shell. */
import { KiB } from '../core/bytes.js';
import { type Clock, poll } from '../core/clock.js';
import { printable } from '../core/printable.js';
import type { BoardConsole } from '../shell/console.js';
import { noShell } from '../shell/errors.js';
import type { BoardLink } from '../shell/link.js';
import type { Shell } from '../shell/shell.js';

export interface EmulatedLinkOptions {
  /** How long `connect` waits for Linux. Default 60 s. */
  readonly timeoutMs?: number;
}

/** The board's side of a link. */
export interface LinkEnd {
  readonly console: BoardConsole;
  clock(): Clock;
  shell(): Shell | undefined;
  state(): string;
}

const LOG_CHARACTERS = 64 * KiB;
const LOOK_INTERVAL_MS = 50;

export function emulatedLink(end: LinkEnd, { timeoutMs = 60_000 }: EmulatedLinkOptions): BoardLink {
  let log = '';
  const stopLogging = end.console.onData((bytes) => {
    log = (log + Buffer.from(bytes).toString('latin1')).slice(-LOG_CHARACTERS);
  });
  return {
    console: end.console,
    async connect(signal?: AbortSignal): Promise<Shell> {
      const shell = await poll(end.clock(), { timeoutMs, intervalMs: LOOK_INTERVAL_MS, signal }, end.shell);
      if (shell) return shell;
      const hint = 'Check that a complete boot loader is stored where the boot ROM looks, and the boot-mode straps.';
      throw noShell('the emulated board', timeoutMs, `its state is "${end.state()}"`, hint);
    },
    log: () => printable(log.replaceAll('\r', '')),
    close: async () => stopLogging(),
  };
}
