/** What the slots of one station share: the work, the count of units, the warnings and the state of the records. */
import { hostname } from 'node:os';
import { type FlashlineError, messageOf } from '../core/errors.js';
import { describeEnding, type ProgramOptions, runProgram } from '../core/program.js';
import type { Plan } from '../job/plan.js';
import type { UnitOptions, UnitOutcome } from '../job/unit-options.js';
import { isWrittenUnverified, type UnitRecord } from '../records/record.js';
import type { RecordStore } from '../records/store.js';
import type { UsbBus } from '../usb/bus.js';
import { UnitCounter } from './counters.js';
import { PeriodFigures } from './figures.js';
import { withTwins } from './ports.js';
import type { StageTimes } from './progress.js';
import type { StationEvent, StationWarning, UnitSummary } from './snapshot.js';
import type { StationConfig } from './station-file.js';

export interface StationOptions {
  readonly plan: Plan;
  readonly bus: UsbBus;
  readonly records: RecordStore;
  readonly config: StationConfig;
  /** The environment of hooks and fixture commands. */
  readonly env: NonNullable<ProgramOptions['env']>;
  /** Cuts the running units short, and ends the station. */
  readonly signal: AbortSignal;
  /** Stop after this many units. */
  readonly units?: number | undefined;
  /** How long a lost board may take to return. */
  readonly waitMs?: number | undefined;
  /** Stands in for the shell, fixture and operator of the board on a port, such as an emulated one. */
  readonly surroundings?:
    | ((port: string) => Pick<UnitOptions, 'link' | 'fixtureBoot' | 'askOperator' | 'cyclePower' | 'warnings'>)
    | undefined;
  /** No station file gives the slots shells of their own. By default, that is so where `config` lists no slots. */
  readonly sharesShell?: boolean | undefined;
}

/** What a slot shows of a record. */
export function summarize(record: UnitRecord): UnitSummary {
  const { id, slot, port, verified, serial, mac, chipId, finishedAt, durationMs, cause, error } = record;
  const verdict = record.verdict === 'running' ? 'aborted' : record.verdict;
  const caveats = { writtenUnverified: isWrittenUnverified(record), ...(record.partial && { partial: true as const }) };
  return { id, slot, port, verdict, verified, ...caveats, serial, mac, chipId, finishedAt, durationMs, cause, error };
}

export class Line {
  readonly name: string;
  readonly bus: UsbBus;
  readonly programs: ProgramOptions;
  readonly figures: PeriodFigures;
  readonly counter = new UnitCounter();
  readonly listeners = new Set<(event: StationEvent) => void>();
  readonly warnings = new Map<string, StationWarning>();
  /** The stage times of the last unit that passed, from which progress is estimated. */
  lastPassTimes: StageTimes | undefined;
  exitStatus = 0;
  /** Why no more units may start. */
  fatalError: FlashlineError | undefined;
  /** Units that have finished or are running. */
  private begun = 0;
  private finished = 0;
  private checking: Promise<boolean> | undefined;

  constructor(readonly options: StationOptions) {
    const { config, env } = options;
    this.name = config.name ?? hostname();
    this.figures = new PeriodFigures(options.records, this.name, config.shifts, () => this.emit());
    this.bus = withTwins(options.bus, config.slots ?? []);
    this.programs = { cwd: config.dir, env, timeoutMs: config.timeout * 1000, mode: 'detached' };
  }

  get isStopping(): boolean {
    return (
      this.options.signal.aborted || this.fatalError !== undefined || this.finished >= (this.options.units ?? Infinity)
    );
  }

  /** Why it is stopping, as a sentence. */
  get ending(): string | undefined {
    const { signal, units } = this.options;
    if (this.fatalError) return `It cannot go on: ${this.fatalError.message}.`;
    if (signal.aborted) return 'It was told to stop.';
    return this.isStopping
      ? `It has run the ${units === 1 ? 'one unit' : `${units} units`} that it was started for.`
      : undefined;
  }

  /** Every unit that it is to make has been started. */
  get isFull(): boolean {
    return this.isStopping || this.begun >= (this.options.units ?? Infinity);
  }

  get recordsAway(): boolean {
    return this.warnings.has('records-away');
  }

  /** Reserves one of the units that are still to be made. `recordUnit` or `releaseUnit` must follow. */
  reserveUnit(): boolean {
    if (this.isFull || this.recordsAway) return false;
    this.begun++;
    return true;
  }

  releaseUnit(): void {
    this.begun--;
  }

  emit(event: StationEvent = { kind: 'change' }): void {
    for (const listener of this.listeners) listener(event);
  }

  /** Raises the warning that `key` stands for, or with undefined withdraws it. */
  setWarning(key: string, warning: StationWarning | undefined): void {
    const old = this.warnings.get(key);
    if (old?.message === warning?.message) return;
    if (warning) this.warnings.set(key, warning);
    else this.warnings.delete(key);
    if (warning) this.emit({ kind: 'warning', warning });
    this.emit();
  }

  /** Whether the records take writes. Slots that ask at the same time share one answer. */
  checkRecords(): Promise<boolean> {
    this.checking ??= this.probeRecords().finally(() => {
      this.checking = undefined;
    });
    return this.checking;
  }

  /** Counts a unit, and tells the views. */
  recordUnit(unit: UnitSummary, { result, exitStatus }: UnitOutcome): void {
    this.finished++;
    this.exitStatus = Math.max(this.exitStatus, exitStatus);
    this.figures.markOutdated();
    this.counter.add(unit, this.bus.clock.nowMs());
    if (unit.verdict === 'pass')
      this.lastPassTimes = new Map(result.stages.map((stage) => [stage.name, stage.durationMs]));
    this.emit({ kind: 'unit', unit });
  }

  /** A hook that fails raises a warning and changes no verdict. The warning stays until that slot's next hook works. */
  async runHook(record: UnitRecord): Promise<void> {
    const { verdict, slot, port, serial = '', mac = '' } = record;
    const name = verdict === 'pass' ? 'pass' : 'fail';
    const argv = this.options.config.hooks[name];
    if (!argv || verdict === 'aborted') return;
    const env = {
      ...this.programs.env,
      ...{ FLASHLINE_VERDICT: verdict, FLASHLINE_SERIAL: serial, FLASHLINE_MAC: mac },
      ...{ FLASHLINE_SLOT: slot, FLASHLINE_PORT: port },
    };
    const result = await runProgram(argv, { ...this.programs, env, input: `${JSON.stringify(record)}\n` });
    const message = `the ${name} hook failed for ${serial || record.id} in slot ${slot}: ${describeEnding(argv[0], result)}`;
    this.setWarning(`hook ${name} ${slot}`, result.status === 0 ? undefined : { code: 'hook-failed', slot, message });
  }

  private async probeRecords(): Promise<boolean> {
    const { records, plan } = this.options;
    try {
      await records.sync();
      for (const { kind, message } of plan.identity ? await records.lowPools(plan.identity) : []) {
        this.setWarning(`pool ${kind}`, { code: 'pool-low', message });
      }
      this.setWarning('records-away', undefined);
      return true;
    } catch (error) {
      const message = `no unit starts until the records are back; finished ones are kept on disk (${messageOf(error)})`;
      if (!this.recordsAway) this.setWarning('records-away', { code: 'records-away', message });
      return false;
    }
  }
}
