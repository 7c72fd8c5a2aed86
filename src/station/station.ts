/** A production line: runs the job on every board that turns up in a slot, until it is stopped. */
import { setMaxListeners } from 'node:events';
import { isBoard } from '../board/attached.js';
import { sleep } from '../core/clock.js';
import { type FlashlineError, InputError } from '../core/errors.js';
import { suggest } from '../core/suggest.js';
import type { UnitRecord } from '../records/record.js';
import type { UsbDevice } from '../usb/bus.js';
import { passOfLabel } from './admission.js';
import { Line, type StationOptions } from './line.js';
import { SCAN_INTERVAL_MS } from './ports.js';
import { Slot } from './slot.js';
import type { SlotAction, StationEvent, StationSnapshot, StationView } from './snapshot.js';
import type { SlotConfig } from './station-file.js';

const RECORDS_RETRY_MS = 2000;
/** Such as 1-2.3. The numbers are short, which tells it from a serial number such as 2026-1001. */
const USB_PORT = /^[1-9]\d?-[1-9]\d?(\.[1-9]\d?)*$/;

/** How a station ended. */
export interface StationEnd {
  /** The highest of its units', or that of `error`. */
  readonly exitStatus: number;
  /** What stopped it, unless that was its signal or its count of units. */
  readonly error?: FlashlineError | undefined;
}

export class Station implements StationView {
  private readonly line: Line;
  private readonly slots: Slot[];
  private readonly startedAt = new Date().toISOString();
  private hasStopped = false;
  private nextRecordsTryMs = 0;

  constructor(options: StationOptions) {
    this.line = new Line(options);
    // Every transfer of every slot listens to it.
    setMaxListeners(0, options.signal);
    this.slots = (options.config.slots ?? []).map((config) => new Slot(config, this.line));
  }

  /** Resolves once the last unit and its hook have ended. Rejects if a fixture cannot be made ready at the start. */
  async run(): Promise<StationEnd> {
    const { line, slots } = this;
    this.warnOfSharedShell();
    try {
      await Promise.all([line.checkRecords(), ...slots.map((slot) => slot.prepareForBoard())]);
      while (!line.isStopping || slots.some((slot) => slot.isBusy)) {
        this.tick();
        await sleep(line.bus.clock, SCAN_INTERVAL_MS);
      }
      if (!line.recordsAway) await line.figures.settle();
    } finally {
      this.hasStopped = true;
      line.emit();
    }
    return { exitStatus: Math.max(line.exitStatus, line.fatalError?.exitStatus ?? 0), error: line.fatalError };
  }

  snapshot(): StationSnapshot {
    const { line } = this;
    const running = line.isStopping ? 'stopping' : 'running';
    return {
      station: line.name,
      recipe: line.options.plan.recipe.name,
      state: this.hasStopped ? 'stopped' : running,
      ending: line.ending,
      startedAt: this.startedAt,
      scans: line.options.plan.identity?.scans === true,
      slots: this.slots.map((slot) => slot.snapshot()),
      counters: line.counter.read(line.bus.clock.nowMs()),
      figures: line.recordsAway ? undefined : line.figures.latest,
      warnings: [...line.warnings.values()],
    };
  }

  subscribe(listener: (event: StationEvent) => void): () => void {
    this.line.listeners.add(listener);
    return () => this.line.listeners.delete(listener);
  }

  async scan(name: string, text: string): Promise<void> {
    const slot = this.slotNamed(name);
    if (this.isSlotName(text.trim())) {
      throw new InputError('scan-invalid', `${text.trim()} is a slot's name, not a serial number`, {
        hint: `Slot ${slot.config.name} takes the label of its own board only.`,
      });
    }
    const rule = this.line.options.plan.identity?.serial;
    const serial = rule && 'parseScan' in rule ? rule.parseScan(text) : text;
    const pass = slot.snapshot().actions.includes('scan') ? await this.passOf(serial) : undefined;
    if (pass) {
      slot.offerCheckOf(serial);
      throw new InputError('scan-invalid', `${serial} has passed already, in slot ${pass.slot} of ${pass.station}`, {
        hint: 'If it is on a new board, two boards have that label: set this one aside.',
      });
    }
    const rival = this.slots.find((other) => other !== slot && other.serial?.toUpperCase() === serial.toUpperCase());
    if (rival) {
      throw new InputError('scan-invalid', `${serial} is in slot ${rival.config.name} already`, {
        hint: "Scan the label of this slot's own board.",
      });
    }
    slot.act('scan', serial);
  }

  act(name: string, action: Exclude<SlotAction, 'scan'>): void {
    this.slotNamed(name).act(action);
  }

  /** Without the records a label is taken as it is. It is checked again before anything is written. */
  private async passOf(label: string): Promise<UnitRecord | undefined> {
    const { plan, records } = this.line.options;
    return this.line.recordsAway ? undefined : passOfLabel(plan, records, label).catch(() => undefined);
  }

  private findSlot(name: string): Slot | undefined {
    return this.slots.find(({ config }) => config.name.toLowerCase() === name.toLowerCase());
  }

  /** Without a list of slots, any port is one, even if no board has shown on it yet. */
  private isSlotName(text: string): boolean {
    return this.findSlot(text) !== undefined || (!this.line.options.config.slots && USB_PORT.test(text));
  }

  private slotNamed(name: string): Slot {
    const slot = this.findSlot(name);
    if (slot) return slot;
    const names = this.slots.map(({ config }) => config.name);
    throw new InputError('slot-unknown', `there is no slot "${name.slice(0, 64)}"`, {
      hint: suggest(name.slice(0, 64), names),
    });
  }

  private boardsIn({ port }: SlotConfig, boards: readonly UsbDevice[]): UsbDevice[] {
    // Asking for a twin reads the system's files.
    const twin = boards.length > 0 ? this.line.bus.twinOf(port) : undefined;
    return boards.filter((device) => device.port === port || device.port === twin);
  }

  private tick(): void {
    const { line, slots } = this;
    const nowMs = line.bus.clock.nowMs();
    const boards = line.bus.list().filter(isBoard);
    if (!line.options.config.slots) this.adoptPorts(boards);
    for (const slot of slots) slot.tick(this.boardsIn(slot.config, boards), nowMs);
    if (!line.recordsAway) line.figures.refreshIfDue(nowMs);
    if (line.recordsAway && !line.isStopping && nowMs >= this.nextRecordsTryMs) {
      this.nextRecordsTryMs = nowMs + RECORDS_RETRY_MS;
      void line.checkRecords();
    }
  }

  /** Without a list of slots, a port becomes one when a board first shows on it. */
  private adoptPorts(boards: readonly UsbDevice[]): void {
    const { line, slots } = this;
    const isSlot = (port: string | undefined): boolean => slots.some(({ config }) => config.port === port);
    for (const { port } of boards) {
      if (isSlot(port) || isSlot(line.bus.twinOf(port))) continue;
      slots.push(new Slot({ name: port, port }, line));
      slots.sort((a, b) => a.config.port.localeCompare(b.config.port, 'en', { numeric: true }));
      this.warnOfSharedShell();
      line.emit();
    }
  }

  private warnOfSharedShell(): void {
    const { plan, config, sharesShell = !config.slots } = this.line.options;
    if (!sharesShell || this.slots.length < 2 || !plan.recipe.shell || !plan.stages.includes('boot')) return;
    const message = "every slot uses the recipe's one shell: give each its own in a station file";
    this.line.setWarning('shell', { code: 'shell-shared', message });
  }
}
