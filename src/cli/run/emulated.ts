/** Runs a plan on emulated boards in this process. */

import path from 'node:path';
import { assumptionsFor, boardOptionsFor, surroundingsOf } from '../../emulation/boards.js';
import { emulateBoard } from '../../emulator/board.js';
import { EmulatedBus } from '../../emulator/bus.js';
import { parseFault } from '../../emulator/faults.js';
import type { BoardOptions } from '../../emulator/options.js';
import { checkDeskRun } from '../../job/desk.js';
import type { Plan } from '../../job/plan.js';
import type { UnitOptions } from '../../job/unit-options.js';
import type { CliContext } from '../context.js';
import { openCliRecords } from '../options/records.js';
import { traced } from '../options/trace.js';
import type { BoardChoice } from './boards.js';
import { runUnits } from './units.js';

export interface EmulatedRun extends BoardChoice {
  readonly fault?: readonly string[] | undefined;
  readonly records?: string | undefined;
  readonly serial?: string | undefined;
  readonly timing?: BoardOptions['timing'];
}

export async function runEmulated(plan: Plan, run: EmulatedRun, context: CliContext): Promise<void> {
  const faults = (run.fault ?? []).map(parseFault);
  const ports = run.port ?? Array.from({ length: run.boards ?? 1 }, (_, index) => `1-${index + 1}`);
  const dir = context.scratchFolder('emulated');
  // Emulated boards must not use up real serial numbers, or count in a line's yield.
  const location = run.records ?? (plan.identity && path.join(dir, 'records.sqlite'));
  const records = location === undefined ? undefined : await openCliRecords(location, context);
  const shared = { records, waitMs: run.wait, scannedSerial: run.serial };
  checkDeskRun(plan, ports.length, shared);
  const bus = new EmulatedBus();
  const hostSide = traced(bus, context);
  const units = ports.map((port): UnitOptions => {
    const suited = boardOptionsFor(plan);
    const storage = { ...suited.storage, dir: path.join(dir, port) };
    const board = emulateBoard({ ...suited, storage, faults, timing: run.timing ?? false });
    context.defer(() => board.close());
    bus.plug(port, board);
    return {
      place: { kind: 'usb', bus: hostSide, port },
      ...surroundingsOf(board, assumptionsFor(plan)),
      ...shared,
    };
  });
  await runUnits(plan, units, context);
}
