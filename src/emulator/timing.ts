/** The timing model. Its rates are assumptions, not measurements of any board. */

/** Rates in MB/s (10^6 bytes). */
export interface Timing {
  /** Shared by the boards on one bus number. */
  readonly bus: number;
  readonly write: number;
  readonly read: number;
  readonly erase: number;
  /** Of output. */
  readonly inflate: number;
  /** Also other digests, and comparing or copying memory. */
  readonly crc: number;
  readonly enumerateMs: number;
}

type Work = Exclude<keyof Timing, 'enumerateMs'>;

const MODELLED: Timing = { bus: 40, write: 40, read: 80, erase: 1000, inflate: 60, crc: 200, enumerateMs: 500 };

const INSTANT: Timing = {
  bus: Infinity,
  write: Infinity,
  read: Infinity,
  erase: Infinity,
  inflate: Infinity,
  crc: Infinity,
  enumerateMs: 0,
};

/** How long `bytes` take at a rate in MB/s. */
export function durationMs(bytes: number, rate: number): number {
  return bytes / rate / 1000;
}

/** Something that does one thing at a time: a board, or a bus. */
export interface Account {
  busyUntilMs: number;
}

/**
 * A board's time. Work is done at once and charged here, and its answer is held back until the account says so. The
 * emulator's own CPU time therefore passes during the modelled time, not on top of it.
 */
export class Timeline implements Account {
  readonly timing: Timing;
  readonly isModelled: boolean;
  busyUntilMs = -Infinity;

  constructor(timing: boolean | Partial<Timing> = false) {
    this.isModelled = timing !== false;
    this.timing = timing === false ? INSTANT : { ...MODELLED, ...(timing === true ? {} : timing) };
  }

  /** Work that follows begins no earlier than `ms`. */
  idleUntil(ms: number): void {
    this.busyUntilMs = Math.max(this.busyUntilMs, ms);
  }

  spendMs(ms: number): void {
    this.busyUntilMs += ms;
  }

  spend(work: Work, bytes: number): void {
    this.spendMs(durationMs(bytes, this.timing[work]));
  }
}
