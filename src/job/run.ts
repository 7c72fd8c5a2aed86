/** One unit, from boot ROM to verdict: the stages in their order, and the loop that runs them. */
import type { Board } from '../board/board.js';
import { clockOf, portName } from '../board/place.js';
import { afterWriting, type FlashlineError, messageOf, toFlashlineError } from '../core/errors.js';
import { backUpFirst } from './backup/before-flash.js';
import { checkIdentityMeans, Ledger } from './ledger.js';
import { Links } from './links.js';
import { openBoard } from './open-board.js';
import type { Plan } from './plan.js';
import type { UnitResult } from './result.js';
import type { Stage } from './stage.js';
import { audio } from './stages/audio.js';
import { boot } from './stages/boot.js';
import { fuses } from './stages/fuses.js';
import { load, NOT_ADMITTED } from './stages/load.js';
import { lastSteps, stepResults, steps, stepsAfterWrite, stepsBeforeChecks, stepsBeforeWrite } from './stages/steps.js';
import { verify } from './stages/verify.js';
import { write } from './stages/write.js';
import { Tracker, verdictOf } from './tracker.js';
import type { Unit, UnitProgress } from './unit.js';
import type { UnitOptions, UnitOutcome } from './unit-options.js';

/** A whole run. The `steps` stage comes in parts. */
const SEQUENCE: readonly Stage[] = [
  load,
  stepsBeforeChecks,
  stepsBeforeWrite,
  write,
  verify,
  stepsAfterWrite,
  fuses,
  boot,
  steps,
  audio,
  lastSteps,
];

export const STAGES: readonly Stage[] = SEQUENCE.filter(({ isFurtherPart }) => !isFurtherPart);

/** The plan's stages after `load`. */
function stagesAfterLoad(plan: Plan): Stage[] {
  return SEQUENCE.filter((stage) => stage !== load && plan.stages.includes(stage.name));
}

/** Refuses a run that these options could not finish. It needs no board. */
export function checkUnitOptions(plan: Plan, options: Omit<UnitOptions, 'place'>): void {
  for (const stage of stagesAfterLoad(plan)) stage.checkOptions?.(plan, options);
  checkIdentityMeans(plan, options);
}

async function runStages(unit: Unit): Promise<void> {
  const { plan, tracker, ledger, board } = unit;
  const stages = stagesAfterLoad(plan);
  const working = stages.filter((stage) => stage.hasWork?.(plan) ?? true);
  const firstChecked = working.find(({ precedesChecks }) => !precedesChecks);
  for (;;) {
    let mayRestart = true;
    try {
      // Even "--skip load" must connect to U-Boot and identify the board. It only leaves the loader out.
      if (plan.usesUBoot) await tracker.stage(load.name, () => load.run(unit));
      for (const stage of working) {
        await tracker.stage(stage.name, async () => {
          if (stage === firstChecked) {
            // Everything that could refuse this unit comes first, then its backup and its record, and only then a write.
            for (const each of stages) await each.checkBoard?.(unit);
            await backUpFirst(unit);
            await ledger.begin();
          }
          if (stage.onLinkLoss === 'fail') {
            await board.restoreConsole();
            mayRestart = false;
          }
          return stage.run(unit);
        });
      }
      return await board.restoreConsole();
    } catch (error) {
      if (!mayRestart) throw error;
      await board.recoverFrom(error);
    }
  }
}

/** Runs the plan on one board. It never rejects: whatever goes wrong is in the result. */
export async function runUnit(plan: Plan, options: UnitOptions): Promise<UnitOutcome> {
  const [port, clock] = [portName(options.place), clockOf(options.place)];
  const startMs = clock.nowMs();
  const tracker = new Tracker(port, clock, options.signal, options.onEvent);
  const ledger = new Ledger(plan, options, port, tracker);
  const links = new Links(options);
  const soFar: UnitProgress = {
    ...{ hasWritten: false, verified: false, measurements: [], attachments: [] },
    ...{ steps: new Map(), sentSteps: new Set(), cycledSteps: new Set() },
  };
  const { attachments } = soFar;
  let board: Board | undefined;
  let error: FlashlineError | undefined;
  try {
    checkUnitOptions(plan, options);
    for (const warning of options.warnings ?? []) tracker.warn(warning);
    await links.open(plan, clock, (text) => tracker.warn(text));
    board = openBoard(plan, links, {
      ...options,
      needsDevice: (plan.fuses ?? plan).storage.layout.writes.length > 0,
      hasIdentity: () => ledger.identity !== undefined,
      reporter: tracker,
    });
    await runStages({ plan, options, clock, board, links, tracker, ledger, soFar });
  } catch (thrown) {
    error = toFlashlineError(soFar.hasWritten ? afterWriting(thrown) : thrown, options.signal);
  }
  ledger.folder.remove((text) => tracker.warn(text));
  await board?.close();
  const log = await links.close();
  if (log) attachments.push({ name: 'console.log', mediaType: 'text/plain', content: Buffer.from(log) });

  const durationMs = Math.round(clock.nowMs() - startMs);
  const soc = plan.usesUBoot ? board?.soc?.id : undefined;
  const resultSoFar = (): UnitResult => ({
    port,
    verdict: verdictOf(error),
    verified: soFar.verified,
    ...(plan.partial && { partial: true }),
    stages: tracker.stages(plan.stages),
    ...(error && { error: error.toJSON() }),
    retries: tracker.retries,
    warnings: tracker.warnings,
    durationMs,
    ...(soc && { soc }),
    ...ledger.marks(),
    ...(plan.recipe.release && { release: plan.recipe.release }),
    ...(soFar.backup && { backup: soFar.backup }),
    ...(soFar.audio && { audio: soFar.audio }),
    ...(plan.steps.length > 0 && { steps: stepResults(plan, soFar) }),
    ...(soFar.measurements.length > 0 && { measurements: soFar.measurements }),
  });
  if (error?.code === NOT_ADMITTED) return { result: resultSoFar(), exitStatus: 0, attachments };
  const record = await ledger.finish(resultSoFar(), attachments).catch((thrown: unknown) => {
    // A pass that is on no record is not a pass.
    if (error) tracker.warn(messageOf(thrown));
    error ??= toFlashlineError(thrown);
    return undefined;
  });
  const result = { ...resultSoFar(), ...(record && { recordId: record.id }) };
  tracker.emit({ kind: 'finished', result });
  return { result, exitStatus: error?.exitStatus ?? 0, record, attachments };
}
