/** Finds the boards that a command is to work on. */
import { DEFAULT_WAIT_MS, HOW_TO_CONNECT } from '../../board/attached.js';
import { type Claim, Finder, type Search } from '../../board/finder.js';
import type { UsbBus } from '../../usb/bus.js';
import type { CliContext } from '../context.js';

/** The values of `portOption`, `--boards` and `waitOption`. */
export interface BoardChoice {
  readonly port?: readonly string[] | undefined;
  readonly boards?: number | undefined;
  readonly wait?: number | undefined;
}

export function searchFor({ port: ports, boards = 1 }: BoardChoice): Search {
  return { ports, count: ports?.length ?? boards };
}

/** Waits for the boards, saying what for, and claims their ports. */
export function claimBoards(
  bus: UsbBus,
  search: Search,
  waitMs: number | undefined,
  context: CliContext,
): Promise<[Claim, ...Claim[]]> {
  const { count = 1, ports, mode } = search;
  const timeoutMs = waitMs ?? DEFAULT_WAIT_MS;
  const boards = count === 1 ? `a ${mode?.name ?? 'board'}` : `${count} boards`;
  const waiting = `Waiting ${timeoutMs / 1000} s for ${boards}${ports?.length ? ` on ${ports.join(', ')}` : ''}.`;
  const finder = new Finder(bus, { ...search, signal: context.signal });
  return finder.claim(timeoutMs, () => context.print(mode ? waiting : `${waiting}\n${HOW_TO_CONNECT}`));
}
