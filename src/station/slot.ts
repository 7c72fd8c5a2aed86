/** One slot: when it starts, what the operator may do, and what it shows. */
import { InputError, toFlashlineError } from '../core/errors.js';
import type { UnitRecord } from '../records/record.js';
import type { UsbDevice } from '../usb/bus.js';
import { adviceFor, WAITS, type Wait } from './advice.js';
import { Fixture } from './fixture.js';
import { type Line, summarize } from './line.js';
import { ASSUMED_OCCUPANCY, type Occupancy, SensedOccupancy, UsbOccupancy } from './occupancy.js';
import type { SlotAction, SlotSnapshot, UnitSummary } from './snapshot.js';
import type { SlotConfig } from './station-file.js';
import { Turn, type TurnEnd } from './turn.js';

const PRESENCE_INTERVAL_MS = 250;
const PORT_RETRY_MS = 1000;
/** A board with no chip id that keeps restarting looks like another board each time, so it must not go on for ever. */
const MAX_SWAPS_IN_A_ROW = 2;

/** What the operator has asked for, until it starts. */
interface Request {
  readonly reflashOf?: string | undefined;
}

export class Slot {
  private readonly fixture: Fixture;
  private readonly occupancy: Occupancy;
  /** Between units the slot has no power, so each unit starts by switching it on. */
  private readonly isOffBetweenUnits: boolean;
  private work: Promise<void> | undefined;
  private sensing: Promise<void> | undefined;
  private nextSenseMs = 0;
  private nextStartMs = 0;
  private turn: Turn | undefined;
  private request: Request | undefined;
  private scanned: string | undefined;
  /** The scan is waiting together with a new board, so it is that board's label. */
  private isScanOfWaitingBoard = false;
  private shown: { readonly unit: UnitSummary; readonly seenBefore: boolean } | undefined;
  private held: Wait | undefined;
  private previous: UnitRecord | undefined;
  private restarts = 0;
  private swapsInARow = 0;
  private failures = 0;

  constructor(
    readonly config: SlotConfig,
    private readonly line: Line,
    /** The boards on its port, now. */
    private readonly devices: () => UsbDevice[],
  ) {
    this.fixture = new Fixture(config, line.programs);
    this.isOffBetweenUnits =
      config.power !== undefined && (config.presence !== undefined || this.needsButton || this.needsScan);
    if (config.presence) this.occupancy = new SensedOccupancy();
    else this.occupancy = this.isOffBetweenUnits ? ASSUMED_OCCUPANCY : new UsbOccupancy();
  }

  get isBusy(): boolean {
    return this.work !== undefined || this.sensing !== undefined;
  }

  /** The serial number that this slot is using or about to use. */
  get serial(): string | undefined {
    return this.turn?.serial ?? this.scanned;
  }

  private get needsButton(): boolean {
    return this.line.options.config.start === 'button';
  }

  private get needsScan(): boolean {
    return this.line.options.plan.identity?.scans === true;
  }

  /** Puts the fixture in its state between units. */
  prepareForBoard(): Promise<void> {
    return this.fixture.prepareForBoard(this.isOffBetweenUnits ? 'off' : 'on');
  }

  /** Looks at the slot, whose port has `devices`, and starts a unit if one is due. */
  tick(devices: readonly UsbDevice[], nowMs: number): void {
    const { occupancy } = this;
    const before = [occupancy.hasBoard, occupancy.hasNewBoard, occupancy.wasEmptied].join();
    if (occupancy instanceof UsbOccupancy) occupancy.see(devices, nowMs);
    if (occupancy instanceof SensedOccupancy && !this.turn && !this.line.isStopping && nowMs >= this.nextSenseMs) {
      this.sensing ??= this.sense(occupancy);
    }
    if (!occupancy.hasBoard) this.held = undefined;
    this.dropScanOfRemovedBoard();
    if (before !== [occupancy.hasBoard, occupancy.hasNewBoard, occupancy.wasEmptied].join()) this.line.emit();
    if (this.work || nowMs < this.nextStartMs || !this.isDue() || !this.line.reserveUnit()) return;
    this.work = this.runTurn()
      .catch((error) => {
        this.line.fatalError ??= toFlashlineError(error);
      })
      .finally(() => {
        this.work = undefined;
        this.line.emit();
      });
  }

