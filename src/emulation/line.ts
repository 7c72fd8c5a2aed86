/** The boards of `station --emulate`: an operator who swaps each finished one for a new one, some of them faulty. */
import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { MiB } from '../core/bytes.js';
import { type EmulatedBoard, emulateBoard } from '../emulator/board.js';
import { EmulatedBus } from '../emulator/bus.js';
import type { Fault } from '../emulator/faults.js';
import { sampleLoader } from '../emulator/sample-loaders.js';
import type { Plan } from '../job/plan.js';
import { loadRecipe, type Recipe } from '../recipe/load.js';
import type { StationView } from '../station/snapshot.js';
import type { SlotConfig } from '../station/station-file.js';
import { assumptionsFor, boardOptionsFor, surroundingsOf } from './boards.js';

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
  return Array.from({ length: count }, (_, index) => ({ name: String(index + 1), port: port(index) }));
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

export class BoardStream {
  readonly bus = new EmulatedBus();
  private readonly boards = new Map<string, EmulatedBoard>();
  private readonly timers = new Map<string, () => void>();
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

  /** Keeps the station's slots filled, until `close`. */
  feed(station: StationView): void {
    for (const [index, slot] of this.slots.entries()) this.swapAfter(index * STAGGER_MS, slot);
    station.subscribe((event) => {
      // A board that met a database that was away stays, and starts again by itself.
      if (event.kind !== 'unit' || event.unit.cause === 'records-unavailable') return;
      const slot = this.slots.find(({ name }) => name === event.unit.slot);
      if (slot) this.swapAfter(DWELL_MS, slot);
    });
  }

  close(): void {
    for (const cancel of this.timers.values()) cancel();
    for (const { port } of this.slots) this.remove(port);
  }

  private swapAfter(ms: number, { port, twin }: SlotConfig): void {
    this.timers.get(port)?.();
    const swap = (): void => {
      this.remove(port);
      this.boards.set(port, this.bus.plug(port, this.nextBoard(), twin === undefined ? {} : { twin }));
    };
    this.timers.set(port, this.bus.clock.after(this.options.instant ? 0 : ms, swap));
  }

  private remove(port: string): void {
    const board = this.bus.unplug(port);
    this.boards.delete(port);
    board?.close();
    if (board && !this.options.keepsStorage) rmSync(this.folderOf(board.chipId), { recursive: true, force: true });
  }

  private folderOf(chipId: string): string {
    return join(this.options.dir, chipId.toUpperCase());
  }

  /** The faulty boards are evenly spaced, so that a short run meets one too. */
  private nextBoard(): EmulatedBoard {
    const faultyAmong = (boards: number): number => Math.round((boards * this.options.faultyPercent) / 100);
    const earlier = faultyAmong(this.made++);
    const fault = faultyAmong(this.made) > earlier ? this.faults[earlier % this.faults.length] : undefined;
    // Random, so that stations which share their records, and later runs, meet other boards.
    const chipId = randomBytes(8).toString('hex');
    const suited = boardOptionsFor(this.plan);
    const storage = { ...suited.storage, dir: this.folderOf(chipId) };
    return emulateBoard({ ...suited, chipId, storage, faults: fault ? [fault] : [], timing: !this.options.instant });
  }
}
