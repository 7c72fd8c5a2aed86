/** The station's figures for this shift or day. They are read from the records, so a restart does not lose them. */
import type { RecordStore } from '../records/store.js';
import type { Figures } from './snapshot.js';

/** A busy line ends several units a second. */
const LEAST_INTERVAL_MS = 1000;
/** Results may also arrive from the spool, and a shift may end. */
const LONGEST_INTERVAL_MS = 30_000;

/** When the last of `shifts` (such as `06:00`, in local time) began. */
export function shiftStart(shifts: readonly string[], now: Date): Date {
  const starts = shifts.flatMap((shift) => {
    const [hour, minute] = shift.split(':').map(Number);
    return [0, 1].map((daysAgo) => new Date(now.getFullYear(), now.getMonth(), now.getDate() - daysAgo, hour, minute));
  });
  return new Date(Math.max(...starts.filter((start) => start <= now).map(Number)));
}

export class PeriodFigures {
  /** Undefined while the records cannot be read. */
  latest: Figures | undefined;
  private isOutdated = true;
  private readAtMs = Number.NEGATIVE_INFINITY;
  private reading: Promise<void> | undefined;

  constructor(
    private readonly records: RecordStore,
    private readonly station: string,
    private readonly shifts: readonly string[] | undefined,
    private readonly onChange: () => void,
  ) {}

  markOutdated(): void {
    this.isOutdated = true;
  }

  refreshIfDue(nowMs: number): void {
    if (this.reading || nowMs - this.readAtMs < (this.isOutdated ? LEAST_INTERVAL_MS : LONGEST_INTERVAL_MS)) return;
    this.readAtMs = nowMs;
    this.reading = this.read().finally(() => {
      this.reading = undefined;
    });
  }

  /** Resolves once `latest` holds every unit so far. */
  async settle(): Promise<void> {
    await this.reading;
    if (this.isOutdated) await this.read();
  }

  private async read(): Promise<void> {
    this.isOutdated = false;
    const since = shiftStart(this.shifts ?? ['00:00'], new Date());
    const totals = await this.records.totals({ station: this.station, since }).catch(() => undefined);
    this.latest = totals && { period: this.shifts ? 'shift' : 'day', since: since.toISOString(), ...totals };
    this.isOutdated ||= totals === undefined;
    this.onChange();
  }
}
