/** Times a stream's frames against the board's system clock, since a wrong rate cancels in a loop. */
import type { FrameRate } from '../analyze.js';

/** The hardware pointer, read at some moment between two readings of /proc/uptime. */
export interface PointerReading {
  readonly frames: number;
  readonly beforeSeconds: number;
  readonly afterSeconds: number;
}

/** /proc/uptime is rounded down to this, and it is the longest timer tick that could drive a pointer. */
const TICK_SECONDS = 0.01;

/**
 * The rate, with bounds that hold if the pointer is at most a period or a tick behind the hardware. Of all pairs of
 * readings, the one with the tightest bounds counts. Undefined if none is far enough apart to give any.
 */
export function measureFrameRate(
  readings: readonly PointerReading[],
  periodFrames: number,
  nominalHz: number,
): FrameRate | undefined {
  const lagFrames = Math.max(periodFrames, nominalHz * TICK_SECONDS);
  const estimates = readings.flatMap((early, index) =>
    readings.slice(index + 1).flatMap((late): FrameRate[] => {
      const frames = late.frames - early.frames;
      const shortestSeconds = late.beforeSeconds - early.afterSeconds - TICK_SECONDS;
      const longestSeconds = late.afterSeconds - early.beforeSeconds + TICK_SECONDS;
      if (shortestSeconds <= 0 || frames <= lagFrames) return [];
      const [lowHz, highHz] = [(frames - lagFrames) / longestSeconds, (frames + lagFrames) / shortestSeconds];
      return [{ hz: (lowHz + highHz) / 2, uncertaintyPpm: ((highHz - lowHz) / 2 / nominalHz) * 1e6 }];
    }),
  );
  return estimates.toSorted((a, b) => a.uncertaintyPpm - b.uncertaintyPpm)[0];
}
