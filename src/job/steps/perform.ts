/** Does one step, judges it, and enters it in the unit's result. */
import { childController } from '../../core/abort.js';
import { systemClock } from '../../core/clock.js';
import { hasCode, KnownError, messageOf, toFlashlineError } from '../../core/errors.js';
import { printable } from '../../core/printable.js';
import { describeEnding, runProgram } from '../../core/program.js';
import type { StepOf, StepSpec } from '../../recipe/steps-section.js';
import { PROGRAM_MISSING } from '../../shell/shell.js';
import { fillTemplate, type UnitValues } from '../../storage/spec.js';
import type { StepResult } from '../result.js';
import { verdictOf } from '../tracker.js';
import type { Unit } from '../unit.js';
import { valuesUsedBy } from '../unit-values.js';
import { checkExpected, checkLimits, readMeasurement } from './judge.js';
import { RAISE_TIMEOUT, type StepOutcome, stepError, stepFailed } from './outcome.js';
import { putFile } from './put.js';
import { runInUBoot } from './uboot.js';

/** A record keeps the end of a longer output. All of it is judged. */
const KEPT_CHARACTERS = 4000;
/** A shell's status for a file that it cannot run. */
const NOT_EXECUTABLE = 126;

type ProgramStep = StepOf<'host' | 'run'>;

/** The unit's values. A scanned serial number means nothing to a shell, but its slashes could lead out of a folder. */
export async function valuesFor(step: StepSpec, { ledger }: Unit): Promise<UnitValues> {
  const values = await ledger.values();
  const escaping = valuesUsedBy(step).find((name) => values[name]?.split('/').includes('..'));
  if (escaping === undefined) return values;
  throw stepError(step, `"${values[escaping]}" could name a file in another folder`, 'Check the label.');
}

/** A program of the station that fails says nothing about the board. */
async function runOnHost(step: ProgramStep, { plan, options }: Unit, values: UnitValues): Promise<StepOutcome> {
  const argv = step.argv.map((word) => fillTemplate(word, values));
  const { timeoutMs } = step;
  const result = await runProgram(argv, { timeoutMs, cwd: plan.recipe.dir, signal: options.signal, mode: 'group' });
  if (result.status === 0) return result;
  const hint = `Run it by hand in the recipe's folder. ${RAISE_TIMEOUT}`;
  return { output: result.output, error: stepError(step, describeEnding(argv[0], result), hint) };
}

async function runOnBoard(step: ProgramStep, { board, options }: Unit, values: UnitValues): Promise<StepOutcome> {
  const argv = step.argv.map((word) => fillTemplate(word, values));
  const shell = await board.reachShell();
  const { exitStatus, stdout, stderr } = await shell.run(argv, { timeoutMs: step.timeoutMs, signal: options.signal });
  const output = stdout + stderr;
  if (exitStatus === PROGRAM_MISSING || exitStatus === NOT_EXECUTABLE) {
    return {
      output,
      error: stepError(step, `the board cannot run ${argv[0]}`, 'Add it to the image, or "put" it first.'),
    };
  }
  if (exitStatus !== 0) {
    const ending = describeEnding(argv[0], { ending: `exited with status ${exitStatus}`, stderr });
    return { output, error: stepFailed(step, ending) };
  }
  // Operators unplug at PASS, and the program may have written something.
  await shell.run(['sync'], { signal: options.signal });
  return { stdout, output };
}

async function askOperator(step: StepOf<'ask'>, { options }: Unit, values: UnitValues): Promise<StepOutcome> {
  const question = printable(fillTemplate(step.question, values));
  const asking = childController(options.signal);
  // A person answers in real time, whatever clock the board has.
  const cancel = systemClock.after(step.timeoutMs, () => asking.abort());
  const given = new Promise<undefined>((resolve) => asking.signal.addEventListener('abort', () => resolve(undefined)));
  try {
    const answer = await Promise.race([given, options.ask?.(question, asking.signal)]);
    if (answer === true) return { output: 'yes' };
    if (answer === false) return { output: 'no', error: stepFailed(step, `the answer to "${question}" was no`) };
    throw stepError(step, `nobody answered "${question}"`, 'Run the unit again, and answer yes or no.');
  } finally {
    cancel();
    asking.abort();
  }
}

function act(step: StepSpec, unit: Unit, values: UnitValues): Promise<StepOutcome> {
  if (step.kind === 'uboot') return runInUBoot(step, unit, values);
  if (step.kind === 'put') return putFile(step, unit, values);
  if (step.kind === 'ask') return askOperator(step, unit, values);
  return step.kind === 'host' ? runOnHost(step, unit, values) : runOnBoard(step, unit, values);
}

function judge(step: StepSpec, { stdout = '' }: StepOutcome, { soFar }: Unit, values: UnitValues): void {
  if (step.measure) {
    const measurement = readMeasurement(step, step.measure, stdout);
    // A U-Boot step measures again after a restart.
    const earlier = soFar.measurements.findIndex(({ name }) => name === step.name);
    soFar.measurements[earlier < 0 ? soFar.measurements.length : earlier] = measurement;
    checkLimits(step, measurement);
  }
  if (step.expect) checkExpected(step, fillTemplate(step.expect, values), stdout);
}

/** Trouble with the shell, or with a file or a caller's function, is told under the step's name. */
function naming(step: StepSpec, thrown: unknown): unknown {
  if (!(thrown instanceof KnownError)) {
    const isOutside = step.kind === 'ask' || step.kind === 'put';
    return isOutside ? stepError(step, messageOf(thrown), 'Mend that, and run the unit again.') : thrown;
  }
  if (hasCode(thrown, 'shell-timeout')) return stepError(step, thrown.message, RAISE_TIMEOUT);
  return hasCode(thrown, 'shell-transfer', 'shell-lost') ? stepError(step, thrown.message, thrown.hint) : thrown;
}

export async function perform(step: StepSpec, unit: Unit): Promise<void> {
  const { clock, tracker, soFar, options } = unit;
  const { name, kind, when } = step;
  const startMs = clock.nowMs();
  let outcome: StepOutcome = {};
  const enter = (status: StepResult['status']): void => {
    const { sha256, alreadyDone } = outcome;
    const output = printable(outcome.output?.replaceAll('\r\n', '\n').trimEnd().slice(-KEPT_CHARACTERS) ?? '');
    const facts = { ...(output && { output }), ...(sha256 && { sha256 }), ...(alreadyDone && { alreadyDone }) };
    soFar.steps.set(name, { name, kind, when, status, durationMs: Math.round(clock.nowMs() - startMs), ...facts });
  };
  tracker.step(name);
  try {
    const values = await valuesFor(step, unit);
    outcome = await act(step, unit, values);
    if (outcome.error) throw outcome.error;
    if (!outcome.alreadyDone) judge(step, outcome, unit, values);
    enter('pass');
  } catch (thrown) {
    const error = toFlashlineError(naming(step, thrown), options.signal);
    enter(verdictOf(error));
    throw error;
  }
}
