/** The page's side of the API: requests, and a connection that knows when the station has gone. */
import type { ErrorReport } from '../../../core/errors.js';
import type { StationSnapshot } from '../../snapshot.js';

/** The station sends its state every second. */
const SILENCE_MS = 4000;
const RETRY_MS = 1000;
const REQUEST_TIMEOUT_MS = 15_000;

/** As whole sentences, for the operator. */
export function refusalText({ message, hint }: ErrorReport): string {
  return `${message.charAt(0).toUpperCase()}${message.slice(1)}. ${hint}`;
}

class Refusal extends Error {
  constructor(readonly report: ErrorReport) {
    super(refusalText(report));
  }
}

/** With a `body`, it is an action. */
export async function call<Answer>(path: string, body?: object): Promise<Answer> {
  const action = body && {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(body),
  };
  const response = await fetch(`/api/${path}`, { ...action, signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS) });
  const answer = await response.json();
  if (!response.ok) throw new Refusal(answer.error);
  return answer;
}

/** Why a `call` failed. */
export function problemText(thrown: unknown): string {
  return thrown instanceof Refusal ? thrown.message : 'The station did not answer.';
}

/** Why the page does not know the station's state. */
export type Absence = 'connecting' | 'gone' | 'locked';

export interface Follower {
  show(snapshot: StationSnapshot): void;
  lose(why: Absence): void;
}

/** Follows the station for as long as the page is open, and finds it again whenever it returns. */
export function follow(follower: Follower): void {
  let source: EventSource | undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;
  let isLocked = false;

  const next = (ms: number, action: () => void): void => {
    clearTimeout(timer);
    timer = setTimeout(action, ms);
  };
  const retry = (): void => {
    source?.close();
    follower.lose(isLocked ? 'locked' : 'gone');
    next(RETRY_MS, connect);
  };
  // An EventSource does not say why it failed.
  const askWhy = (): void => {
    call('station').catch((thrown) => {
      isLocked = thrown instanceof Refusal && thrown.report.code === 'token-needed';
    });
    retry();
  };
  const connect = (): void => {
    next(SILENCE_MS, retry);
    source = new EventSource('/api/events');
    source.addEventListener('error', askWhy);
    source.addEventListener('station', ({ data }) => {
      const snapshot: StationSnapshot = JSON.parse(data);
      isLocked = false;
      next(SILENCE_MS, retry);
      follower.show(snapshot);
    });
  };
  // A hidden tab's timers are held back, so it could not notice a silence; and a browser has six connections a host.
  const restart = (): void => {
    source?.close();
    clearTimeout(timer);
    follower.lose('connecting');
    if (!document.hidden) connect();
  };
  document.addEventListener('visibilitychange', restart);
  restart();
}