  /** Does what the operator asks, if the slot accepts it now. A scan has been checked by the caller. */
  act(action: SlotAction, serial?: string): void {
    if (action === 'scan' && this.actions().includes('clear')) {
      // Scanners often read one label twice.
      if (serial === this.scanned) return;
      const { name } = this.config;
      throw new InputError('slot-not-ready', `slot ${name} has the label ${this.scanned} already`, {
        hint: `Scan ${serial} into its own slot. If ${this.scanned} is wrong, clear slot ${name} first.`,
      });
    }
    if (!this.actions().includes(action)) {
      throw new InputError('slot-not-ready', `slot ${this.config.name} does not take "${action}" now`, {
        hint: this.snapshot().next,
      });
    }
    if (action === 'confirm') this.turn?.prompt?.confirm();
    else if (action === 'scan') this.takeScan(serial);
    else if (action === 'clear') this.dropScan();
    else {
      const { unit } = this.shown ?? {};
      this.request = { reflashOf: action === 'reflash' ? unit?.id : undefined };
      if (action === 'reflash' && this.needsScan) this.scanned = unit?.serial;
    }
    this.line.emit();
  }

  snapshot(): SlotSnapshot {
    const { name, port } = this.config;
    const common = { name, port, serial: this.serial, actions: this.actions() };
    if (this.turn) {
      const { progress, prompt } = this.turn;
      const far = progress.read(this.line.lastPassTimes, this.line.bus.clock.nowMs());
      return { ...common, state: 'running', stage: progress.stage, ...far, next: prompt?.request ?? WAITS.running };
    }
    const wait = this.waitsFor();
    if (wait) return { ...common, state: 'waiting', next: WAITS[wait] };
    if (this.shown && !this.occupancy.wasEmptied) {
      return { ...common, state: 'finished', ...this.shown, next: adviceFor(this.shown.unit, this.shown.seenBefore) };
    }
    return { ...common, state: 'empty', unit: this.shown?.unit, next: WAITS.board };
  }

  private actions(): SlotAction[] {
    if (this.turn) return this.turn.prompt ? ['confirm'] : [];
    if (this.line.isStopping) return [];
    const passed = this.shown?.unit.verdict === 'pass' && this.showsVerdict();
    const labelAction: SlotAction = this.scanned === undefined ? 'scan' : 'clear';
    return [...(this.needsScan ? [labelAction] : []), 'press', ...(passed ? (['reflash'] as const) : [])];
  }

  private showsVerdict(): boolean {
    return this.waitsFor() === undefined && !this.occupancy.wasEmptied;
  }

  /** What keeps a board, or a request, from starting. A verdict is never shown beside a board that may be new. */
  private waitsFor(): Wait | undefined {
    const { occupancy, request, scanned } = this;
    const isNew = occupancy.hasNewBoard && (occupancy !== ASSUMED_OCCUPANCY || !this.shown);
    if (this.held) return this.held;
    if (!isNew && !request && scanned === undefined) return undefined;
    if (this.line.isFull) return 'full';
    if (this.line.recordsAway) return 'records';
    if (this.needsScan && scanned === undefined) return 'scan';
    if (this.needsButton && !request) return 'button';
    return this.isDue() ? 'running' : 'nextBoard';
  }

  private isDue(): boolean {
    const { occupancy, request, config } = this;
    if (this.needsScan && this.scanned === undefined) return false;
    // With a power switch, a board that has left USB can be brought back.
    if (request) return occupancy.hasBoard || (config.power !== undefined && !config.presence);
    return occupancy.hasNewBoard && !this.needsButton;
  }

  /** The next board's label may be scanned while the last board is still in. Only its own label starts that again. */
  private takeScan(serial: string | undefined): void {
    const unit = this.shown?.unit;
    const isRetry = unit?.verdict !== 'pass' && (unit?.serial === serial || unit?.cause === 'identity-conflict');
    if (isRetry && !this.needsButton) this.request = {};
    this.scanned = serial;
  }

  /** Forgets the scan, and whatever was asked for along with it. */
  private dropScan(): void {
    this.scanned = undefined;
    this.request = undefined;
    this.isScanOfWaitingBoard = false;
  }

  /** Otherwise the next board would get the label of one that was taken out before it started. */
  private dropScanOfRemovedBoard(): void {
    if (this.turn) return;
    if (this.isScanOfWaitingBoard && !this.occupancy.hasBoard) {
      this.dropScan();
      this.line.emit();
    }
    this.isScanOfWaitingBoard = this.scanned !== undefined && this.occupancy.hasNewBoard;
  }

