/** One board's turn in a slot: takes the port, readies the fixture, and runs the job if the board is admitted. */

import { childController } from '../core/abort.js';
import { sleep } from '../core/clock.js';
import type { ErrorCode } from '../core/error-codes.js';
import { FlashlineError, RunError } from '../core/errors.js';
import type { UnitEvent } from '../job/events.js';
import { runUnit } from '../job/run.js';
import { type BoardIdentity, type Look, POWER_CYCLE_REQUEST, type UnitOutcome } from '../job/unit-options.js';
import type { UnitRecord } from '../records/record.js';
import { type Admission, type AdmissionContext, admit } from './admission.js';
import type { Fixture } from './fixture.js';
import type { Line } from './line.js';
import { UnitProgress } from './progress.js';
import type { SlotAction } from './snapshot.js';
import type { SlotConfig } from './station-file.js';

/** How long a prompt waits for the operator. */
const PROMPT_TIMEOUT_MS = 3_600_000;
/** A double click, or a barcode that is read twice, must not answer the next question. */
const BETWEEN_QUESTIONS_MS = 700;

/** Why this turn is taken, and what came before it. */
export interface TurnStart extends AdmissionContext {
  /** The fixture restarts the board in its boot ROM first. */
  readonly cyclesPower: boolean;
}

export type TurnEnd =
  | {
      readonly kind: 'unit';
      readonly outcome: UnitOutcome;
      readonly record: UnitRecord;
      /** Undefined unless it got as far as asking the board who it is. */
      readonly admission: Extract<Admission, { kind: 'flash' }> | undefined;
    }
  | Exclude<Admission, { kind: 'flash' }>
  /** The board was not touched. */
  | { readonly kind: 'port-taken' | 'records-away' | 'fixture' };

export class Turn {
  readonly progress: UnitProgress;
  serial: string | undefined;
  prompt:
    | { readonly request: string; readonly answers: readonly SlotAction[]; answer(action: SlotAction): void }
    | undefined;
  private hasAsked = false;
  private admission: Admission | undefined;

  constructor(
    private readonly line: Line,
    private readonly slot: SlotConfig,
    private readonly fixture: Fixture,
    private readonly start: TurnStart,
  ) {
    this.progress = new UnitProgress(line.options.plan.stages, line.bus.clock.nowMs());
  }

  async run(): Promise<TurnEnd> {
    const release = await this.line.bus.reserve(this.slot.port);
    if (!release) return { kind: 'port-taken' };
    try {
      if (!(await this.line.checkRecords())) return { kind: 'records-away' };
      if (this.start.cyclesPower && !(await this.restartInRom())) return { kind: 'fixture' };
      return this.endOf(await this.runJob());
    } finally {
      release();
    }
  }

  private async restartInRom(): Promise<boolean> {
    const { signal } = this.line.options;
    const slot = this.slot.name;
    try {
      await this.fixture.restart('download', signal);
      this.line.setWarning(`start ${slot}`, undefined);
      return true;
    } catch (error) {
      if (error instanceof FlashlineError) {
        this.line.setWarning(`start ${slot}`, { code: 'fixture-command', slot, message: error.message });
      }
      return false;
    }
  }

  private runJob(): Promise<UnitOutcome> {
    const { line, slot } = this;
    const { plan, records, signal, waitMs, surroundings } = line.options;
    return runUnit(plan, {
      place: { kind: 'usb', bus: line.bus, port: slot.port },
      signal,
      waitMs,
      records,
      station: line.name,
      slot: slot.name,
      scannedSerial: this.start.scanned,
      shell: slot.shell,
      soundCard: slot.soundCard,
      onEvent: (event) => this.follow(event),
      admit: (board, look) => this.admit(board, look),
      fixtureBoot: slot.power && (() => this.fixture.restart('normal', signal)),
      askOperator: (request) => this.confirm(request, signal),
      ask: (question, withdrawn) => this.ask(question, withdrawn),
      cyclePower: () =>
        slot.power ? this.fixture.restart('download', signal) : this.confirm(POWER_CYCLE_REQUEST, signal),
      ...surroundings?.(slot.port),
    });
  }

  private endOf(outcome: UnitOutcome): TurnEnd {
    const { admission } = this;
    if (admission && admission.kind !== 'flash') return admission;
    const { record, result } = outcome;
    const { code = 'record-lost', message = 'the unit has no record', hint = '' } = result.error ?? {};
    // Every further board would end in the same way.
    if (!record) throw new RunError(code as ErrorCode, message, { hint });
    if (code === 'identity-exhausted' || code === 'image-changed')
      this.line.fatalError ??= new RunError(code, message, { hint });
    return { kind: 'unit', outcome, record, admission };
  }

  private follow(event: UnitEvent): void {
    this.progress.follow(event, this.line.bus.clock.nowMs());
    if (event.kind === 'identified') this.serial = event.serial;
    this.line.emit();
  }

  private async admit(board: BoardIdentity, look: Look): Promise<boolean> {
    const { plan, records } = this.line.options;
    this.admission = await admit(plan, records, board, look, this.start);
    return this.admission.kind === 'flash';
  }

  private async confirm(request: string, signal: AbortSignal): Promise<void> {
    if (await this.waitForAnswer(request, ['confirm'], signal)) return;
    const hint = 'Run the unit again.';
    throw new RunError('operator-timeout', `nobody confirmed within an hour: ${request}`, { hint });
  }

  private async ask(question: string, signal: AbortSignal): Promise<boolean | undefined> {
    if (this.hasAsked) await sleep(this.line.bus.clock, BETWEEN_QUESTIONS_MS, signal);
    this.hasAsked = true;
    const answer = await this.waitForAnswer(question, ['yes', 'no'], signal);
    return answer && answer === 'yes';
  }

  private async waitForAnswer(
    request: string,
    answers: readonly SlotAction[],
    signal: AbortSignal,
  ): Promise<SlotAction | undefined> {
    signal.throwIfAborted();
    const waiting = childController(signal);
    let given: SlotAction | undefined;
    const answer = (action: SlotAction): void => {
      given = action;
      waiting.abort();
    };
    waiting.signal.addEventListener('abort', () => (this.prompt = undefined));
    this.prompt = { request, answers, answer };
    this.line.emit();
    await sleep(this.line.bus.clock, PROMPT_TIMEOUT_MS, waiting.signal).catch(() => signal.throwIfAborted());
    waiting.abort();
    return given;
  }
}
