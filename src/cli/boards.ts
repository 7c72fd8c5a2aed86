/** Finds the boards that a command is to work on. */
import { DEFAULT_WAIT_MS, HOW_TO_CONNECT, type Reservation, reserveBoards } from '../job/candidates.js';
import type { UsbBus } from '../usb/bus.js';
import type { CliContext } from './context.js';

/** The values of `portOption`, `--boards` and `waitOption`. */
export interface BoardChoice {
  readonly port?: readonly string[] | undefined;
  readonly boards?: number | undefined;
  readonly wait?: number | undefined;
}

/** Waits for the chosen boards, saying how to connect one, and reserves their ports. */
export function awaitBoards(bus: UsbBus, choice: BoardChoice, context: CliContext): Promise<Reservation> {
  const { port: ports, wait: waitMs = DEFAULT_WAIT_MS } = choice;
  const count = ports?.length ?? choice.boards ?? 1;
  const onWaiting = (): void => {
    const what = `${count === 1 ? 'a board' : `${count} boards`}${ports ? ` on ${ports.join(', ')}` : ''}`;
    if (waitMs > 0) context.print(`Waiting ${waitMs / 1000} s for ${what}.\n${HOW_TO_CONNECT}`);
  };
  return reserveBoards(bus, { ports, count, waitMs, signal: context.signal, onWaiting });
}
