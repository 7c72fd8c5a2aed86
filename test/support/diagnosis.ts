// Diagnoses an emulated board as the command does, and follows the advice.
import { adviceFor } from '../../src/cli/views/diagnosis.js';
import { comparableWrites, diagnose, needsDevice } from '../../src/job/diagnose/diagnose.js';
import { planRecipe, planVisit } from '../../src/job/planner.js';
import { runUnit } from '../../src/job/run.js';
import { visitBoard } from '../../src/job/visit.js';
import { requireSoc } from '../../src/soc/chips.js';
import { fastboot, uuu } from '../uuu/support.js';
import { PORT } from './workbench.js';

/** What `--loader` makes of a recipe. */
export function loaderOnly(recipe) {
  const storage = { device: { mmc: recipe.storage.device.mmc }, bootConfig: {}, writes: [], keep: [] };
  return { ...recipe, soc: undefined, storage };
}

export async function diagnosed({ bus }, recipe) {
  const plan = await planVisit(recipe, { cacheDir: `${recipe.dir}/cache`, only: comparableWrites(recipe) });
  const options = { place: { kind: 'usb', bus, port: PORT }, needsDevice: needsDevice(recipe) };
  const diagnosis = await visitBoard(plan, options, (visit) => diagnose(visit, plan)).finally(plan.close);
  const { mend, board, findings } = diagnosis;
  return {
    ...diagnosis,
    faults: findings.filter(({ severity }) => severity === 'fault').map(({ code }) => code),
    commands: mend ? adviceFor(mend, board, { words: [], port: PORT, prefix: 'UCmd:' }).commands : [],
  };
}

/** Resolves with the unit's error, if it has one. */
export async function flashOnly({ bus }, recipe, only) {
  const plan = await planRecipe(recipe, { cacheDir: `${recipe.dir}/cache`, only });
  const { result } = await runUnit(plan, { place: { kind: 'usb', bus, port: PORT } }).finally(plan.close);
  return result.error;
}

/** Runs each command. `fileFor` gives the content for a word such as BOOT_LOADER, and its target. */
export async function follow(bench, recipe, commands, fileFor) {
  for (const [command, ...words] of commands) {
    const after = (flag) => (words.includes(flag) ? words[words.indexOf(flag) + 1] : undefined);
    let error;
    if (command === 'flash') error = await flashOnly(bench, recipe, after('--only').split(','));
    else if (command === 'uuu') ({ error } = await uuu(bench, words));
    else {
      const [, target, file] = words.slice(-3);
      const settings = { mmc: Number(after('--mmc')), soc: after('--soc') && requireSoc(after('--soc')) };
      await fastboot(bench, words.slice(-3).join(' '), { [file]: fileFor(file, target) }, settings);
    }
    if (error) throw new Error(`flashline ${command} ${words.join(' ')}: ${error.message}`);
  }
}
