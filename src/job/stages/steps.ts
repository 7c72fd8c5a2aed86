/** The `steps` stage. It comes in parts, one for each point of the run at which a recipe can have steps. */
import { InputError } from '../../core/errors.js';
import type { StepSpec } from '../../recipe/steps-section.js';
import type { Plan } from '../plan.js';
import type { Findings, StepResult } from '../result.js';
import type { Stage } from '../stage.js';
import { perform, valuesFor } from '../steps/perform.js';
import { sourceOf } from '../steps/put.js';
import { reachCommandLine, wipesStorage } from '../steps/uboot.js';
import type { Unit, UnitProgress } from '../unit.js';

/** After a restart, what a step has done for good is not done again. What it did in U-Boot's RAM is lost. */
function isSettled(step: StepSpec, { soFar, ledger }: Unit): boolean {
  if (soFar.steps.get(step.name)?.status !== 'pass') return false;
  // Without a chip id, the board that came back may be another.
  return step.kind !== 'uboot' || (step.permanent && ledger.board?.chipId !== undefined);
}

/** The stage has passed only once all its parts have. */
function standing({ plan, soFar }: Unit): Findings {
  const done = [...soFar.steps.values()].filter(({ status }) => status === 'pass').map(({ name }) => name);
  if (done.length === plan.steps.length) return { summary: done.join(', ') };
  return { status: 'skipped', summary: `${done.length} of ${plan.steps.length} done` };
}

/** What became of each of the plan's steps. */
export function stepResults({ steps }: Plan, soFar: UnitProgress): StepResult[] {
  return steps.map(
    ({ name, kind, when }) => soFar.steps.get(name) ?? { name, kind, when, status: 'skipped', durationMs: 0 },
  );
}

function part(onLinkLoss: Stage['onLinkLoss'], takes: (step: StepSpec) => boolean): Stage {
  return {
    name: 'steps',
    onLinkLoss,
    isFurtherPart: true,
    appliesTo: (recipe) => recipe.steps.length > 0,
    hasWork: (plan) => plan.steps.some(takes),
    async run(unit) {
      for (const step of unit.plan.steps.filter(takes)) if (!isSettled(step, unit)) await perform(step, unit);
      return standing(unit);
    },
  };
}

/** They may make the unit's files, which the checks then look for. */
export const stepsBeforeChecks: Stage = {
  ...part('restart', ({ when, kind }) => when === 'before-write' && kind !== 'uboot'),
  precedesChecks: true,
};
export const stepsBeforeWrite: Stage = part('restart', ({ when, kind }) => when === 'before-write' && kind === 'uboot');
export const stepsAfterWrite: Stage = part('restart', ({ when }) => when === 'after-write');
export const lastSteps: Stage = part('fail', ({ when }) => when === 'last');

/** The part on the booted board. It stands for the whole stage in lists, and has the checks of all parts. */
export const steps: Stage = {
  ...part('fail', ({ when }) => when === 'booted'),
  isFurtherPart: false,
  checkOptions(plan, { ask, cyclePower }) {
    for (const step of plan.steps) {
      const lacksOperator = step.kind === 'ask' && !ask;
      const lacksPowerSwitch = step.kind === 'uboot' && wipesStorage(step) && !cyclePower;
      if (!lacksOperator && !lacksPowerSwitch) continue;
      const [need, option] = lacksOperator ? ['somebody to ask', 'ask'] : ['a power cycle', 'cyclePower'];
      throw new InputError('usage', `${step.origin}: the step "${step.name}" needs ${need}`, {
        hint: `Pass the "${option}" option, or skip the step.`,
      });
    }
  },
  async checkBoard(unit) {
    let mayYetBeMade = false;
    for (const step of unit.plan.steps) {
      const values = await valuesFor(step, unit);
      if (step.kind === 'uboot') await reachCommandLine(step, unit, values);
      if (step.kind === 'put' && !mayYetBeMade) await sourceOf(step, unit.plan.recipe.dir, values);
      mayYetBeMade ||= step.kind === 'host' && step.when !== 'before-write';
    }
  },
};
