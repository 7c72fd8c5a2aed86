/** `flashline audio`: the audio test alone, and its stimulus and analysis on files. */

import { mkdir } from 'node:fs/promises';
import { extname, join } from 'node:path';
import type { Command } from 'commander';
import { analyzeAudio, type Capture } from '../../audio/analyze.js';
import { encodeAudioFile, readCaptureFile } from '../../audio/capture-file.js';
import { deriveLimits, type GoodResult, measureGoodUnit } from '../../audio/derive-limits.js';
import { frameCount } from '../../audio/pcm.js';
import { type AudioReport, renderAudioReport } from '../../audio/report.js';
import { type AudioSpec, audioTests } from '../../audio/spec.js';
import { fullStimulus, loopBlock, planTones, stretchFrames } from '../../audio/stimulus.js';
import { formatOf } from '../../audio/streams.js';
import { checkStationCards, combineRuns } from '../../audio/suite.js';
import { InputError, messageOf } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import { loadRecipe, type Recipe } from '../../recipe/load.js';
import type { CliContext } from '../context.js';
import { checkOutput, writeOutput } from '../options/output-file.js';
import { type FilterOptions, sinceOption } from '../options/record-filter.js';
import { existingRecords } from '../options/records.js';
import { faultOption, recipeVariables, setOption } from '../options/shared.js';
import { addTraceOption } from '../options/trace.js';
import { showAudioResults, showLimits } from '../views/audio.js';

interface Options extends FilterOptions {
  readonly set?: string[];
  readonly test?: string;
  /** True for the default records. */
  readonly records?: string | true;
  readonly compact?: boolean;
  readonly report?: string;
  readonly capture?: string;
  readonly emulate?: boolean;
  readonly fault?: string[];
}

const EXAMPLES = `
Examples:
  flashline audio test images/sgtl5000/audio.yaml --set CONSOLE=/dev/ttyUSB1
  flashline audio test images/colibri-imx7/audio.yaml --emulate --fault hum:channel=3 --report report.html
  flashline audio stimulus recipe.yaml --output stimulus.wav
  flashline audio analyze recipe.yaml recording.wav --report report.html
  flashline audio limits recipe.yaml good1.wav good2.wav good3.wav
  flashline audio limits recipe.yaml --records --since 7d --test headphone`;

const REPORT_HELP = 'write an HTML report with waveforms, spectra and the routing matrix';
const COMPACT_HELP = 'the recording is a steady stretch of the looped block, as a test over a slow link keeps it';

/** The recipe's tests, or the one that `--test` names. */
async function loadTests(file: string, options: Options, context: CliContext): Promise<[Recipe, AudioSpec[]]> {
  const recipe = await loadRecipe(file, recipeVariables(options.set, context));
  const tests = audioTests(recipe.audio);
  if (tests.length === 0) {
    throw new InputError('recipe-invalid', `${file} has no "audio" section`, {
      hint: 'docs/audio.md describes its keys.',
    });
  }
  const wanted = options.test;
  if (wanted === undefined) return [recipe, tests];
  const named = tests.filter(({ name }) => name?.toLowerCase() === wanted.toLowerCase());
  if (named.length > 0) return [recipe, named];
  const names = tests.flatMap(({ name }) => name ?? []);
  throw new InputError('usage', `${file} has no audio test "${wanted}"`, {
    hint: names.length > 0 ? suggest(wanted, names) : 'Its one test has no name: leave --test out.',
  });
}

/** For the commands that work on one test's files or limits. */
async function loadOneTest(file: string, options: Options, context: CliContext): Promise<[Recipe, AudioSpec]> {
  const [recipe, tests] = await loadTests(file, options, context);
  if (tests[0] && tests.length === 1) return [recipe, tests[0]];
  throw new InputError('usage', `${file} has ${tests.length} audio tests`, {
    hint: `Choose one with --test: ${tests.map(({ name }) => name).join(', ')}.`,
  });
}

/** `kept` is where its capture went. */
type Concluded = AudioReport & { readonly kept?: string | undefined };

