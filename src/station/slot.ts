/** One slot: when it starts, what the operator may do, and what it shows. */
import { isBoard } from '../board/attached.js';
import { InputError, toFlashlineError } from '../core/errors.js';
import { isFullPass } from '../records/record.js';
import type { UsbDevice } from '../usb/bus.js';
import { devicesOn } from '../usb/watch.js';
import { adviceFor, reasonFor, WAITS, type Wait } from './advice.js';
import { Fixture } from './fixture.js';
import { type Line, summarize } from './line.js';
import { ASSUMED_OCCUPANCY, type Occupancy, SensedOccupancy, UsbOccupancy } from './occupancy.js';
import { reflectsOnSlot, SlotHistory } from './slot-history.js';
import type { SlotAction, SlotSnapshot, UnitSummary } from './snapshot.js';
import type { SlotConfig } from './station-file.js';
import { Turn, type TurnEnd } from './turn.js';

const PRESENCE_INTERVAL_MS = 250;
const PORT_RETRY_MS = 1000;
/** A board with no chip id that keeps restarting looks like another board each time, so it must not go on for ever. */
const MAX_SWAPS_IN_A_ROW = 2;

/** What the slot is doing. It goes from `idle` to `running` to `finishing`, in which the hook and the fixture run. */
type Phase =
  | { readonly kind: 'idle'; readonly blockedBy?: Wait | undefined; readonly notBeforeMs?: number }
  | { readonly kind: 'running'; readonly turn: Turn }
  | { readonly kind: 'finishing'; readonly blockedBy?: Wait | undefined };

/** What the operator has entered for the next turn. It is used up, or withdrawn, as a whole. */
interface OperatorInput {
  readonly label?: string | undefined;
  /** The label has waited together with a new board, so it is that board's. */
  readonly isLabelOfWaitingBoard?: boolean;
  /** A label that was refused because it has passed. The button starts the board with it all the same. */
  readonly passedLabel?: string | undefined;
  /** The button was pressed. `reflashOf` is the record of a pass that is to be repeated. */
  readonly request?: { readonly reflashOf?: string | undefined } | undefined;
}

/** What the operator sees. It is worked out from the phase, the input, the occupancy and the line, and never stored. */
type SlotState =
  | { readonly kind: 'empty' }
  | { readonly kind: 'waiting'; readonly for: Wait }
  | { readonly kind: 'running'; readonly turn: Turn }
  | { readonly kind: 'finished'; readonly unit: UnitSummary; readonly seenBefore: boolean };

export class Slot {
  private readonly fixture: Fixture;
  private readonly occupancy: Occupancy;
  /** Between units the slot has no power, so each unit starts by switching it on. */
  private readonly isOffBetweenUnits: boolean;
  private readonly history = new SlotHistory();
  private phase: Phase = { kind: 'idle' };
  private input: OperatorInput = {};
  /** When the presence command is next due, unless it is running. */
  private nextSenseMs: number | 'running' = 0;

  constructor(
    readonly config: SlotConfig,
    private readonly line: Line,
  ) {
    this.fixture = new Fixture(config, line.programs);
    this.isOffBetweenUnits =
      config.power !== undefined && (config.presence !== undefined || this.needsButton || this.needsScan);
    if (config.presence) this.occupancy = new SensedOccupancy();
    else this.occupancy = this.isOffBetweenUnits ? ASSUMED_OCCUPANCY : new UsbOccupancy();
  }

  get isBusy(): boolean {
    return this.phase.kind !== 'idle' || this.nextSenseMs === 'running';
  }

  /** The serial number that this slot is using or about to use. */
  get serial(): string | undefined {
    return (this.phase.kind === 'running' ? this.phase.turn.serial : undefined) ?? this.input.label;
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
    const { occupancy, line } = this;
    const before = [occupancy.hasBoard, occupancy.hasNewBoard, occupancy.wasEmptied].join();
    if (occupancy instanceof UsbOccupancy) occupancy.see(devices, nowMs);
    if (this.phase.kind !== 'running') {
      const isSenseDue = this.nextSenseMs !== 'running' && nowMs >= this.nextSenseMs && !line.isStopping;
      if (occupancy instanceof SensedOccupancy && isSenseDue) void this.sense(occupancy);
      if (!occupancy.hasBoard) this.phase = { ...this.phase, blockedBy: undefined };
      this.dropLabelOfRemovedBoard();
    }
    if (before !== [occupancy.hasBoard, occupancy.hasNewBoard, occupancy.wasEmptied].join()) line.emit();
    const mayStart = this.phase.kind === 'idle' && nowMs >= (this.phase.notBeforeMs ?? 0);
    if (mayStart && this.isDue() && line.reserveUnit()) void this.runTurn();
  }

