/** Runs a plan on several boards at once, shows it, and sets the exit status. */

import { setMaxListeners } from 'node:events';
import { portName } from '../../board/place.js';
import type { Plan } from '../../job/plan.js';
import { runUnit } from '../../job/run.js';
import type { UnitOptions } from '../../job/unit-options.js';
import type { CliContext } from '../context.js';
import { tracedConsole } from '../options/trace.js';
import { lineView } from '../views/unit-lines.js';
import { type RunView, resultText } from '../views/unit-text.js';
import { Operator } from './operator.js';

async function viewFor(plan: Plan, units: readonly UnitOptions[], context: CliContext): Promise<RunView> {
  if (context.json || !process.stdout.isTTY || context.env.TERM === 'dumb') return lineView(context);
  const ports = units.map(({ place }) => portName(place));
  return (await import('../views/unit-tasks.js')).taskView(ports, plan.stages);
}

export async function runUnits(plan: Plan, units: readonly UnitOptions[], context: CliContext): Promise<void> {
  const view = await viewFor(plan, units, context);
  const operator = new Operator(view);
  // Every transfer in flight listens for Ctrl-C.
  setMaxListeners(0, context.signal);
  const outcomes = await Promise.all(
    units.map((unit) =>
      runUnit(plan, {
        signal: context.signal,
        onEvent(event) {
          view.show(event);
          // A backup that will take hours says so in a warning, which must not wait for the verdict.
          if (unit.backup !== undefined && event.kind === 'warning') view.request(event.port, event.text);
        },
        ...tracedConsole(portName(unit.place), context),
        ...operator.at(portName(unit.place)),
        ...unit,
      }),
    ),
  );
  await view.end();
  const results = outcomes.map(({ result }) => result);
  context.result({ units: results }, () => `\n${results.map(resultText).join('\n')}`);
  for (const { exitStatus } of outcomes) context.exitWith(exitStatus);
}
