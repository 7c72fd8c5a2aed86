/** The timing model. Its rates are assumptions, not measurements of any board. */
import { suggest } from '../core/suggest.js';
import { badOption } from './bad-option.js';

/** Rates in MB/s (10^6 bytes). */
interface Rates {
  /** Shared by the boards on one bus number. */
  readonly bus: number;
  /** What one board can take from the bus. */
  readonly link: number;
  readonly write: number;
  readonly read: number;
  readonly erase: number;
  /** Of output. */
  readonly inflate: number;
  readonly crc: number;
  /** SHA-256 and the like. */
  readonly digest: number;
  /** `cmp`, `cp` and `mw`. */
  readonly memory: number;
}

export interface Timing extends Rates {
  readonly enumerateMs: number;
  /** For each fastboot command. */
  readonly commandMs: number;
  /** For `mmc dev` and `mmc rescan`. */
  readonly cardRestartMs: number;
  /** U-Boot waits for its serial console. */
  readonly consoleCharactersPerSecond: number;
  /** What NXP's U-Boot prints after each good `UCmd` on an i.MX7, 8 or 9. */
  readonly charactersPerUCmd: number;
  /** What the DWC3 driver prints for each reply. */
  readonly charactersPerReply: number;
}

type Work = keyof Rates;

const INSTANT: Timing = {
  bus: Infinity,
  link: Infinity,
  write: Infinity,
  read: Infinity,
  erase: Infinity,
  inflate: Infinity,
  crc: Infinity,
  digest: Infinity,
  memory: Infinity,
  enumerateMs: 0,
  commandMs: 0,
  cardRestartMs: 0,
  consoleCharactersPerSecond: Infinity,
  charactersPerUCmd: 0,
  charactersPerReply: 0,
};

const MODELLED: Timing = {
  ...INSTANT,
  bus: 40,
  write: 40,
  read: 80,
  erase: 1000,
  inflate: 60,
  crc: 200,
  digest: 200,
  memory: 200,
  enumerateMs: 500,
};

/** Reads a rate in MB/s, such as `erase=40`. */
export function parseRate(text: string): Partial<Timing> {
  const [name = '', value = ''] = text.split(/=(.*)/s);
  const names: readonly Work[] = ['bus', 'link', 'write', 'read', 'erase', 'inflate', 'crc', 'digest', 'memory'];
  if (!names.some((each) => each === name)) {
    throw badOption(`there is no rate "${name}"`, suggest(name, names));
  }
  if (Number(value) > 0) return { [name]: Number(value) };
  throw badOption(`the rate ${name} cannot be "${value}"`, `Give it in MB/s, as in ${name}=40.`);
}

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
