/** `flashline diagnose`: says why a board does not boot, and writes nothing. */
import type { Command } from 'commander';
import { comparableWrites, diagnose, needsDevice } from '../../job/diagnose/diagnose.js';
import type { Visit } from '../../job/visit.js';
import type { CliContext } from '../context.js';
import { readVisitRecipe } from '../options/recipe.js';
import { addVisitOptions, planForVisit, type VisitChoice, visit } from '../run/visit.js';
import { adviceFor, diagnosisText, type Route } from '../views/diagnosis.js';

const EXAMPLES = `
Exit status: 0 no fault found, 1 a fault found.

Examples:
  flashline diagnose --loader u-boot-fastboot.imx
  flashline diagnose --loader flash.bin --mmc 2 --console /dev/ttyUSB0
  flashline diagnose recipe.yaml --json`;

function routeOf(file: string | undefined, options: VisitChoice, { port, uboot }: Visit): Route {
  const each = (flag: string, values: readonly (string | number | undefined)[] = []): string[] =>
    values.flatMap((value) => (value === undefined ? [] : [flag, String(value)]));
  const place = [
    ...each('--console', [options.console]),
    ...(options.udp === undefined ? ['--port', port] : ['--udp', options.udp]),
  ];
  const own = [
    ...each('--set', options.set),
    ...each('--trust', options.trust),
    ...each('--loader', options.loader),
    ...each('--mmc', [options.mmc]),
  ];
  return {
    words: [...(file === undefined ? [] : [file]), ...own, ...place, ...(options.emulate ? ['--emulate'] : [])],
    port,
    prefix: uboot.shell?.prefix,
  };
}

async function run(file: string | undefined, options: VisitChoice, context: CliContext): Promise<void> {
  const recipe = await readVisitRecipe(file, options, context);
  const plan = await planForVisit(recipe, options, context, comparableWrites(recipe));
  const [diagnosis, route] = await visit(
    plan,
    { ...options, needsDevice: needsDevice(recipe) },
    context,
    async (found) => {
      return [await diagnose(found, plan), routeOf(file, options, found)] as const;
    },
  );
  const advice = diagnosis.mend ? adviceFor(diagnosis.mend, diagnosis.board, route) : undefined;
  const mend = diagnosis.mend && { ...diagnosis.mend, commands: advice?.commands };
  context.result({ port: route.port, ...diagnosis, mend }, () => diagnosisText(diagnosis, advice, route));
  if (mend) context.exitWith(1);
}

export function define(command: Command, context: CliContext): void {
  addVisitOptions(command, context)
    .description("Loads U-Boot into RAM, and explains the board's boot from what its storage holds. It writes nothing.")
    .addHelpText('after', EXAMPLES)
    .action((file: string | undefined, options: VisitChoice) => run(file, options, context));
}
