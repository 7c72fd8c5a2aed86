/** Finds the boards to work on, and never guesses between two. */
import { poll } from '../core/clock.js';
import { RunError } from '../core/errors.js';
import { type BoardStage, stageOf } from '../rom/stage.js';
import { socOfRom } from '../soc/chips.js';
import type { UsbBus, UsbDevice } from '../usb/bus.js';
import { reserveAll } from '../usb/port-lock.js';
import { devicesOn, WATCH_INTERVAL_MS } from '../usb/watch.js';

/** How long a board may take to appear, or a lost one to return, unless the caller says. */
export const DEFAULT_WAIT_MS = 30_000;

export const HOW_TO_CONNECT =
  'Set the boot switches to serial download (or hold the recovery button), connect the USB OTG port, and power the board.';

/** Whether the device is a boot ROM, an SPL or in fastboot. */
export function isCandidate(device: UsbDevice): boolean {
  return stageOf(device) !== undefined;
}

function byPort(a: string, b: string): number {
  return a.localeCompare(b, 'en', { numeric: true });
}

/** What `flashline devices` lists. */
export function attachedBoards(bus: UsbBus): { port: string; usbId: string; stage: BoardStage; soc?: string }[] {
  const boards = bus.list().flatMap((device) => {
    const [stage, soc] = [stageOf(device), socOfRom(device)];
    const usbId = [device.vendorId, device.productId].map((id) => id.toString(16).padStart(4, '0')).join(':');
    return stage ? { port: device.port, usbId, stage, ...(soc && { soc: soc.id }) } : [];
  });
  return boards.sort((a, b) => byPort(a.port, b.port));
}

export function noBoard(port?: string): RunError {
  return new RunError(
    'no-board',
    `no board in serial download or fastboot mode was found${port ? ` on port ${port}` : ''}`,
    {
      hint: `${HOW_TO_CONNECT} "flashline devices" shows what is attached.`,
    },
  );
}

export interface BoardSearch {
  /** Only these ports. Otherwise, whichever boards there are. */
  readonly ports?: readonly string[] | undefined;
  readonly count: number;
  readonly waitMs: number;
  readonly signal?: AbortSignal | undefined;
  /** Called once, if the boards are not all there at first. */
  readonly onWaiting?: (() => void) | undefined;
}

/** Ports that are ours until `release`. */
export interface Reservation {
  readonly ports: readonly string[];
  release(): void;
}

function candidatePorts(bus: UsbBus, wanted: readonly string[] | undefined): string[] {
  if (wanted) return wanted.filter((port) => devicesOn(bus, port).some(isCandidate));
  const ports = [
    ...new Set(
      bus
        .list()
        .filter(isCandidate)
        .map(({ port }) => port),
    ),
  ];
  // One board shows on both halves of a socket while an old stage lingers.
  const once = ports.filter((port, index) => !ports.slice(0, index).includes(bus.twinOf(port) ?? ''));
  return once.sort(byPort);
}

/** Waits for `count` boards and reserves their ports. With more than that and no ports named, it refuses. */
export async function reserveBoards(bus: UsbBus, search: BoardSearch): Promise<Reservation> {
  const { ports: wanted, count, waitMs, signal } = search;
  let found: string[] = [];
  let { onWaiting } = search;
  await poll(bus.clock, { timeoutMs: waitMs, intervalMs: WATCH_INTERVAL_MS, signal }, () => {
    found = candidatePorts(bus, wanted);
    if (found.length >= count) return true;
    onWaiting?.();
    onWaiting = undefined;
    return undefined;
  });
  if (found.length === 0 || (wanted && found.length < count))
    throw noBoard(wanted?.find((port) => !found.includes(port)));
  if (found.length < count) {
    throw new RunError('no-board', `only ${found.length} of ${count} boards appeared, on ${found.join(', ')}`, {
      hint: `Nothing was written. ${HOW_TO_CONNECT}`,
    });
  }
  if (found.length > count) {
    throw new RunError('several-boards', `${found.length} devices could be meant, on ports ${found.join(', ')}`, {
      hint: `Nothing was written. Choose with --port ${found[0]}, or take them all with --boards ${found.length}.`,
    });
  }
  const release = await reserveAll(found, (port) => bus.reserve(port));
  if (release) return { ports: found, release };
  throw new RunError('port-busy', `another flashline is working on port ${found.join(' or ')}`, {
    hint: 'Let it finish, or choose another board with --port.',
  });
}