  /** Does what the operator asks, if the slot accepts it now. A scan has been checked by the caller. */
  act(action: SlotAction, serial?: string): void {
    const { name } = this.config;
    const { actions, next } = this.snapshot();
    const { label } = this.input;
    if (action === 'scan' && actions.includes('clear')) {
      // Scanners often read one label twice.
      if (serial === label) return;
      throw new InputError('slot-not-ready', `slot ${name} has the label ${label} already`, {
        hint: `Scan ${serial} into its own slot. If ${label} is wrong, clear slot ${name} first.`,
      });
    }
    if (!actions.includes(action)) {
      throw new InputError('slot-not-ready', `slot ${name} does not take "${action}" now`, { hint: next });
    }
    // A running slot accepts nothing but an answer to its prompt.
    if (this.phase.kind === 'running') this.phase.turn.prompt?.answer(action);
    else this.input = this.inputAfter(action, serial);
    this.line.emit();
  }

  /** A finished board may be back, after a repair or a restart of the station. Only a look at it can tell. */
  offerCheckOf(passedLabel: string): void {
    const { state, actions } = this.snapshot();
    if (state !== 'waiting' || !actions.includes('scan')) return;
    this.input = { ...this.input, passedLabel };
    if (this.phase.kind !== 'running') this.phase = { ...this.phase, blockedBy: undefined };
    this.line.emit();
  }

  snapshot(): SlotSnapshot {
    const { name, port } = this.config;
    const state = this.state();
    const common = { name, port, serial: this.serial, actions: this.actionsIn(state), state: state.kind };
    switch (state.kind) {
      case 'running': {
        const { progress, prompt } = state.turn;
        const estimate = progress.read(this.line.lastPassTimes, this.line.bus.clock.nowMs());
        return { ...common, stage: progress.stage, ...estimate, next: prompt?.request ?? WAITS.running };
      }
      case 'waiting': {
        const unit = state.for === 'full' ? this.history.verdict?.unit : undefined;
        return { ...common, unit, passedLabel: this.input.passedLabel, next: WAITS[state.for] };
      }
      case 'finished':
        return {
          ...common,
          unit: state.unit,
          seenBefore: state.seenBefore,
          reason: reasonFor(state.unit),
          next: adviceFor(state.unit, state.seenBefore),
        };
      case 'empty':
        return { ...common, unit: this.history.verdict?.unit, next: WAITS.board };
    }
  }

  private state(): SlotState {
    if (this.phase.kind === 'running') return this.phase;
    const wait = this.phase.blockedBy ?? this.waitsFor();
    if (wait) return { kind: 'waiting', for: wait };
    const { verdict } = this.history;
    return verdict && !this.occupancy.wasEmptied ? { kind: 'finished', ...verdict } : { kind: 'empty' };
  }

  private actionsIn(state: SlotState): SlotAction[] {
    if (state.kind === 'running') return [...(state.turn.prompt?.answers ?? [])];
    if (this.line.isStopping) return [];
    const passed = state.kind === 'finished' && state.unit.verdict === 'pass';
    // The label is the next board's, and the button would give it to this one.
    if (state.kind === 'finished' && this.input.label !== undefined) return ['clear'];
    const labelAction: SlotAction = this.input.label === undefined ? 'scan' : 'clear';
    return [...(this.needsScan ? [labelAction] : []), 'press', ...(passed ? (['reflash'] as const) : [])];
  }

  /** What keeps a board, or a request, from starting. A verdict is never shown beside a board that may be new. */
  private waitsFor(): Wait | undefined {
    const { request, label, passedLabel } = this.input;
    const isNew = this.occupancy.hasNewBoard && (this.occupancy !== ASSUMED_OCCUPANCY || !this.history.verdict);
    if (!isNew && !request && passedLabel === undefined && (label === undefined || this.holdsRejectedBoard()))
      return undefined;
    if (this.line.isFull) return 'full';
    if (this.line.recordsAway) return 'records';
    if (this.needsScan && label === undefined) return passedLabel === undefined ? 'scan' : 'passed-label';
    if (this.needsButton && !request) return 'button';
    return this.isDue() ? 'running' : 'nextBoard';
  }

  /** The last board did not pass, and was not seen to leave. The next one's label must not take that off the screen. */
  private holdsRejectedBoard(): boolean {
    const unit = this.history.verdict?.unit;
    const mayBeIn = this.occupancy !== ASSUMED_OCCUPANCY && !this.occupancy.wasEmptied;
    return unit !== undefined && !isFullPass(unit) && mayBeIn;
  }

  private isDue(): boolean {
    const { occupancy, input, config } = this;
    if (this.needsScan && input.label === undefined) return false;
    // With a power switch, a board that has left USB can be brought back.
    if (input.request) return occupancy.hasBoard || (config.power !== undefined && !config.presence);
    return occupancy.hasNewBoard && !this.needsButton;
  }

  private inputAfter(action: SlotAction, serial: string | undefined): OperatorInput {
    const unit = this.history.verdict?.unit;
    if (action === 'clear') return {};
    const lastLabel = this.needsScan ? unit?.serial : undefined;
    if (action === 'reflash') return { request: { reflashOf: unit?.id }, label: lastLabel };
    const { passedLabel, label = passedLabel } = this.input;
    if (action !== 'scan') return { ...this.input, label, passedLabel: undefined, request: {} };
    // The board has had a turn, in which it was only turned away.
    const wasTurnedAway = this.phase.kind !== 'running' && this.phase.blockedBy === 'wrong-label';
    if (wasTurnedAway || (passedLabel !== undefined && !this.occupancy.hasNewBoard))
      return { label: serial, request: {} };
    // The next board's label may be scanned while the last board is still in. Only its own label starts that again.
    const isRetry = unit?.verdict !== 'pass' && (unit?.serial === serial || unit?.cause === 'identity-conflict');
    return { label: serial, request: isRetry && !this.needsButton ? {} : this.input.request };
  }