/** Writes the report, prints the result and sets the exit status. */
async function conclude(
  title: string,
  runs: readonly Concluded[],
  options: Options,
  context: CliContext,
): Promise<void> {
  if (options.report !== undefined) await writeOutput(options.report, renderAudioReport(title, runs));
  const files = [
    ...runs.flatMap(({ kept, capture }) => (kept === undefined ? [] : `Capture (${capture?.kind}): ${kept}`)),
    ...(options.report === undefined ? [] : [`Report: ${options.report}`]),
  ];
  const result = combineRuns(runs);
  const tests = result.tests?.map((each, index) => ({ ...each, capture: runs[index]?.kept }));
  const capture = (runs.find((run) => run.result.verdict === 'fail') ?? runs[0])?.kept;
  context.result({ ...result, tests, capture, report: options.report }, () => showAudioResults(runs, files));
  if (result.verdict !== 'pass') context.exitWith(1);
}

/** `good.wav` becomes `good-headphone.wav`. */
function withTestName(path: string, { name }: AudioSpec): string {
  const extension = extname(path);
  return name === undefined ? path : `${path.slice(0, path.length - extension.length)}-${name}${extension}`;
}

async function failedCapturePath(dataDir: string): Promise<string> {
  const dir = join(dataDir, 'captures');
  await mkdir(dir, { recursive: true });
  return join(dir, `${new Date().toISOString().replace(/[:.]/g, '-')}-${process.pid}.wav`);
}

/** A full disk must not cost the verdict, so a capture that cannot be kept is only a warning. */
async function keepCapture(
  spec: AudioSpec,
  capture: Capture,
  named: string | undefined,
  context: CliContext,
): Promise<string | undefined> {
  try {
    const path = named ?? withTestName(await failedCapturePath(context.dataDir), spec);
    await writeOutput(path, encodeAudioFile(spec, capture.samples, path));
    return path;
  } catch (thrown) {
    context.warn(`the capture was not kept: ${messageOf(thrown)}`);
    return undefined;
  }
}

async function test(file: string, options: Options, context: CliContext): Promise<void> {
  if (options.fault && !options.emulate) {
    throw new InputError('usage', '--fault is for an emulated card', { hint: 'Add --emulate, or leave --fault out.' });
  }
  const [recipe, tests] = await loadTests(file, options, context);
  checkStationCards(tests);
  const captureFile = (spec: AudioSpec): string | undefined =>
    options.capture !== undefined && tests.length > 1 ? withTestName(options.capture, spec) : options.capture;
  for (const output of [options.report, ...tests.map(captureFile)]) await checkOutput(output, [file]);
  const { testBoard, testEmulatedCard } = await import('../run/audio-test.js');
  const runs = await (options.emulate
    ? testEmulatedCard(tests, options.fault ?? [], context)
    : testBoard(recipe, tests, context));
  const concluded: Concluded[] = [];
  for (const run of runs) {
    const { spec, result, capture } = run;
    const wanted = capture && (options.capture !== undefined || result.verdict !== 'pass');
    concluded.push({ ...run, kept: wanted ? await keepCapture(spec, capture, captureFile(spec), context) : undefined });
  }
  context.print();
  await conclude(recipe.name, concluded, options, context);
}

async function stimulus(file: string, options: Options & { output: string }, context: CliContext): Promise<void> {
  const [, spec] = await loadOneTest(file, options, context);
  const { output } = options;
  await checkOutput(output, [file]);
  const samples = options.compact ? loopBlock(spec) : fullStimulus(spec);
  const [rate, format] = [spec.rate, formatOf(spec, 'playback')];
  await writeOutput(output, encodeAudioFile({ ...spec, format }, samples, output));
  const { tones, blockFrames } = planTones(spec);
  const channels = tones.map((cycles, index) => ({ channel: index + 1, frequencyHz: (cycles * rate) / blockFrames }));
  const frames = frameCount(samples);
  context.result({ output, rate, format, frames, channels }, () =>
    [
      `Wrote ${output}: ${(frames / rate).toFixed(2)} s at ${rate} Hz.`,
      `Tones, by output: ${channels.map(({ frequencyHz }) => frequencyHz.toFixed(1)).join(', ')} Hz.`,
      options.compact
        ? 'Loop it with no gap, and record a steady quarter of a second.'
        : 'Start recording, then play it, then stop recording.',
    ].join('\n'),
  );
}

