/** The audio test on a booted board, from loading its modules to the verdict. It needs only BusyBox and alsa-utils. */
import type { Clock } from '../../core/clock.js';
import { hasCode } from '../../core/errors.js';
import { printable } from '../../core/printable.js';
import type { Reporter } from '../../core/reporter.js';
import type { Shell } from '../../shell/shell.js';
import { analyzeAudio, type Capture } from '../analyze.js';
import { type AudioResult, failedWithoutCapture } from '../result.js';
import type { AudioSpec } from '../spec.js';
import { Board, NoCapture } from './board.js';
import { findCard } from './card.js';
import { Duplex } from './duplex.js';
import { Mixer } from './mixer.js';
import { Recorder } from './takes.js';
import { Workspace } from './workspace.js';

export interface AudioTestOptions {
  readonly clock: Clock;
  readonly signal?: AbortSignal | undefined;
  readonly reporter?: Pick<Reporter, 'step'> | undefined;
}

/** The outcome of `runAudioTest`. */
export interface AudioRun {
  readonly result: AudioResult;
  /** For the WAV file and the report: that of the start that failed, or else of the first. Absent if there was none. */
  readonly capture?: Capture;
}

type Undo = () => Promise<unknown>;

/** Further starts are made only if the first passes. */
async function recordAndJudge(recorder: Recorder, spec: AudioSpec, { reporter }: AudioTestOptions): Promise<AudioRun> {
  reporter?.step('playing and capturing');
  const { capture: first, frameRate } = await recorder.first();
  const judge = (...later: Capture[]): AudioResult => analyzeAudio(spec, [first, ...later], frameRate);
  const firstResult = judge();
  if (firstResult.verdict === 'fail' || spec.starts === 1) return { result: firstResult, capture: first };

  const later: Capture[] = [];
  for (let start = 2; start <= spec.starts; start++) {
    reporter?.step(`start ${start} of ${spec.starts}`);
    later.push((await recorder.restart(start)).capture);
  }
  const result = judge(...later);
  const failed = result.verdict === 'fail' ? later.find((capture) => judge(capture).verdict === 'fail') : undefined;
  return { result, capture: failed ?? first };
}

/** Steps push what undoes them onto `undo` before they act, so that a stop at any point leaves the board clean. */
async function measure(board: Board, spec: AudioSpec, options: AudioTestOptions, undo: Undo[]): Promise<AudioRun> {
  const { reporter } = options;
  const workspace = new Workspace(board, spec.format);
  undo.push(() => workspace.remove());
  reporter?.step(`waiting for card ${spec.card}`);
  const card = await findCard(board, spec);
  const duplex = new Duplex(board, spec, card);
  await duplex.waitUntilFree();
  await workspace.create();

  const mixer = new Mixer(board, card);
  if (spec.mixer.length > 0) reporter?.step('setting the mixer');
  if (spec.restoreMixer) undo.push(() => mixer.restore());
  await mixer.apply(spec.mixer);

  undo.push(() => duplex.stop());
  const run = await recordAndJudge(new Recorder(board, spec, duplex, workspace), spec, options);
  const silent = run.result.faults.find(({ code }) => code === 'silent');
  const evidence = silent ? await mixer.suspects() : [];
  const faults = run.result.faults.map((fault) =>
    fault === silent && evidence.length > 0 ? { ...fault, evidence } : fault,
  );
  return { ...run, result: { ...run.result, faults } };
}

/** Runs every step, last first, unless the link is gone. Resolves with what went wrong. */
async function cleanUp(undo: readonly Undo[]): Promise<unknown[]> {
  const failures: unknown[] = [];
  for (const step of undo.toReversed()) {
    await step().catch((failure) => failures.push(failure));
    if (failures.some((failure) => hasCode(failure, 'shell-lost'))) break;
  }
  return failures;
}

/**
 * Tests the board's audio. A bad unit is a result, and that includes `no-card`, `no-clock` and `xrun`. A test that
 * cannot run (a busy device, refused parameters, a missing program, a lost link) rejects with a `RunError`. However
 * it ends, the streams are stopped, the mixer is restored, the test's files are removed and the disks are flushed.
 */
export async function runAudioTest(spec: AudioSpec, shell: Shell, options: AudioTestOptions): Promise<AudioRun> {
  const board = new Board(shell, options.clock, options.signal);
  const undo: Undo[] = [];
  let run: AudioRun;
  try {
    run = await measure(board, spec, options, undo);
  } catch (thrown) {
    if (!(thrown instanceof NoCapture)) {
      await cleanUp(undo);
      throw thrown;
    }
    run = { result: failedWithoutCapture(thrown.fault) };
  }
  options.reporter?.step('cleaning up');
  const failures = await cleanUp(undo);
  // A pass promises a board that may be unplugged. A failure stands, whatever became of the link.
  if (failures.length > 0 && run.result.verdict === 'pass') throw failures[0];
  if (failures.length > 0) board.notes.push('The board could not be cleaned up after the test.');
  return { ...run, result: { ...run.result, notes: [...run.result.notes, ...board.notes.map(printable)] } };
}