  /** Otherwise the next board would get the label of one that was taken out before it started. */
  private dropLabelOfRemovedBoard(): void {
    const { input, occupancy } = this;
    const wasRemoved = (input.isLabelOfWaitingBoard || input.passedLabel !== undefined) && !occupancy.hasBoard;
    this.input = wasRemoved
      ? {}
      : { ...input, isLabelOfWaitingBoard: input.label !== undefined && occupancy.hasNewBoard };
    if (wasRemoved) this.line.emit();
  }

  private async sense(occupancy: SensedOccupancy): Promise<void> {
    const hadBoard = occupancy.hasBoard;
    this.nextSenseMs = 'running';
    await this.warnOnFailure('presence', async () =>
      occupancy.sense(await this.fixture.holdsBoard(this.line.options.signal)),
    );
    this.nextSenseMs = this.line.bus.clock.nowMs() + PRESENCE_INTERVAL_MS;
    if (hadBoard !== occupancy.hasBoard) this.line.emit();
  }

  private async warnOnFailure(what: string, command: () => Promise<void>): Promise<void> {
    const slot = this.config.name;
    const error = await command().then(() => undefined, toFlashlineError);
    if (this.line.options.signal.aborted && what === 'presence') return;
    this.line.setWarning(`${what} ${slot}`, error && { code: 'fixture-command', slot, message: error.message });
  }

  /** Takes the slot through `running` and `finishing`, and back to `idle`. */
  private async runTurn(): Promise<void> {
    const { line, config, history } = this;
    const { request, label } = this.input;
    let retryAtMs = 0;
    try {
      const turn = new Turn(line, config, this.fixture, {
        previous: history.previous,
        restarts: history.restarts,
        scanned: label,
        isInsertionConfirmed: request !== undefined || label !== undefined || this.occupancy.confirmsInsertion,
        reflashOf: request?.reflashOf,
        cyclesPower: this.isOffBetweenUnits || (config.power !== undefined && request !== undefined),
      });
      this.phase = { kind: 'running', turn };
      line.emit();
      const end = await turn.run();
      const needsOperator = end.kind !== 'unit' && end.kind !== 'finished' && end.kind !== 'records-away';
      this.phase = { kind: 'finishing', blockedBy: needsOperator ? end.kind : undefined };
      if (end.kind !== 'unit') line.releaseUnit();
      if (end.kind === 'port-taken') retryAtMs = line.bus.clock.nowMs() + PORT_RETRY_MS;
      else if (end.kind !== 'records-away') await this.finish(end);
    } catch (error) {
      line.fatalError ??= toFlashlineError(error);
    }
    const blockedBy = this.phase.kind === 'finishing' ? this.phase.blockedBy : undefined;
    this.phase = { kind: 'idle', blockedBy, notBeforeMs: retryAtMs };
    line.emit();
  }

  private async finish(end: TurnEnd): Promise<void> {
    const { line, occupancy, history } = this;
    const { label, request = {} } = this.input;
    const cause = end.kind === 'unit' ? end.record.cause : undefined;
    // Without records nothing was written, through no fault of the board's: it starts again when they are back.
    this.input = cause === 'records-unavailable' ? { label, request } : {};
    history.add(end);
    // A lost board's port was empty when the unit gave up, so whatever is on it has arrived since.
    const handled = cause === 'board-lost' ? [] : devicesOn(line.bus, this.config.port).filter(isBoard);
    occupancy.endTurn(handled, line.bus.clock.nowMs(), end.kind === 'unit' && !end.admission);
    // A board that has taken the place of the unit's is still due its own turn.
    if (cause === 'board-changed' && history.swapsInARow <= MAX_SWAPS_IN_A_ROW) occupancy.markSwapped();
    if (end.kind === 'unit' && reflectsOnSlot(end.record)) this.warnOfFailures(cause);
    if (end.kind === 'unit') line.recordUnit(summarize(end.record), end.outcome);
    line.emit();
    await Promise.all([
      this.warnOnFailure('rest', () => this.prepareForBoard()),
      end.kind === 'unit' && line.runHook(end.record),
      end.kind === 'unit' && !line.options.signal.aborted && line.checkRecords(),
    ]);
  }

  private warnOfFailures(cause = ''): void {
    const slot = this.config.name;
    const count = this.history.failuresInARow;
    const message = `${count} units in a row did not pass in slot ${slot}, the last with ${cause}: check its cable, contacts and power`;
    const isSuspect = count >= this.line.options.config.warnAfterFailures;
    this.line.setWarning(`failing ${slot}`, isSuspect ? { code: 'fixture-failing', slot, message } : undefined);
  }
}
