/** Finds the boards that a script is for, and with `-d` serves one after another. */
import type { Claim, Finder, Search } from '../../board/finder.js';
import { type Clock, sleep } from '../../core/clock.js';
import { hasCode, messageOf } from '../../core/errors.js';
import { roleOf } from './devices.js';
import type { Program } from './prepare.js';

const LOOK_MS = 500;
/** These pass when somebody unplugs a board, or another program lets go of it. */
const PASSING = ['several-boards', 'port-busy'] as const;

/** A board must speak a protocol for which the script has lines. */
export function searchOf({ lists, rules }: Program): Search {
  const protocols = [...lists.keys()];
  return {
    isBoard: (device) => roleOf(device, rules) !== undefined,
    mode: {
      name: `board that speaks ${protocols.join(' or ')}`,
      cure: 'Restart the board in serial download mode, or check that the script has lines for this mode.',
      accepts: (device) => protocols.some((each) => each === roleOf(device, rules)?.protocol),
    },
    serialPrefixes: true,
    portOption: '-m',
  };
}

export interface Serving {
  readonly clock: Clock;
  /** Stop once there has been no board for this long. Without it, only the signal stops the serving. */
  readonly idleMs?: number | undefined;
  readonly signal?: AbortSignal | undefined;
  warn(text: string): void;
}

/** Named boards run side by side. Otherwise one runs at a time, and only while it is the only one waiting. */
export async function serveBoards(
  finder: Finder,
  run: (claim: Claim) => Promise<void>,
  serving: Serving,
): Promise<void> {
  const { clock, idleMs = Number.POSITIVE_INFINITY, signal, warn } = serving;
  const running = new Set<Promise<void>>();
  let busyAtMs = clock.nowMs();
  let warned: string | undefined;
  const look = async (): Promise<Claim[]> => {
    try {
      const claims = await finder.tryClaim(LOOK_MS);
      warned = undefined;
      return claims;
    } catch (error) {
      if (!hasCode(error, ...PASSING)) throw error;
      if (warned !== messageOf(error)) warn(`${messageOf(error)}; waiting for that to change, unless -m chooses`);
      warned = messageOf(error);
      return sleep(clock, LOOK_MS, signal).then(() => []);
    }
  };
  try {
    do {
      for (const claim of await look()) {
        const turn: Promise<void> = run(claim).finally(() => {
          running.delete(turn);
          busyAtMs = clock.nowMs();
        });
        running.add(turn);
      }
      if (!finder.isChosen) await Promise.all(running);
    } while (running.size > 0 || clock.nowMs() - busyAtMs < idleMs);
  } catch (error) {
    if (!signal?.aborted) throw error;
  } finally {
    await Promise.all(running);
  }
}
