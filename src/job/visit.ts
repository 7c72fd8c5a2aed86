/** A visit: a board is brought into U-Boot so that its storage can be read. Nothing is written or recorded. */
import type { Board, InUBoot } from '../board/board.js';
import { clockOf, portName } from '../board/place.js';
import { toFlashlineError } from '../core/errors.js';
import type { Reporter } from '../core/reporter.js';
import { Links } from './links.js';
import { openBoard } from './open-board.js';
import type { Plan } from './plan.js';
import { Tracker } from './tracker.js';
import type { UnitOptions } from './unit-options.js';

export interface VisitOptions extends Pick<UnitOptions, 'place' | 'signal' | 'waitMs' | 'link' | 'onConsoleLine'> {
  /** Hears steps, progress, retries and warnings. They all belong to the stage `load`. */
  readonly onEvent?: UnitOptions['onEvent'];
  /** False accepts a board without an eMMC or SD card. */
  readonly needsDevice?: boolean | undefined;
}

export interface Visit extends InUBoot {
  readonly board: Board;
  /** As a unit's result names it. */
  readonly port: string;
  readonly reporter: Reporter;
}

/**
 * Runs `work` on the board, with a plan from `planVisit`. If the link breaks, the same board is reached again and
 * `work` is called anew. The board is left in fastboot.
 */
export async function visitBoard<T>(plan: Plan, options: VisitOptions, work: (visit: Visit) => Promise<T>): Promise<T> {
  const clock = clockOf(options.place);
  const port = portName(options.place);
  const reporter = new Tracker(port, clock, options.signal, options.onEvent);
  const links = new Links(options);
  let board: Board | undefined;
  try {
    await links.open(plan, clock, (text) => reporter.warn(text));
    // A board that cannot prove to be the same one is refused on its return: what was read would be of two boards.
    board = openBoard(plan, links, {
      ...options,
      needsDevice: options.needsDevice ?? true,
      hasIdentity: () => true,
      reporter,
    });
    for (;;) {
      try {
        return await work({ ...(await board.reachUBoot()), board, port, reporter });
      } catch (error) {
        await board.recoverFrom(error);
      }
    }
  } catch (error) {
    throw toFlashlineError(error, options.signal);
  } finally {
    await board?.close();
    await links.close();
  }
}
