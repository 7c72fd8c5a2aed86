/** `flashline audio`: the audio test alone, and its stimulus and analysis on files. */

import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { Command } from 'commander';
import { analyzeAudio, type Capture } from '../../audio/analyze.js';
import { encodeAudioFile, readCaptureFile } from '../../audio/capture-file.js';
import { deriveLimits, type GoodUnit } from '../../audio/derive-limits.js';
import { frameCount } from '../../audio/pcm.js';
import { type AudioReport, renderAudioReport } from '../../audio/report.js';
import type { AudioSpec } from '../../audio/spec.js';
import { fullStimulus, loopBlock, planTones, stretchFrames } from '../../audio/stimulus.js';
import { InputError, messageOf } from '../../core/errors.js';
import { loadRecipe, type Recipe } from '../../recipe/load.js';
import type { CliContext } from '../context.js';
import { checkOutput, writeOutput } from '../options/output-file.js';
import { faultOption, recipeVariables, setOption } from '../options/shared.js';
import { addTraceOption } from '../options/trace.js';
import { showAudioResult, showLimits } from '../views/audio.js';

interface Options {
  readonly set?: string[];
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
  flashline audio limits recipe.yaml good1.wav good2.wav good3.wav`;

const REPORT_HELP = 'write an HTML report with waveforms, spectra and the routing matrix';
const COMPACT_HELP = 'the recording is a steady stretch of the looped block, as a test over a slow link keeps it';

async function loadAudio(file: string, options: Options, context: CliContext): Promise<[Recipe, AudioSpec]> {
  const recipe = await loadRecipe(file, recipeVariables(options.set, context));
  if (recipe.audio) return [recipe, recipe.audio];
  throw new InputError('recipe-invalid', `${file} has no "audio" section`, {
    hint: 'docs/audio.md describes its keys.',
  });
}

/** Writes the report, prints the result and sets the exit status. `kept` is where the capture went. */
async function conclude(report: AudioReport, options: Options, context: CliContext, kept?: string): Promise<void> {
  const { spec, result, capture } = report;
  if (options.report !== undefined) await writeOutput(options.report, renderAudioReport(report));
  const files = [
    ...(kept === undefined ? [] : [`Capture (${capture?.kind}): ${kept}`]),
    ...(options.report === undefined ? [] : [`Report: ${options.report}`]),
  ];
  context.result({ ...result, capture: kept, report: options.report }, () => showAudioResult(spec, result, files));
  if (result.verdict !== 'pass') context.exitWith(1);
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
    const path = named ?? (await failedCapturePath(context.dataDir));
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
  const [recipe, spec] = await loadAudio(file, options, context);
  for (const output of [options.report, options.capture]) await checkOutput(output, [file]);
  const { testBoard, testEmulatedCard } = await import('../run/audio-test.js');
  const { result, capture } = await (options.emulate
    ? testEmulatedCard(spec, options.fault ?? [], context)
    : testBoard(recipe, spec, context));
  const wanted = capture && (options.capture !== undefined || result.verdict !== 'pass');
  const kept = wanted ? await keepCapture(spec, capture, options.capture, context) : undefined;
  context.print();
  await conclude({ title: recipe.name, spec, result, capture }, options, context, kept);
}

async function stimulus(file: string, options: Options & { output: string }, context: CliContext): Promise<void> {
  const [, spec] = await loadAudio(file, options, context);
  const { output } = options;
  await checkOutput(output, [file]);
  const samples = options.compact ? loopBlock(spec) : fullStimulus(spec);
  await writeOutput(output, encodeAudioFile(spec, samples, output));
  const { rate, format } = spec;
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
  const [, spec] = await loadAudio(file, options, context);
  await checkOutput(options.report, [file, recording]);
  const { samples, notes } = await readCaptureFile(spec, recording);
  const capture: Capture = { kind: options.compact ? 'compact' : 'full', samples };
  const judged = analyzeAudio(spec, [capture]);
  const looksCompact = !options.compact && frameCount(samples) === stretchFrames(spec, 'compact');
  const advice = looksCompact ? ['This is as long as a compact capture. If it is one, add --compact.'] : [];
  const result = { ...judged, notes: [...advice, ...notes, ...judged.notes] };
  await conclude({ title: recording, spec, result, capture }, options, context);
}

async function limits(
  file: string,
  recordings: readonly string[],
  options: Options,
  context: CliContext,
): Promise<void> {
  const [, spec] = await loadAudio(file, options, context);
  async function* units(): AsyncIterable<GoodUnit> {
    for (const name of recordings) {
      const { samples } = await readCaptureFile(spec, name);
      yield { name, capture: { kind: options.compact ? 'compact' : 'full', samples } };
    }
  }
  const derived = await deriveLimits(spec, units());
  context.result({ units: recordings.length, limits: derived }, () => showLimits(derived, recordings.length));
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
      .addOption(setOption());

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
  verb('limits', 'derive limits from recordings of good units')
    .argument('<recordings...>', 'one file for each good unit')
    .option('--compact', COMPACT_HELP)
    .action((file: string, recordings: string[], options: Options) => limits(file, recordings, options, context));
}
