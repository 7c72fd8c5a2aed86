/** Finds the boards that a command is to work on. */
import { DEFAULT_WAIT_MS, HOW_TO_CONNECT } from '../../board/attached.js';
import { type Claim, Finder, type Search } from '../../board/finder.js';
import type { BoardPlace } from '../../board/place.js';
import { systemClock } from '../../core/clock.js';
import { InputError } from '../../core/errors.js';
import { parseUdpAddress } from '../../fastboot/udp.js';
import type { UsbBus } from '../../usb/bus.js';
import { openLibusb } from '../../usb/libusb.js';
import type { CliContext } from '../context.js';
import { traced } from '../options/trace.js';

/** The values of `portOption`, `--boards` and `waitOption`. */
export interface BoardChoice {
  readonly port?: readonly string[] | undefined;
  readonly boards?: number | undefined;
  readonly wait?: number | undefined;
}

/** With `--udp`, `--emulate` and `--fault`. */
export interface PlaceChoice extends BoardChoice {
  readonly udp?: string | undefined;
  readonly emulate?: boolean | undefined;
  readonly fault?: readonly string[] | undefined;
}

export function checkFaults({ fault, emulate }: PlaceChoice): void {
  if (fault && !emulate) throw new InputError('usage', '--fault is for an emulated board', { hint: 'Add --emulate.' });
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

/** Where the real boards are. Their USB ports stay claimed until the command ends. */
export async function placesFor(choice: PlaceChoice, context: CliContext): Promise<BoardPlace[]> {
  if (choice.udp !== undefined) return [{ kind: 'udp', address: parseUdpAddress(choice.udp), clock: systemClock }];
  const bus = traced(await openLibusb(), context);
  const claims = await claimBoards(bus, searchFor(choice), choice.wait, context);
  for (const { release } of claims) context.defer(release);
  return claims.map(({ port }) => ({ kind: 'usb', bus, port }));
}
