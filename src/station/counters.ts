/** Counts a station's units. */
import type { Counters, UnitSummary } from './snapshot.js';

const HOUR_MS = 3_600_000;

export class UnitCounter {
  private readonly counts = { pass: 0, fail: 0, error: 0, aborted: 0, partial: 0 };
  /** Those that the yield is a share of: neither aborted nor partial. */
  private wholeRuns = 0;
  /** When each pass of the last hour ended. */
  private readonly passesMs: number[] = [];
  /** The rate is counted from the first unit's start, so that idle time before it does not lower it. */
  private firstStartMs: number | undefined;

  add({ verdict, partial, durationMs = 0 }: UnitSummary, nowMs: number): void {
    this.counts[partial && verdict === 'pass' ? 'partial' : verdict]++;
    if (partial) return;
    if (verdict !== 'aborted') this.wholeRuns++;
    this.firstStartMs ??= nowMs - durationMs;
    if (verdict === 'pass') this.passesMs.push(nowMs);
    this.forgetOld(nowMs);
  }

  read(nowMs: number): Counters {
    this.forgetOld(nowMs);
    const { pass, fail, error, aborted, partial } = this.counts;
    const spanMs = Math.min(HOUR_MS, nowMs - (this.firstStartMs ?? nowMs));
    return {
      units: pass + fail + error + aborted + partial,
      ...this.counts,
      yield: this.wholeRuns > 0 ? pass / this.wholeRuns : null,
      unitsPerHour: spanMs > 0 ? Math.round((this.passesMs.length * HOUR_MS) / spanMs) : null,
    };
  }

  private forgetOld(nowMs: number): void {
    while ((this.passesMs[0] ?? nowMs) < nowMs - HOUR_MS) this.passesMs.shift();
  }
}
