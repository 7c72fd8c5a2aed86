/** Keeps the account of one unit's run, and reports it as events. */
import type { Clock } from '../core/clock.js';
import { type FlashlineError, toFlashlineError } from '../core/errors.js';
import { printable } from '../core/printable.js';
import type { Reporter } from '../core/reporter.js';
import type { UnitEvent } from './events.js';
import type { Findings, Retry, StageFacts, StageName, StageResult, Verdict } from './result.js';

const PROGRESS_INTERVAL_MS = 100;

type WithoutPort<Event> = Event extends unknown ? Omit<Event, 'port'> : never;

export function verdictOf(error: FlashlineError | undefined): Verdict {
  if (!error) return 'pass';
  return error.exitStatus === 1 ? 'fail' : error.exitStatus === 130 ? 'aborted' : 'error';
}

export class Tracker implements Reporter {
  readonly retries: Retry[] = [];
  readonly warnings: string[] = [];
  private readonly results = new Map<StageName, StageResult>();
  private current: StageName = 'load';
  private lastStep = '';
  private meter: { startMs: number; startBytes: number; reportedMs: number; doneBytes: number } | undefined;

  constructor(
    private readonly port: string,
    private readonly clock: Clock,
    private readonly signal: AbortSignal | undefined,
    private readonly onEvent: ((event: UnitEvent) => void) | undefined,
  ) {}

  emit(event: WithoutPort<UnitEvent>): void {
    try {
      this.onEvent?.({ ...event, port: this.port });
    } catch (error) {
      // A broken listener must not stop a flash half way. It is still its program's bug to hear of.
      process.emitWarning(error instanceof Error ? error : String(error));
    }
  }

  /** Runs one stage. A stage that has run before adds to its time. */
  async stage(name: StageName, work: () => Promise<Findings>): Promise<void> {
    const startMs = this.clock.nowMs() - (this.results.get(name)?.durationMs ?? 0);
    const finish = (status: StageResult['status'], { summary, ...facts }: StageFacts): void => {
      const durationMs = Math.round(this.clock.nowMs() - startMs);
      const result = { name, status, durationMs, ...(summary && { summary: printable(summary) }), ...facts };
      this.results.set(name, result);
      this.emit({ kind: 'stage-finished', result });
    };
    this.current = name;
    this.meter = undefined;
    this.lastStep = '';
    this.emit({ kind: 'stage-started', stage: name });
    try {
      const { status, ...facts } = await work();
      finish(status ?? 'pass', facts);
    } catch (thrown) {
      const error = toFlashlineError(thrown, this.signal);
      finish(verdictOf(error), { summary: error.message });
      throw error;
    }
  }

  /** The result of each of `planned`, and of any other stage that ran. */
  stages(planned: readonly StageName[]): StageResult[] {
    const names = new Set([...this.results.keys()].filter((name) => !planned.includes(name)).concat(planned));
    return [...names].map((name) => this.results.get(name) ?? { name, status: 'skipped', durationMs: 0 });
  }

  step(text: string): void {
    if (text !== this.lastStep) this.emit({ kind: 'step', stage: this.current, text: printable(text) });
    this.lastStep = text;
  }

  progress(doneBytes: number, totalBytes: number): void {
    const nowMs = this.clock.nowMs();
    // A count that goes back belongs to a new pass, which has a rate of its own.
    if (!this.meter || doneBytes < this.meter.doneBytes)
      this.meter = { startMs: nowMs, startBytes: doneBytes, reportedMs: nowMs, doneBytes };
    this.meter.doneBytes = doneBytes;
    const { startMs, startBytes, reportedMs } = this.meter;
    if (nowMs - reportedMs < PROGRESS_INTERVAL_MS && doneBytes < totalBytes) return;
    this.meter.reportedMs = nowMs;
    const bytesPerMs = nowMs > startMs ? (doneBytes - startBytes) / (nowMs - startMs) : 0;
    const remainingMs = bytesPerMs > 0 ? Math.round((totalBytes - doneBytes) / bytesPerMs) : 0;
    this.emit({
      kind: 'progress',
      stage: this.current,
      doneBytes,
      totalBytes,
      bytesPerSecond: Math.round(bytesPerMs * 1000),
      remainingMs,
    });
  }

  retry({ code, message }: FlashlineError): void {
    const retry = { stage: this.current, code, message };
    this.retries.push(retry);
    this.emit({ kind: 'retry', retry });
  }

  warn(text: string): void {
    const safe = printable(text);
    if (this.warnings.includes(safe)) return;
    this.warnings.push(safe);
    this.emit({ kind: 'warning', text: safe });
  }
}
