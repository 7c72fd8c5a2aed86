/** The boards of `station --emulate`: an operator who swaps each finished one for a new one, some of them faulty, or a user's commands. */
import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { MiB } from '../core/bytes.js';
import { InputError } from '../core/errors.js';
import { type EmulatedBoard, emulateBoard } from '../emulator/board.js';
import { EmulatedBus } from '../emulator/bus.js';
import { type Fault, parseFault } from '../emulator/faults.js';
import { sampleLoader } from '../emulator/sample-loaders.js';
import type { Plan } from '../job/plan.js';
import { loadRecipe, type Recipe } from '../recipe/load.js';
import type { SlotCommands } from '../station/keyboard.js';
import type { StationView } from '../station/snapshot.js';
import type { SlotConfig } from '../station/station-file.js';
import { assumptionsFor, boardOptionsFor, surroundingsOf } from './boards.js';
import { type KeptBoard, keepBoards, keptBoards } from './kept-boards.js';

/** How long a verdict is left on show, and the time between one slot's first board and the next slot's. */
const DWELL_MS = 3000;
const STAGGER_MS = 400;
const PORTS_PER_BUS = 4;
const DEMO_RECIPE = fileURLToPath(new URL('../../images/demo/line.yaml', import.meta.url));
const DEMO_ROOTFS_BYTES = 16 * MiB;

export interface StreamOptions {
  readonly faultyPercent: number;
  /** What the faulty boards have, in turn. Without any, a mixture that suits the plan. */
  readonly faults: readonly Fault[];
  /** No modelled time, and no pause between boards. */
  readonly instant: boolean;
  /** Boards come and go only on command, and stay in their slots from one run to the next. */
  readonly manual: boolean;
  /** Each board's storage is in a folder named by its chip id, here. */
  readonly dir: string;
  readonly keepsStorage: boolean;
}

/** The recipe of a product that does not exist. Its files are made up, in `dir`. */
export async function demoRecipe(dir: string): Promise<Recipe> {
  await writeFile(join(dir, 'u-boot.imx'), sampleLoader('imx6q'));
  await writeFile(join(dir, 'env.txt'), 'bootcmd=run distro_bootcmd\n');
  await writeFile(join(dir, 'rootfs.img'), randomBytes(DEMO_ROOTFS_BYTES));
  return loadRecipe(DEMO_RECIPE, { IMAGES: dir });
}

/** `count` slots, named 1 and up. */
export function emulatedSlots(count: number): SlotConfig[] {
  // Odd bus numbers: the even ones are their USB 3 twins.
  const port = (index: number): string => `${2 * Math.floor(index / PORTS_PER_BUS) + 1}-${(index % PORTS_PER_BUS) + 1}`;
  return Array.from({ length: count }, (_, index) => ({
    name: String(index + 1),
    port: port(index),
    soundCard: `Slot${index + 1}`,
  }));
}

function usualFaults({ stages }: Plan): Fault[] {
  const audio: Fault[] = [{ kind: 'silent', channel: 1 }, { kind: 'hum' }];
  return [
    { kind: 'stuck-bit' },
    ...(stages.includes('audio') ? audio : []),
    { kind: 'transfer-error' },
    { kind: 'no-emmc' },
  ];
}

function noBoardIn({ name }: SlotConfig): InputError {
  return new InputError('emulator-option', `slot ${name} has no board`, { hint: `"${name} plug" puts one in.` });
}

export class BoardStream {
  readonly bus = new EmulatedBus();
  /** By port: the board that is in, or the one that was last pulled. */
  private readonly boards = new Map<string, EmulatedBoard>();
  private readonly timers = new Map<string, () => void>();
  private readonly manualSlots = new Set<SlotConfig>();
  private readonly faults: readonly Fault[];
  private made = 0;

  constructor(
    private readonly plan: Plan,
    private readonly slots: readonly SlotConfig[],
    private readonly options: StreamOptions,
  ) {
    this.faults = options.faults.length > 0 ? options.faults : usualFaults(plan);
  }

  readonly surroundings = (port: string): ReturnType<typeof surroundingsOf> => {
    const board = this.boards.get(port);
    return board ? surroundingsOf(board, assumptionsFor(this.plan)) : {};
  };

  /** What a user can do to a slot's board. From then on, that slot's boards are no longer swapped by themselves. */
  readonly commands: SlotCommands = new Map([
    ['plug', this.byHand((slot, fault) => this.plugNew(slot, fault === '' ? [] : [parseFault(fault)]))],
    ['pull', this.byHand((slot) => this.pull(slot))],
    ['replug', this.byHand((slot) => this.replug(slot, this.boardOf(slot)))],
    ['mend', this.byHand((slot) => this.mend(slot))],
  ]);

