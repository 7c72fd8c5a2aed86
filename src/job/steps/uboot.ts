/** The `uboot` step. A line that is permanent is sent at most once in a run. */
import { sleep } from '../../core/clock.js';
import { hasCode, RunError } from '../../core/errors.js';
import type { StepOf } from '../../recipe/steps-section.js';
import { fillTemplate, type UnitValues } from '../../storage/spec.js';
import { findLineRunner, type LineRunner } from '../../uboot/output.js';
import { PermanentGuard } from '../../uboot/permanent.js';
import type { UBootShell } from '../../uboot/shell.js';
import { forgetFlash } from '../stages/write.js';
import type { Unit } from '../unit.js';
import { RAISE_TIMEOUT, type StepOutcome, stepError, stepFailed } from './outcome.js';

type Step = StepOf<'uboot'>;

/** The commands that take effect at the next power cycle, which then loses what the eMMC holds. */
const WIPING = ['mmc hwpartition ... complete', 'mmc bootpart-resize'];
/** A variable in U-Boot's RAM, which a board that has been off has forgotten. */
const STILL_ON = 'flashline_on';
/** The device list can lag behind a power cycle. */
const SETTLE_MS = 500;
const NOT_UNDERSTOOD = /^(Unknown command|Usage:|syntax error)/m;

export function wipesStorage({ line }: Step): boolean {
  const guard = new PermanentGuard(false);
  const text = line.map((part) => (typeof part === 'string' ? part : '0')).join('');
  return text.split(/[;&|]/).some((statement) => WIPING.includes(guard.find(statement) ?? ''));
}

/** Refuses a U-Boot on which the step cannot be run or judged. Gives its command line, and the way to run the step. */
export async function reachCommandLine(
  step: Step,
  { board, links }: Unit,
  values: UnitValues,
): Promise<{ shell: UBootShell; run: LineRunner }> {
  const { uboot, media } = await board.reachUBoot();
  const { shell, client } = uboot;
  if (!shell) throw stepError(step, 'this U-Boot runs no commands', 'Load one with CONFIG_FASTBOOT_UUU_SUPPORT.');
  const { maxCommandBytes } = client.transport;
  for (const line of [step.line, step.unless ?? []].map((parts) => fillTemplate(parts, values))) {
    if (Buffer.byteLength(shell.prefix + line) > maxCommandBytes) {
      throw stepError(
        step,
        `this link takes commands of ${maxCommandBytes} bytes`,
        'Split the line into several steps.',
      );
    }
    // The simple parser would run the first command alone, and report its success as that of the line.
    if (/&&|\|\|/.test(line) && !(await shell.chains())) {
      throw stepError(step, 'this U-Boot does not know && and ||', 'Load one with CONFIG_HUSH_PARSER.');
    }
  }
  if (wipesStorage(step) && !media.card.device.mmc) {
    throw stepError(step, 'it is not certain which eMMC is meant', 'Name it in "storage.mmc".');
  }
  const run = await findLineRunner(shell, links.console);
  if (run) return { shell, run };
  if (!step.expect && !step.measure) {
    return { shell, run: async (line, timeoutMs) => ({ ok: await shell.run(line, timeoutMs), output: undefined }) };
  }
  throw outputLost(step);
}

function outputLost(step: Step): RunError {
  const hint =
    'Give the recipe a serial "shell", or pass --console, or have the line check itself with "test" or "itest".';
  return stepError(step, "this U-Boot's output does not reach flashline", hint);
}

function notUnderstood(step: Step, line: string): RunError {
  return stepError(step, `U-Boot does not know "${line}"`, "Check the line, and the loader's build.");
}

function uncertain({ name }: Step): RunError {
  return new RunError(
    'step-uncertain',
    `the link was lost, and nothing shows that the permanent step "${name}" is done`,
    {
      hint: 'It was not repeated. Look at the board, and flash it again with or without that step. "unless" lets flashline look.',
      details: { step: name },
    },
  );
}

