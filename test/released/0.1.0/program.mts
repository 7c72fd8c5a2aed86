// Uses every type and option that this release exports. It is compiled, and never run.
import type * as types from 'flashline';
import { createEmulator, FlashlineError, flash, listBoards, plan, sampleLoader } from 'flashline';

const signal = AbortSignal.timeout(1000);
const planOptions: types.PlanOptions = { variables: { A: 'b' }, only: ['a'], skip: ['b'], verify: 'auto', allowFuses: true, cacheDir: 'c', signal };
const job: types.Plan = await plan('recipe.yaml', planOptions);
export const aboutPlan: [string, readonly types.StageName[], readonly string[]] = [job.name, job.stages, job.warnings];
export const stageNames: types.StageName[] = ['load', 'write', 'verify', 'fuses', 'boot', 'audio'];
export const verdicts: types.Verdict[] = ['pass', 'fail', 'error', 'aborted'];

const emulator: types.Emulator = createEmulator({ fastForward: true });
const boardOptions: types.EmulatedBoardOptions = { suits: job, soc: 'imx6q', uboot: 'nxp', faults: ['hang'] };
export const uboots: types.EmulatedBoardOptions['uboot'][] = ['mainline', 'mainline-minimal', 'mainline-old', 'offset-patch'];
const board: types.EmulatedBoard = emulator.plug('1-1', boardOptions);
board.write(0, sampleLoader('imx6q'), 'boot0');
export const bytes: Uint8Array = board.read(0, 1, 'boot1');
emulator.unplug('1-1');
const attached: types.AttachedBoard[] = await listBoards({ emulator });
export const aboutBoards = attached.map(({ port, usbId, stage, soc }): unknown[] => [port, usbId, stage, soc]);

function onEvent(event: types.UnitEvent): unknown {
  if (event.kind === 'stage-started') return [event.port, event.stage];
  if (event.kind === 'step') return [event.stage, event.text];
  if (event.kind === 'progress') return event.doneBytes + event.totalBytes + event.bytesPerSecond + event.remainingMs;
  if (event.kind === 'retry') return event.retry satisfies types.Retry;
  if (event.kind === 'warning') return event.text;
  if (event.kind === 'identified') return [event.chipId, event.serial, event.mac];
  if (event.kind === 'stage-finished') return event.result satisfies types.StageResult;
  return event.kind === 'finished' && (event.result satisfies types.UnitResult);
}

const options: types.FlashOptions = { port: '1-1', emulator, signal, onEvent, waitMs: 1, records: 'r', serial: 's', bootNormally: async (_: AbortSignal | undefined) => {} };
const unit: types.UnitResult = await flash(job, options);
export const aboutUnit = [unit.port, unit.verdict, unit.verified, unit.warnings, unit.durationMs, unit.soc, unit.chipId, unit.serial, unit.mac, unit.recordId];
export const aboutRetries = unit.retries.map(({ stage, code, message }) => [stage, code, message]);
export const aboutStages = unit.stages.map((stage) => [
  [stage.name, stage.status, stage.durationMs, stage.summary, stage.hab, stage.uboot, stage.burntWords, stage.storedLoaderRan, stage.shellMatch],
  [stage.access, stage.readBack, stage.methods, stage.advice, stage.writtenBytes, stage.erasedBytes, stage.unchangedBytes, stage.sentBytes],
]);
const audio: types.AudioResult | undefined = unit.audio;
export const faults = audio?.faults.map((fault: types.AudioFault) => [fault.code, fault.channel, fault.message, fault.hint]);
export const channels = audio?.channels.map((channel: types.ChannelResult) => [audio.verdict, channel.channel, channel.gainDb]);
const report: types.ErrorReport | undefined = unit.error;
export const aboutError = [report?.code, report?.message, report?.hint, report?.details, report?.code === 'any text'];
export function describe(error: unknown): unknown {
  return error instanceof FlashlineError && [error.code === 'any text', error.message, error.hint, error.exitStatus];
}
await job.close();