  /** Keeps the station's slots filled, until `close`. */
  feed(station: StationView): void {
    if (this.options.manual) {
      this.plugKeptBoards();
      return;
    }
    for (const [index, slot] of this.slots.entries()) this.swapAfter(index * STAGGER_MS, slot);
    station.subscribe((event) => {
      // A board that met a database that was away stays, and starts again by itself.
      if (event.kind !== 'unit' || event.unit.cause === 'records-unavailable') return;
      const slot = this.slots.find(({ name }) => name === event.unit.slot);
      if (slot && !this.manualSlots.has(slot)) this.swapAfter(DWELL_MS, slot);
    });
  }

  close(): void {
    for (const cancel of this.timers.values()) cancel();
    for (const { port } of this.slots) this.discard(port);
  }

  private byHand(action: (slot: SlotConfig, argument: string) => void): (name: string, argument: string) => void {
    return (name, argument) => {
      for (const slot of this.slots.filter((each) => each.name === name)) {
        action(slot, argument);
        this.timers.get(slot.port)?.();
        this.manualSlots.add(slot);
      }
      if (this.options.manual) keepBoards(this.options.dir, this.pluggedBoards());
    };
  }

  private pluggedBoards(): KeptBoard[] {
    return this.slots.flatMap(({ name, port }) => {
      const board = this.boards.get(port);
      return board?.connector.socket ? { slot: name, chipId: board.chipId, faults: board.faults.all } : [];
    });
  }

  private plugKeptBoards(): void {
    for (const { slot: name, chipId, faults } of keptBoards(this.options.dir)) {
      const slot = this.slots.find((each) => each.name === name);
      if (slot) this.plugNew(slot, faults, chipId);
    }
  }

  private swapAfter(ms: number, slot: SlotConfig): void {
    this.timers.get(slot.port)?.();
    const swap = (): void => this.plugNew(slot, this.nextFaults());
    this.timers.set(slot.port, this.bus.clock.after(this.options.instant ? 0 : ms, swap));
  }

  /** The chip id is random, so that stations which share their records, and later runs, meet other boards. */
  private plugNew(slot: SlotConfig, faults: readonly Fault[], chipId = randomBytes(8).toString('hex')): void {
    this.discard(slot.port);
    const suited = boardOptionsFor(this.plan, slot.soundCard);
    const storage = { ...suited.storage, dir: this.folderOf(chipId) };
    const board = emulateBoard({ ...suited, chipId, storage, faults, timing: !this.options.instant });
    this.boards.set(slot.port, board);
    this.plug(slot, board);
  }

  private plug({ port, twin }: SlotConfig, board: EmulatedBoard): void {
    this.bus.plug(port, board, twin === undefined ? {} : { twin });
  }

  private pull(slot: SlotConfig): void {
    if (!this.bus.unplug(slot.port)) throw noBoardIn(slot);
  }

  /** As an operator would, with its boot switch set to download. */
  private replug(slot: SlotConfig, board: EmulatedBoard): void {
    this.bus.unplug(slot.port);
    this.plug(slot, board);
    board.powerCycle(boardOptionsFor(this.plan).start);
  }

  private mend(slot: SlotConfig): void {
    const board = this.boardOf(slot);
    board.faults.clear();
    this.replug(slot, board);
  }

  private boardOf(slot: SlotConfig): EmulatedBoard {
    const board = this.boards.get(slot.port);
    if (!board) throw noBoardIn(slot);
    return board;
  }

  private discard(port: string): void {
    const board = this.boards.get(port);
    this.bus.unplug(port);
    this.boards.delete(port);
    board?.close();
    if (board && !this.options.keepsStorage) rmSync(this.folderOf(board.chipId), { recursive: true, force: true });
  }

  private folderOf(chipId: string): string {
    return join(this.options.dir, chipId.toUpperCase());
  }

  /** The faulty boards are evenly spaced, so that a short run meets one too. */
  private nextFaults(): Fault[] {
    const faultyAmong = (boards: number): number => Math.round((boards * this.options.faultyPercent) / 100);
    const earlier = faultyAmong(this.made++);
    const fault = faultyAmong(this.made) > earlier ? this.faults[earlier % this.faults.length] : undefined;
    return fault ? [fault] : [];
  }
}
