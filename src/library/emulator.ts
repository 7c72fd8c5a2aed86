/** The library's emulated boards, for a program's own tests. */
import { assumptionsFor, boardOptionsFor } from '../emulation/boards.js';
import { type EmulatedBoard as Board, emulateBoard } from '../emulator/board.js';
import { EmulatedBus } from '../emulator/bus.js';
import { parseFault } from '../emulator/faults.js';
import { sampleLoader as anySampleLoader } from '../emulator/sample-loaders.js';
import { VirtualClock } from '../emulator/virtual-clock.js';
import { Handles } from './handles.js';
import { type Plan, plans } from './plan.js';

export interface EmulatedBoardOptions {
  /** Gives the board this plan's chip, storage and sound card. Without it, it is an i.MX6Q with a 4 GB eMMC. */
  readonly suits?: Plan;
  readonly soc?: string;
  /** The U-Boot that any loader turns out to be. Default: `mainline`. */
  readonly uboot?: 'mainline' | 'mainline-minimal' | 'mainline-old' | 'nxp' | 'offset-patch';
  /** As `--fault` spells them: `stuck-bit:offset=8MiB`. */
  readonly faults?: readonly string[];
}

export interface EmulatedBoard {
  /** Bytes of its eMMC. They can be read after it is unplugged, too. */
  read(offset: number, length: number, area?: 'user' | 'boot0' | 'boot1'): Uint8Array;
  /** Changes its eMMC directly, to set up a test. */
  write(offset: number, bytes: Uint8Array, area?: 'user' | 'boot0' | 'boot1'): void;
}

/** USB ports of their own, in this process. */
export interface Emulator {
  /** Plugs a blank board, in its boot ROM, into a port such as `1-2`. */
  plug(port: string, options?: EmulatedBoardOptions): EmulatedBoard;
  unplug(port: string): void;
}

interface PluggedBoard {
  readonly board: Board;
  /** What it was given to suit a plan. */
  readonly assumptions: readonly string[];
}

export const emulators: Handles<Emulator, { bus: EmulatedBus; boards: ReadonlyMap<string, PluggedBoard> }> =
  new Handles('createEmulator()');

/** With `fastForward`, time jumps whenever there is nothing to do but wait, so that a 30 s deadline costs nothing. */
export function createEmulator({ fastForward = false }: { readonly fastForward?: boolean } = {}): Emulator {
  const bus = new EmulatedBus(fastForward ? { clock: new VirtualClock() } : {});
  const boards = new Map<string, PluggedBoard>();
  const emulator: Emulator = {
    plug(port, { suits, soc, uboot, faults = [] } = {}) {
      const plan = suits && plans.unwrap(suits);
      const suited = plan && boardOptionsFor(plan);
      const board = bus.plug(
        port,
        emulateBoard({ ...suited, ...(soc && { soc }), ...(uboot && { uboot }), faults: faults.map(parseFault) }),
      );
      boards.set(port, { board, assumptions: plan ? assumptionsFor(plan) : [] });
      return {
        read: (offset, length, area = 'user') => board.emmc.read(area, offset, length),
        write: (offset, bytes, area = 'user') => board.emmc.write(area, offset, bytes),
      };
    },
    unplug(port) {
      bus.unplug(port);
      boards.delete(port);
    },
  };
  return emulators.wrap(emulator, { bus, boards });
}

/** A small boot loader that an emulated board with this chip accepts and boots. Never send it to a real one. */
export function sampleLoader(soc: string): Uint8Array {
  return anySampleLoader(soc);
}
