/** The audio test on a booted board, from loading its modules to the verdict. It needs only BusyBox and alsa-utils. */
import type { Clock } from '../../core/clock.js';
import { hasCode } from '../../core/errors.js';
import { printable } from '../../core/printable.js';
import type { Reporter } from '../../core/reporter.js';
import type { Shell } from '../../shell/shell.js';
import type { Capture } from '../analyze.js';
import { bypassFaults } from '../bypass.js';
import { type AudioResult, failedWithoutCapture } from '../result.js';
import { withSides } from '../sides.js';
import { type AudioSpec, DIRECTIONS, type MixerSetting } from '../spec.js';
import { formatOf, mixerDirection, mutedDirection, stationDirection } from '../streams.js';
import { Board, type End, type Ends, NoCapture } from './board.js';
import { findEnds } from './card.js';
import { Duplex } from './duplex.js';
import { chooseFormats } from './formats.js';
import { Mixer } from './mixer.js';
import { recordAndJudge } from './record-and-judge.js';
import { Recorder } from './takes.js';
import { Workspace } from './workspace.js';

export interface AudioTestOptions {
  readonly clock: Clock;
  readonly signal?: AbortSignal | undefined;
  readonly reporter?: Pick<Reporter, 'step'> | undefined;
  /** A shell on the computer that runs flashline, for a direction that is `on: station`. */
  readonly station?: Shell | undefined;
}

/** The outcome of `runAudioTest`. */
export interface AudioRun {
  /** The test as it ran, with the formats that were chosen. */
  readonly spec: AudioSpec;
  readonly result: AudioResult;
  /** For the WAV file and the report: that of the start that failed, or else of the first. Absent if there was none. */
  readonly capture?: Capture;
}

/** One step of cleaning up, and the machines that it needs. */
interface Undo {
  readonly on: readonly Board[];
  run(): Promise<unknown>;
}

async function setMixer(end: End, settings: readonly MixerSetting[], restores: boolean, undo: Undo[]): Promise<void> {
  const mixer = new Mixer(end);
  if (restores) undo.push({ on: [end.board], run: () => mixer.restore() });
  await mixer.apply(settings);
}

/** Gives the first silent input the controls that are off or mute, on each card. */
async function withSuspects(result: AudioResult, { playback, capture }: Ends): Promise<AudioResult> {
  const silent = result.faults.find(({ code }) => code === 'silent');
  if (!silent) return result;
  const isOneCard = playback.board === capture.board && playback.card.index === capture.card.index;
  const evidence: string[] = [];
  for (const end of isOneCard ? [capture] : [playback, capture]) {
    const lines = await new Mixer(end).suspects();
    evidence.push(...lines.map((line) => (isOneCard ? line : `${printable(end.card.id)} ${line}`)));
  }
  if (evidence.length === 0) return result;
  return { ...result, faults: result.faults.map((fault) => (fault === silent ? { ...fault, evidence } : fault)) };
}

/** Steps push what undoes them onto `undo` before they act, so that a stop at any point leaves the board clean. */
async function measure(board: Board, asked: AudioSpec, options: AudioTestOptions, undo: Undo[]): Promise<AudioRun> {
  const { reporter } = options;
  const stationShell = stationDirection(asked) && options.station;
  const station = stationShell && new Board(stationShell, board.clock, board.signal, board);
  const machines = station ? [board, station] : [board];
  // An operator unplugs the board at PASS.
  undo.push({ on: [board], run: () => board.shell.run(['sync']) });
  reporter?.step(`waiting for card ${asked.card}`);
  const ends = await findEnds(board, station, asked);
  await new Duplex(asked, ends).waitUntilFree();

  if (asked.mixer.length > 0) reporter?.step('setting the mixer');
  await setMixer(ends[mixerDirection(asked)], asked.mixer, asked.restoreMixer, undo);
  for (const direction of DIRECTIONS) {
    await setMixer(ends[direction], asked[direction].mixer ?? [], asked.restoreMixer, undo);
  }
  // After the mixer: some cards open a stream only once a route leads to it.
  const spec = await chooseFormats(asked, ends);
  const workspace = new Workspace(ends, formatOf(spec, 'playback'));
  undo.push(...machines.map((machine) => ({ on: [machine], run: () => workspace.remove(machine) })));
  await workspace.create();

  const duplex = new Duplex(spec, ends);
  undo.push({ on: machines, run: () => duplex.stop() });
  const recorder = new Recorder(ends.capture.board, spec, duplex, workspace);
  const run = { spec, ...(await recordAndJudge(recorder, spec, reporter)) };
  if (run.result.verdict === 'fail' || !spec.mutedBy) return { ...run, result: await withSuspects(run.result, ends) };

  reporter?.step('muting the output');
  // A unit never leaves the test muted, whatever `restoreMixer` says.
  await setMixer(ends[mutedDirection(spec)], spec.mutedBy, true, undo);
  const { capture } = await recorder.restart(spec.starts + 1);
  const faults = bypassFaults(spec, run.result, capture);
  return faults.length === 0 ? run : { spec, capture, result: { ...run.result, verdict: 'fail', faults } };
}

/** Runs every step, last first, except on a machine whose link is gone. Resolves with what went wrong. */
async function cleanUp(undo: readonly Undo[]): Promise<unknown[]> {
  const failures: unknown[] = [];
  const lost = new Set<Board>();
  for (const { on, run } of undo.toReversed()) {
    if (on.every((machine) => lost.has(machine))) continue;
    await run().catch((failure) => {
      failures.push(failure);
      if (hasCode(failure, 'shell-lost') && on.length === 1) for (const machine of on) lost.add(machine);
    });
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
    const measured = await measure(board, spec, options, undo);
    run = { ...measured, result: withSides(spec, measured.result) };
  } catch (thrown) {
    if (!(thrown instanceof NoCapture)) {
      await cleanUp(undo);
      throw thrown;
    }
    run = { spec, result: failedWithoutCapture(thrown.fault) };
  }
  options.reporter?.step('cleaning up');
  const failures = await cleanUp(undo);
  // A pass promises a board that may be unplugged. A failure stands, whatever became of the link.
  if (failures.length > 0 && run.result.verdict === 'pass') throw failures[0];
  if (failures.length > 0) board.notes.push('The board could not be cleaned up after the test.');
  return { ...run, result: { ...run.result, notes: [...run.result.notes, ...board.notes.map(printable)] } };
}