async function sendLine(step: Step, unit: Unit, values: UnitValues): Promise<StepOutcome> {
  const { run } = await reachCommandLine(step, unit, values);
  const inUBoot = await unit.board.reachUBoot();
  const { mmc } = inUBoot.media.card.device;
  // Commands such as "mmc hwpartition" act on the device that is selected, and any line may select another.
  const select = async (): Promise<void> => {
    mmc?.otherCommandTouched();
    if (mmc && !(await mmc.select('user'))) throw stepError(step, 'the eMMC does not answer', 'Check its supply.');
    mmc?.otherCommandTouched();
  };
  const isOnBoard = async (): Promise<boolean> => {
    if (!step.unless) return false;
    await select();
    const look = fillTemplate(step.unless, values);
    const { ok, output } = await run(look, step.timeoutMs);
    if (!ok && NOT_UNDERSTOOD.test(output ?? '')) throw notUnderstood(step, look);
    return ok;
  };
  if (await isOnBoard()) return { alreadyDone: true };
  if (step.permanent && unit.soFar.sentSteps.has(step.name)) throw uncertain(step);

  const line = fillTemplate(step.line, values);
  // The plan has seen the line with made-up values only.
  new PermanentGuard(step.permanent).check(line);
  await select();
  forgetFlash(inUBoot);
  unit.soFar.hasWritten = true;
  unit.soFar.sentSteps.add(step.name);
  const { ok, output } = await run(line, step.timeoutMs).catch((error: unknown) => {
    if (!hasCode(error, 'usb-timeout', 'udp-no-answer')) throw error;
    throw stepError(step, `U-Boot did not answer within ${step.timeoutMs / 1000} s`, RAISE_TIMEOUT);
  });
  if (!ok && NOT_UNDERSTOOD.test(output ?? '')) return { output, error: notUnderstood(step, line) };
  if (!ok) return { output, error: stepFailed(step, `U-Boot reports a failure of "${line}"`) };
  if (step.unless && !wipesStorage(step) && !(await isOnBoard())) {
    return { output, error: stepFailed(step, 'U-Boot took the line, but "unless" does not find the setting') };
  }
  return output === undefined && (step.expect || step.measure)
    ? { error: outputLost(step) }
    : { stdout: output, output };
}

/** A board cannot show whether it has been off since the setting was made, so this is done in every run. */
async function cyclePower(step: Step, unit: Unit, values: UnitValues): Promise<void> {
  const { board, clock, options, tracker, soFar } = unit;
  const before = await reachCommandLine(step, unit, values);
  if (!(await before.shell.run(`setenv ${STILL_ON} 1`))) throw stepError(step, '"setenv" fails', 'Check the loader.');
  await board.close();
  tracker.step('waiting for a power cycle');
  await options.cyclePower?.(options.signal);
  await sleep(clock, SETTLE_MS, options.signal);
  const { uboot, media } = await board.reachUBoot();
  if (await uboot.shell?.variable(STILL_ON)) {
    throw stepError(step, "the board's power was not cycled", 'No image was written. Cycle it, and flash it again.');
  }
  await media.card.device.mmc?.select('user');
  if (step.unless && !(await uboot.shell?.run(fillTemplate(step.unless, values), step.timeoutMs))) {
    throw stepFailed(step, 'after the power cycle, "unless" does not find the setting');
  }
  media.card.device.mmc?.otherCommandTouched();
  soFar.cycledSteps.add(step.name);
}

export async function runInUBoot(step: Step, unit: Unit, values: UnitValues): Promise<StepOutcome> {
  const outcome = await sendLine(step, unit, values);
  const needsPowerCycle = wipesStorage(step) && !outcome.error && !unit.soFar.cycledSteps.has(step.name);
  if (needsPowerCycle) await cyclePower(step, unit, values);
  return outcome;
}
