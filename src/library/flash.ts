/** The library's flashing. */

import { attachedBoards, DEFAULT_WAIT_MS } from '../board/attached.js';
import { Finder } from '../board/finder.js';
import { systemClock } from '../core/clock.js';
import { toFlashlineError } from '../core/errors.js';
import { defaultFolders, spoolDirIn } from '../core/folders.js';
import { surroundingsOf } from '../emulation/boards.js';
import type { UnitEvent } from '../job/events.js';
import type { Plan as JobPlan } from '../job/plan.js';
import type { UnitResult } from '../job/result.js';
import { checkUnitOptions, runUnit } from '../job/run.js';
import type { UnitOptions } from '../job/unit-options.js';
import type { UsbBus } from '../usb/bus.js';
import { openLibusb } from '../usb/libusb.js';
import { type Emulator, emulators } from './emulator.js';
import { type Plan, plans } from './plan.js';

export interface FlashOptions {
  /** The USB port, such as `1-2.3`. Without it, exactly one board must be attached. */
  readonly port?: string;
  /** Use this emulator's ports instead of the computer's. */
  readonly emulator?: Emulator;
  /** Stops the run. Its verdict is then `aborted`. */
  readonly signal?: AbortSignal;
  readonly onEvent?: (event: UnitEvent) => void;
  /** How long the board may take to appear, or to return once lost. Default: 30000. */
  readonly waitMs?: number;
  /** A SQLite file or a postgres:// URL. Without it nothing is recorded, and a recipe with `identity` is refused. */
  readonly records?: string;
  /** The serial number on the board's label, for a recipe that scans it. */
  readonly serial?: string;
  /** For `boot.via: fixture` or `operator`: sets the board to normal boot and cycles its power. */
  readonly bootNormally?: (signal: AbortSignal | undefined) => Promise<void>;
  /** For an `ask` step: resolves with the operator's answer. `signal` fires once it is no longer wanted. */
  readonly ask?: (question: string, signal: AbortSignal) => Promise<boolean>;
  /** For an eMMC setting that needs it: cuts the board's power, and restores it in serial download mode. */
  readonly cyclePower?: (signal: AbortSignal | undefined) => Promise<void>;
}

export interface AttachedBoard {
  readonly port: string;
  /** `15a2:0054`. */
  readonly usbId: string;
  readonly stage: 'rom' | 'spl' | 'fastboot';
  /** Known in a boot ROM only. */
  readonly soc?: string;
}

/** One for the process, so that its boards know that they share it. */
let libusb: Promise<UsbBus> | undefined;

function busOf(emulator: Emulator | undefined): Promise<UsbBus> {
  if (emulator) return Promise.resolve(emulators.unwrap(emulator).bus);
  libusb ??= openLibusb();
  return libusb;
}

/** The boards that are in a boot ROM, an SPL or fastboot. None is opened. */
export async function listBoards({ emulator }: Pick<FlashOptions, 'emulator'> = {}): Promise<AttachedBoard[]> {
  return attachedBoards(await busOf(emulator));
}

/** The caller's way of booting, as a unit takes it. */
function bootingBy(bootNormally: FlashOptions['bootNormally']): Pick<UnitOptions, 'fixtureBoot' | 'askOperator'> {
  return bootNormally ? { fixtureBoot: bootNormally, askOperator: (_, signal) => bootNormally(signal) } : {};
}

/** A program cannot reach an emulated board's switches, so they are set for it once its `bootNormally` has run. */
function emulatedSurroundings(
  { emulator, bootNormally, cyclePower }: FlashOptions,
  port: string,
): Partial<UnitOptions> {
  const plugged = emulator && emulators.unwrap(emulator).boards.get(port);
  if (!plugged) return {};
  const surroundings = surroundingsOf(plugged.board, plugged.assumptions);
  const bootBoth = async (signal: AbortSignal | undefined): Promise<void> => {
    await bootNormally?.(signal);
    await surroundings.fixtureBoot?.(signal);
  };
  const cycleBoth = async (signal: AbortSignal | undefined): Promise<void> => {
    await cyclePower?.(signal);
    await surroundings.cyclePower?.(signal);
  };
  return { ...surroundings, ...bootingBy(bootBoth), cyclePower: cycleBoth };
}

async function runOnPort(plan: JobPlan, options: FlashOptions, unit: Omit<UnitOptions, 'place'>): Promise<UnitResult> {
  const { port: wanted, emulator, signal, waitMs = DEFAULT_WAIT_MS } = options;
  const bus = await busOf(emulator);
  const ports = wanted === undefined ? [] : [wanted];
  const [{ port, release }] = await new Finder(bus, { ports, signal }).claim(waitMs);
  const outcome = await runUnit(plan, {
    ...unit,
    ...emulatedSurroundings(options, port),
    place: { kind: 'usb', bus, port },
  }).finally(release);
  return outcome.result;
}

/**
 * Takes one board from its boot ROM to a verdict. Once the board is found, whatever happens is in the result. Before
 * that, it rejects with a `FlashlineError`, such as `no-board` or `port-busy`.
 */
export async function flash(plan: Plan, options: FlashOptions = {}): Promise<UnitResult> {
  const { signal, onEvent, waitMs, serial: scannedSerial, bootNormally, ask, cyclePower, emulator } = options;
  const inner = plans.unwrap(plan);
  const records =
    options.records === undefined
      ? undefined
      : await (await import('../records/store.js')).openRecords(options.records, {
          spoolDir: spoolDirIn(defaultFolders().dataDir),
        });
  const unit = { signal, onEvent, waitMs, records, scannedSerial, ask, cyclePower, ...bootingBy(bootNormally) };
  try {
    checkUnitOptions(inner, unit);
    if (emulator || inner.usesUBoot) return await runOnPort(inner, options, unit);
    return (await runUnit(inner, { ...unit, place: { kind: 'shell', clock: systemClock } })).result;
  } catch (error) {
    throw toFlashlineError(error, signal);
  } finally {
    await records?.close();
  }
}
