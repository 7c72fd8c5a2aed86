/** Cancelling part of a job without cancelling the job. */

/**
 * A controller that also aborts when `parent` does. Abort it when its work has ended, which detaches it.
 *
 * `AbortSignal.any` is no substitute: on Node 20 each call leaves a reference on the parent for good, and a station's
 * signal lives for weeks.
 */
export function childController(parent: AbortSignal | undefined): AbortController {
  const child = new AbortController();
  const follow = (): void => child.abort(parent?.reason);
  child.signal.addEventListener('abort', () => parent?.removeEventListener('abort', follow));
  if (parent?.aborted) follow();
  else parent?.addEventListener('abort', follow);
  return child;
}