async function analyze(file: string, recording: string, options: Options, context: CliContext): Promise<void> {
  const [, spec] = await loadOneTest(file, options, context);
  await checkOutput(options.report, [file, recording]);
  const { samples, notes } = await readCaptureFile(spec, recording);
  const capture: Capture = { kind: options.compact ? 'compact' : 'full', samples };
  const judged = analyzeAudio(spec, [capture]);
  const looksCompact = !options.compact && frameCount(samples) === stretchFrames(spec, 'compact');
  const advice = looksCompact ? ['This is as long as a compact capture. If it is one, add --compact.'] : [];
  const result = { ...judged, notes: [...advice, ...notes, ...judged.notes] };
  await conclude(recording, [{ spec, result, capture }], options, context);
}

async function limits(
  file: string,
  recordings: readonly string[],
  options: Options,
  context: CliContext,
): Promise<void> {
  const { records, since } = options;
  if ((records === undefined) === (recordings.length === 0)) {
    throw new InputError('usage', 'limits are derived either from recordings or from records', {
      hint: 'Name one file for each good unit, or pass --records.',
    });
  }
  if (records === undefined && since) {
    throw new InputError('usage', '--since chooses records', { hint: 'Pass --records, or leave --since out.' });
  }
  const [recipe, spec] = await loadOneTest(file, options, context);
  const units: GoodResult[] = [];
  for (const name of recordings) {
    const { samples } = await readCaptureFile(spec, name);
    units.push(measureGoodUnit(spec, { name, capture: { kind: options.compact ? 'compact' : 'full', samples } }));
  }
  if (records !== undefined) {
    const { goodAudioResults } = await import('../../records/good-units.js');
    const store = await existingRecords(records === true ? {} : { records }, context);
    units.push(...(await goodAudioResults(store, { recipe: recipe.name, since }, spec)));
  }
  const derived = deriveLimits(spec, units);
  context.result({ units: units.length, ...derived }, () => showLimits(spec, derived, units.length));
}

/** Defines the command. */
export function define(command: Command, context: CliContext): void {
  command
    .description('Plays a tone on each output, records the inputs through a loopback plug, and names what is wrong.')
    .addHelpText('afterAll', EXAMPLES);
  const verb = (name: string, description: string): Command =>
    command
      .command(name)
      .description(description)
      .argument('<recipe>', 'a recipe with an "audio" section')
      .addOption(setOption())
      .option('--test <name>', 'of a list of tests, only this one');

  const testVerb = verb('test', "run the audio test alone, on a booted board that the recipe's shell reaches")
    .option('--report <file>', REPORT_HELP)
    .option(
      '--capture <file>',
      "save the capture there, pass or fail (default: only a failed unit's, in the data folder)",
    )
    .option('--emulate', 'test an emulated card that is built to the recipe')
    .addOption(faultOption())
    .action((file: string, options: Options) => test(file, options, context));
  addTraceOption(testVerb, context);
  verb('stimulus', 'write the signal that the test plays')
    .requiredOption('-o, --output <file>', "a WAV file, or bare samples in the recipe's format if it ends in .raw")
    .option('--compact', 'write only the block that is looped over a slow link')
    .action((file: string, options: Options & { output: string }) => stimulus(file, options, context));
  verb('analyze', 'judge a recording of that signal')
    .alias('analyse')
    .argument('<recording>', "a WAV file, or bare samples in the recipe's format if it ends in .raw")
    .option('--report <file>', REPORT_HELP)
    .option('--compact', COMPACT_HELP)
    .action((file: string, recording: string, options: Options) => analyze(file, recording, options, context));
  verb('limits', 'derive limits from recordings of good units, or from the records')
    .argument('[recordings...]', 'one file for each good unit')
    .option('--records [file|url]', "use the recipe's newest units that passed (default: the usual records)")
    .addOption(sinceOption())
    .option('--compact', COMPACT_HELP)
    .action((file: string, recordings: string[], options: Options) => limits(file, recordings, options, context));
}
