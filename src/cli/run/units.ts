/** Runs a plan on several boards at once, shows it, and sets the exit status. */

import { setMaxListeners } from 'node:events';
import { portName } from '../../board/place.js';
import { systemClock } from '../../core/clock.js';
import type { Plan } from '../../job/plan.js';
import { runUnit } from '../../job/run.js';
import type { UnitOptions } from '../../job/unit-options.js';
import type { CliContext } from '../context.js';
import { tracedConsole } from '../options/trace.js';
import { lineView } from '../views/unit-lines.js';
import { type RunView, resultText } from '../views/unit-text.js';

/** After this the run goes on by itself, and the wait for the board's shell decides. */
const OPERATOR_TIMEOUT_MS = 10 * 60_000;

function enterKey(signal: AbortSignal | undefined): Promise<void> {
  const { stdin } = process;
  return new Promise((resolve) => {
    if (stdin.readableEnded || signal?.aborted) return resolve();
    const cancel = systemClock.after(OPERATOR_TIMEOUT_MS, done);
    function done(): void {
      cancel();
      stdin.off('data', done).off('end', done).pause();
      signal?.removeEventListener('abort', done);
      resolve();
    }
    stdin.on('data', done).on('end', done).resume();
    signal?.addEventListener('abort', done);
  });
}

async function viewFor(plan: Plan, units: readonly UnitOptions[], context: CliContext): Promise<RunView> {
  if (context.json || !process.stdout.isTTY || context.env.TERM === 'dumb') return lineView(context);
  const ports = units.map(({ place }) => portName(place));
  return (await import('../views/unit-tasks.js')).taskView(ports, plan.stages);
}

export async function runUnits(plan: Plan, units: readonly UnitOptions[], context: CliContext): Promise<void> {
  const view = await viewFor(plan, units, context);
  // Every transfer in flight listens for Ctrl-C.
  setMaxListeners(0, context.signal);
  const outcomes = await Promise.all(
    units.map((unit) =>
      runUnit(plan, {
        signal: context.signal,
        onEvent: view.show,
        ...tracedConsole(portName(unit.place), context),
        askOperator(request, signal) {
          view.request(portName(unit.place), `${request} Then press Enter.`);
          return enterKey(signal);
        },
        ...unit,
      }),
    ),
  );
  await view.end();
  const results = outcomes.map(({ result }) => result);
  context.result({ units: results }, () => `\n${results.map(resultText).join('\n')}`);
  for (const { exitStatus } of outcomes) context.exitWith(exitStatus);
}
