/** Runs a recipe's audio tests one after another, and sums their results up as one. */
import { InputError, toFlashlineError } from '../core/errors.js';
import { printable } from '../core/printable.js';
import { openLink } from '../shell/link.js';
import type { Shell } from '../shell/shell.js';
import { type AudioRun, type AudioTestOptions, runAudioTest } from './alsa/run.js';
import type { AudioResult } from './result.js';
import type { AudioSpec } from './spec.js';
import { cardOf, stationDirection } from './streams.js';

const LOCAL_SHELL_TIMEOUT_MS = 10_000;

/** Refuses a test whose card on the station has no name. */
export function checkStationCards(tests: readonly AudioSpec[]): void {
  for (const spec of tests) {
    const direction = stationDirection(spec);
    if (!direction || cardOf(spec, direction) !== undefined) continue;
    const test = spec.name === undefined ? 'the audio test' : `the audio test ${spec.name}`;
    throw new InputError('recipe-invalid', `${test} does not say which of the station's cards to use`, {
      hint: `Set its ${direction}.card, or give each slot a soundCard in a station file.`,
    });
  }
}

function withNote(run: AudioRun, note: string): AudioRun {
  return { ...run, result: { ...run.result, notes: [...run.result.notes, printable(note)] } };
}

/** A failed test does not stop the others, since the repair bench wants to know them all. */
async function runEach(tests: readonly AudioSpec[], shell: Shell, options: AudioTestOptions): Promise<AudioRun[]> {
  const runs: AudioRun[] = [];
  for (const spec of tests) {
    const named = (text: string): string => (spec.name === undefined ? text : `${spec.name}: ${text}`);
    const reporter = { step: (text: string) => options.reporter?.step(named(text)) };
    try {
      runs.push(await runAudioTest(spec, shell, { ...options, reporter }));
    } catch (thrown) {
      const error = toFlashlineError(thrown, options.signal);
      const failed = runs.find(({ result }) => result.verdict === 'fail');
      // The unit is bad whatever this test would have found, and an error would send it round again.
      if (failed && !options.signal?.aborted) {
        const note = `The tests from ${spec.name} on could not run: ${error.message}`;
        return runs.map((run) => (run === failed ? withNote(run, note) : run));
      }
      if (error.code.startsWith('audio-')) error.message = named(error.message);
      throw error.code.startsWith('audio-') ? error : thrown;
    }
  }
  return runs;
}

/** Runs `tests` on the booted board. Without `options.station`, this computer is the station. */
export async function runAudioTests(
  tests: readonly AudioSpec[],
  shell: Shell,
  options: AudioTestOptions,
): Promise<AudioRun[]> {
  if (options.station || !tests.some(stationDirection)) return runEach(tests, shell, options);
  const { clock, signal } = options;
  const link = await openLink({ kind: 'local', timeoutMs: LOCAL_SHELL_TIMEOUT_MS }, { clock });
  try {
    return await runEach(tests, shell, { ...options, station: await link.connect(signal) });
  } finally {
    await link.close();
  }
}

/**
 * One result for the unit. For named tests it has the faults, paths and notes of them all, each marked with its test.
 * Its matrix and clocks are those of the first test that failed, or else of the first.
 */
export function combineRuns(runs: readonly Pick<AudioRun, 'spec' | 'result'>[]): AudioResult {
  const shown = runs.find(({ result }) => result.verdict === 'fail') ?? runs[0];
  if (!shown) throw new RangeError('no audio test has run');
  if (shown.spec.name === undefined) return shown.result;
  const tests = runs.map(({ spec: { name = '' }, result }) => ({ name, ...result }));
  return {
    ...shown.result,
    faults: tests.flatMap(({ name, faults }) =>
      faults.map((fault) => ({ ...fault, test: name, message: `${name}: ${fault.message}` })),
    ),
    channels: tests.flatMap(({ name, channels }) => channels.map((figures) => ({ test: name, ...figures }))),
    notes: tests.flatMap(({ name, notes }) => notes.map((note) => `${name}: ${note}`)),
    tests,
  };
}
