/** A board from one reset to the next: its RAM, its timers, and the guard that all of its code runs under. */
import type { Clock } from '../core/clock.js';
import { FlashlineError } from '../core/errors.js';
import type { UsbStage } from './board-faults.js';
import type { Emmc } from './emmc/emmc.js';
import type { FaultSet } from './faults.js';
import type { Fuses } from './fuses.js';
import { Halt, type HaltEffect } from './halt.js';
import { SparseRam } from './ram.js';
import type { Chip, Uart } from './rom-contract.js';
import type { SerialLine } from './serial-line.js';
import type { Timeline } from './timing.js';
import type { Hardware } from './uboot/hardware.js';
import type { Connector } from './usb/connector.js';
import type { Gadget } from './usb/gadget.js';

const SLOW_FASTBOOT_MS = 30_000;

/** What outlasts a reset. */
export interface BoardParts {
  readonly chip: Chip;
  readonly chipId: string;
  readonly emmc: Emmc;
  readonly fuses: Fuses;
  readonly faults: FaultSet;
  readonly timeline: Timeline;
  readonly connector: Connector;
  readonly line: SerialLine;
  violation(text: string): void;
  sawCommand(text: string): void;
  halted(effect: HaltEffect): void;
}

export class Session {
  readonly ram: SparseRam;
  private readonly timers = new Set<() => void>();
  private isOver = false;

  constructor(
    private readonly parts: BoardParts,
    private readonly clock: Clock,
  ) {
    this.ram = new SparseRam(parts.violation);
    // Work that the reset cut short is not waited for.
    parts.timeline.busyUntilMs = clock.nowMs();
    parts.fuses.connect(this.ram);
  }

  /** Runs the board's code, unless the session is over. */
  guard<T>(code: () => T): T | undefined {
    if (this.isOver) return undefined;
    try {
      return code();
    } catch (error) {
      // The disk under the image files can fill up. That stops this board, and not the others.
      if (error instanceof FlashlineError) this.parts.violation(error.message);
      else if (!(error instanceof Halt)) throw error;
      this.halt(error instanceof Halt ? error.effect : { kind: 'hang' });
      return undefined;
    }
  }

  halt(effect: HaltEffect): void {
    if (!this.isOver) this.parts.halted(effect);
  }

  end(): void {
    this.isOver = true;
    this.parts.line.receiver = undefined;
    this.cancelTimers();
  }

  /** The program that set them no longer runs. */
  cancelTimers(): void {
    for (const cancel of this.timers) cancel();
    this.timers.clear();
  }

  /** The board as the program of `stage` sees it. */
  hardware(stage: UsbStage): Hardware & { readonly faults: FaultSet } {
    const { chip, chipId, emmc, fuses, faults, timeline, connector, violation, sawCommand } = this.parts;
    return {
      ...{ chip, chipId, emmc, fuses, faults, timeline, violation, sawCommand },
      ram: this.ram,
      clock: { nowMs: () => this.clock.nowMs(), after: (ms, action) => this.after(ms, action) },
      uart: this.uart(),
      plug: (gadget) => this.guard(() => this.plug(gadget, stage)),
      unplug: () => this.guard(() => connector.unplug()),
      breakTransfer: () => connector.breakTransfer(),
    };
  }

  private plug(gadget: Gadget, stage: UsbStage): void {
    const { connector, faults, timeline } = this.parts;
    const slow = stage === 'fastboot' ? faults.strike('slow-fastboot') : undefined;
    const delayMs = slow ? (slow.ms ?? SLOW_FASTBOOT_MS) : timeline.timing.enumerateMs;
    connector.plug({ gadget, stage, guard: (code) => this.guard(code) }, delayMs);
  }

  private after(ms: number, action: () => void): () => void {
    if (this.isOver) return () => undefined;
    const stop = this.clock.after(ms, () => {
      this.timers.delete(stop);
      this.parts.timeline.idleUntil(this.clock.nowMs());
      this.guard(action);
    });
    this.timers.add(stop);
    return () => {
      this.timers.delete(stop);
      stop();
    };
  }

  private uart(): Uart {
    const { line } = this.parts;
    return {
      write: (data) => this.guard(() => line.transmit(data)),
      listen: (onData) => {
        if (!this.isOver) line.receiver = (data) => this.guard(() => onData(data));
      },
    };
  }
}