  private async sense(occupancy: SensedOccupancy): Promise<void> {
    const hadBoard = occupancy.hasBoard;
    await this.warnOnFailure('presence', async () =>
      occupancy.sense(await this.fixture.holdsBoard(this.line.options.signal)),
    );
    this.nextSenseMs = this.line.bus.clock.nowMs() + PRESENCE_INTERVAL_MS;
    this.sensing = undefined;
    if (hadBoard !== occupancy.hasBoard) this.line.emit();
  }

  private async warnOnFailure(what: string, command: () => Promise<void>): Promise<void> {
    const slot = this.config.name;
    const error = await command().then(() => undefined, toFlashlineError);
    if (this.line.options.signal.aborted && what === 'presence') return;
    this.line.setWarning(`${what} ${slot}`, error && { code: 'fixture-command', slot, message: error.message });
  }

  private async runTurn(): Promise<void> {
    const { line, config, occupancy, request, scanned, previous, restarts } = this;
    const turn = new Turn(line, config, this.fixture, {
      previous,
      restarts,
      scanned,
      isInsertionConfirmed: request !== undefined || scanned !== undefined || occupancy.confirmsInsertion,
      reflashOf: request?.reflashOf,
      cyclesPower: this.isOffBetweenUnits || (config.power !== undefined && request !== undefined),
    });
    this.turn = turn;
    line.emit();
    const end = await turn.run().finally(() => {
      this.turn = undefined;
    });
    this.held = end.kind === 'unit' || end.kind === 'finished' || end.kind === 'records-away' ? undefined : end.kind;
    if (end.kind !== 'unit') line.releaseUnit();
    if (end.kind === 'port-taken') this.nextStartMs = line.bus.clock.nowMs() + PORT_RETRY_MS;
    if (end.kind === 'port-taken' || end.kind === 'records-away') return;

    this.dropScan();
    this.markServed(end);
    this.show(end);
    if (end.kind === 'unit' && end.record.cause === 'records-unavailable') {
      // Nothing was written, and it was no fault of the board's: it starts again when the records are back.
      this.request = request ?? {};
      this.scanned = scanned;
    }
    line.emit();
    await Promise.all([
      this.warnOnFailure('rest', () => this.prepareForBoard()),
      end.kind === 'unit' && line.runHook(end.record),
      end.kind === 'unit' && !line.options.signal.aborted && line.checkRecords(),
    ]);
  }

  /** Tells the occupancy that the turn is over. A board that has taken the place of the unit's is still due its own. */
  private markServed(end: TurnEnd): void {
    const cause = end.kind === 'unit' ? end.record.cause : undefined;
    // The port was empty when the unit gave up, so whatever is on it has arrived since.
    const served = cause === 'board-lost' ? [] : this.devices();
    this.occupancy.endTurn(served, this.line.bus.clock.nowMs(), end.kind === 'unit' && !end.wasIdentified);
    this.swapsInARow = cause === 'board-changed' ? this.swapsInARow + 1 : 0;
    if (cause === 'board-changed' && this.swapsInARow <= MAX_SWAPS_IN_A_ROW) this.occupancy.markSwapped();
  }

  private show(end: TurnEnd): void {
    this.shown = end.kind === 'finished' ? { unit: summarize(end.record), seenBefore: true } : undefined;
    if (end.kind !== 'unit') return;
    const unit = summarize(end.record);
    this.shown = { unit, seenBefore: false };
    if (end.wasIdentified) {
      this.previous = end.record;
      this.restarts = end.isRestart ? this.restarts + 1 : 0;
    }
    this.watchFailures(unit);
    this.line.recordUnit(unit, end.outcome);
  }

  private watchFailures({ verdict, cause = '' }: UnitSummary): void {
    if (verdict === 'aborted' || /^(records?|identity|scan)-/.test(cause)) return;
    this.failures = verdict === 'pass' ? 0 : this.failures + 1;
    const slot = this.config.name;
    const message = `${this.failures} units in a row did not pass in slot ${slot}, the last with ${cause}: check its cable, contacts and power`;
    const isSuspect = this.failures >= this.line.options.config.warnAfterFailures;
    this.line.setWarning(`failing ${slot}`, isSuspect ? { code: 'fixture-failing', slot, message } : undefined);
  }
}
