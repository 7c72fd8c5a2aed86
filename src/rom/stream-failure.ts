/**
 * A streaming ROM cannot say no: it stops reading, stalls, or starts again as a new device. A bad cable does the same,
 * but not at the same byte every time.
 */
import { formatBytes } from '../core/bytes.js';
import { RunError } from '../core/errors.js';
import type { UsbBus } from '../usb/bus.js';
import { isTransientUsbError } from '../usb/errors.js';
import type { Loader } from './loader.js';

/** An attempt to stream a loader that failed before the ROM had started it. */
export interface StreamBreak {
  readonly bus: UsbBus;
  readonly port: string;
  readonly loader: Loader;
  readonly sentBytes: number;
}

interface Streak {
  readonly symptom: string;
  readonly count: number;
  readonly atMs: number;
}

/** Longer than a retry after a silence takes. Later, the port may have another board. */
const MEMORY_MS = 20_000;
/** How often each failure must repeat to count. A retry after a stall is at the same byte whatever the cause. */
const TELLING_COUNT: Readonly<Record<string, number>> = { 'usb-disconnected': 2, 'usb-timeout': 2, 'usb-stall': 3 };
const CHECK_LOADER =
  'Check that the loader is for this chip and its revision, that it holds the right NXP firmware, and that it is ' +
  'signed if the part is closed.';

const streaks = new WeakMap<UsbBus, Map<string, Streak>>();

/** How many attempts in a row on this port have now ended in this way. */
function countRepeats({ bus, port, loader, sentBytes }: StreamBreak, code: string): number {
  const ports = streaks.get(bus) ?? new Map<string, Streak>();
  streaks.set(bus, ports);
  const symptom = `${loader.sha256} ${code} ${sentBytes}`;
  const atMs = bus.clock.nowMs();
  const last = ports.get(port);
  const count = last?.symptom === symptom && atMs - last.atMs < MEMORY_MS ? last.count + 1 : 1;
  ports.set(port, { symptom, count, atMs });
  return count;
}

/** The error to throw in place of `cause`. It stays one that is retried until the loader is the likelier culprit. */
export function streamFailure(broken: StreamBreak, cause: unknown): unknown {
  const { port, loader, sentBytes } = broken;
  // A ROM that has read nothing has not judged the loader.
  if (!isTransientUsbError(cause) || !(cause instanceof RunError) || sentBytes === 0) return cause;
  const { code, message } = cause;
  const count = countRepeats(broken, code);
  if (count < (TELLING_COUNT[code] ?? Number.POSITIVE_INFINITY)) {
    const hint = `This is a bad cable or hub, or a boot ROM that rejects the loader. ${CHECK_LOADER}`;
    return code in TELLING_COUNT ? new RunError(code, message, { hint, details: { port }, cause }) : cause;
  }
  const where = `after ${formatBytes(sentBytes)} of ${loader.name}`;
  if (code === 'usb-timeout') {
    return new RunError('board-hung', `the boot ROM on port ${port} stopped reading ${where}`, {
      hint: `Power-cycle the board. If it stops there again, the ROM rejects the loader. ${CHECK_LOADER}`,
      cause,
    });
  }
  return new RunError(
    'hab-refused',
    `the boot ROM on port ${port} rejects the loader: it broke off ${count} times ${where}`,
    {
      hint: CHECK_LOADER,
      cause,
    },
  );
}
