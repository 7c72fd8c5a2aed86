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
  readonly backup?: string | undefined;
  readonly timing?: BoardOptions['timing'];
}

function portsOf({ port, boards = 1 }: BoardChoice): readonly string[] {
  return port ?? Array.from({ length: boards }, (_, index) => `1-${index + 1}`);
}

/** Plugs in blank boards that suit the plan. They last until the command ends. */
export function emulatedUnits(plan: Plan, run: EmulatedRun, context: CliContext): UnitOptions[] {
  const faults = (run.fault ?? []).map(parseFault);
  const dir = context.scratchFolder('emulated');
  const bus = new EmulatedBus();
  const hostSide = traced(bus, context);
  return portsOf(run).map((port) => {
    const suited = boardOptionsFor(plan);
    const storage = { ...suited.storage, dir: path.join(dir, port) };
    const board = emulateBoard({ ...suited, storage, faults, timing: run.timing ?? false });
    context.defer(() => board.close());
    bus.plug(port, board);
    return { place: { kind: 'usb', bus: hostSide, port }, ...surroundingsOf(board, assumptionsFor(plan)) };
  });
}

export async function runEmulated(plan: Plan, run: EmulatedRun, context: CliContext): Promise<void> {
  // Emulated boards must not use up real serial numbers, or count in a line's yield.
  const location = run.records ?? (plan.identity && path.join(context.scratchFolder('records'), 'records.sqlite'));
  const records = location === undefined ? undefined : await openCliRecords(location, context);
  const shared = { records, waitMs: run.wait, scannedSerial: run.serial, backup: run.backup };
  checkDeskRun(plan, portsOf(run).length, shared);
  const units = emulatedUnits(plan, run, context).map((unit) => ({ ...unit, ...shared }));
  await runUnits(plan, units, context);
}
