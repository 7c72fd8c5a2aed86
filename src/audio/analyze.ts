/** Judges recordings of the stimulus: the one entry to the analysis. */
import { InputError } from '../core/errors.js';
import { HINTS } from './judge/hints.js';
import { against, cardFault, type Path, roundedFigures, show, tracePath } from './judge/path.js';
import { clockFault, clockPpm, judgeCapture } from './judge/verdict.js';
import { resolveLimits } from './limits.js';
import { roundTo, toDb } from './maths/numbers.js';
import { type Capture, type CaptureMeasurement, measureCapture } from './measure/capture.js';
import { frameCount } from './pcm.js';
import type { AudioFault, AudioResult } from './result.js';
import type { AudioLimits, AudioSpec, StreamSpec } from './spec.js';
import { planTones, STEADY_BLOCKS } from './stimulus.js';
import { stationDirection } from './streams.js';

export type { Capture } from './measure/capture.js';

/** The capture's frame rate as another clock sees it. A wrong rate that both converters share shows nowhere else. */
export interface FrameRate {
  readonly hz: number;
  /** How far off the timing itself may be. It is added to the limit. */
  readonly uncertaintyPpm: number;
}

interface Start {
  readonly kind: Capture['kind'];
  readonly faults: readonly AudioFault[];
  readonly paths: readonly Path[];
  readonly measurement?: CaptureMeasurement;
}

/** Floating-point files may go over full scale, but not by this much. */
const LARGEST_SAMPLE = 1000;

function checkShape(spec: AudioSpec, { samples }: Capture): void {
  if (samples.length !== spec.capture.channels) {
    const counts = `${samples.length} channel${samples.length === 1 ? '' : 's'}, but capture.channels is ${spec.capture.channels}`;
    throw new InputError('capture-mismatch', `the capture has ${counts}`, {
      hint: `Record with "arecord -c ${spec.capture.channels}", or correct the recipe.`,
    });
  }
  samples.forEach((signal, input) => {
    let good = 0;
    while (good < signal.length && Math.abs(signal[good] ?? 0) <= LARGEST_SAMPLE) good++;
    if (good === signal.length && good === frameCount(samples)) return;
    throw new InputError('capture-invalid', `input ${input + 1} of the capture has no valid sample at frame ${good}`, {
      hint: 'The capture is damaged. Record it again.',
    });
  });
}

function judgeStart(spec: AudioSpec, limits: AudioLimits, capture: Capture): Start {
  checkShape(spec, capture);
  const frames = frameCount(capture.samples);
  const leastFrames = planTones(spec).blockFrames * (capture.kind === 'routing' ? 1 : STEADY_BLOCKS - 1);
  if (frames < leastFrames) {
    const reading = { measured: (1000 * frames) / spec.rate, limit: (1000 * leastFrames) / spec.rate, unit: 'ms' };
    const fault =
      frames === 0
        ? cardFault('no-clock', 'the capture is empty', HINTS.noFrames, reading)
        : cardFault('dropout', `the capture is too short to judge: ${against(reading)}`, HINTS.cutShort, reading);
    return { kind: capture.kind, faults: [fault], paths: [] };
  }
  const measurement = measureCapture(spec, limits, capture);
  const paths = spec.loopback.map((route) => tracePath(spec, resolveLimits(spec, route), measurement, route));
  return { kind: capture.kind, faults: judgeCapture(measurement, paths, limits), paths, measurement };
}

/** Each fault once, saying in which starts it showed. */
function mergeStarts(starts: readonly Start[]): AudioFault[] {
  const merged = new Map<string, { fault: AudioFault; starts: Set<number> }>();
  let count = 0;
  for (const { kind, faults } of starts) {
    // Listening goes on from the start before it.
    if (kind !== 'listening') count++;
    for (const fault of faults) {
      const key = `${fault.code} ${fault.channel}`;
      const entry = merged.get(key) ?? { fault, starts: new Set<number>() };
      merged.set(key, { ...entry, starts: entry.starts.add(count) });
    }
  }
  return [...merged.values()].map(({ fault, starts: seen }) => {
    const where = `start${seen.size > 1 ? 's' : ''} ${[...seen].join(', ')} of ${count}`;
    return count > 1 ? { ...fault, message: `${fault.message}, in ${where}` } : fault;
  });
}

/** The channels of one stream that `loopback` leaves out: `3, 4`. */
function unlisted({ loopback }: AudioSpec, end: 'out' | 'in', { channels }: StreamSpec): string {
  const all = Array.from({ length: channels }, (_, index) => index + 1);
  return all.filter((channel) => !loopback.some((route) => route[end] === channel)).join(', ');
}

function notesOn(spec: AudioSpec, captures: readonly Capture[], shown: Start, frameRate?: FrameRate): string[] {
  const heard = shown.paths.filter((path) => path.present && path.continuity);
  const inputs = (paths: readonly Path[]): string => [...new Set(paths.map((path) => path.figures.channel))].join(', ');
  const noIdle = heard.filter((path) => path.edges && path.idleNoise === undefined);
  const noPolarity = heard.filter((path) => path.limits.polarity !== 'any' && path.figures.polarity === null);
  const [idleOutputs, idleInputs] = [unlisted(spec, 'out', spec.playback), unlisted(spec, 'in', spec.capture)];
  const routingStarts = captures.filter(({ kind }) => kind === 'routing').length;
  const listening = captures.find(({ kind }) => kind === 'listening');
  const starts = captures.length - (listening ? 1 : 0);
  const notes = [
    captures[0]?.kind === 'compact' &&
      'Compact capture: latency is not measured, and noise is measured under the tone.',
    listening && `${show(frameCount(listening.samples) / spec.rate, 's')} of steady signal were searched for dropouts.`,
    routingStarts > 0 && `${routingStarts} of the ${starts} starts were judged on routing, level and purity alone.`,
    noIdle.length > 0 &&
      `Too little silence precedes the signal, so noise is measured under the tone: input ${inputs(noIdle)}.`,
    noPolarity.length > 0 && `Polarity could not be measured: input ${inputs(noPolarity)}.`,
    idleOutputs !== '' && `Not looped back, so not tested: output ${idleOutputs}.`,
    idleInputs !== '' && `Not looped back, so not tested: input ${idleInputs}.`,
    frameRate === undefined
      ? 'The frame rate was not timed, so a wrong rate that playback and capture share would not show.'
      : `The frame rate was timed at ${Math.round(frameRate.hz)} Hz, to within ${show(frameRate.uncertaintyPpm / 1e4, '%')}.`,
    spec.loopback.length > 1 &&
      !stationDirection(spec) &&
      'Channels that are swapped alike on the way out and on the way in cancel in a loop.',
  ];
  return notes.filter((note) => typeof note === 'string');
}

/**
 * Judges one capture for each start of the streams. The first must be `full` or `compact`. The figures are those of the
 * first start that has a fault, or else of the first.
 */
export function analyzeAudio(
  spec: AudioSpec,
  captures: readonly [Capture, ...Capture[]],
  frameRate?: FrameRate,
): AudioResult {
  if (captures[0].kind !== 'full' && captures[0].kind !== 'compact')
    throw new RangeError('the first capture must be full or compact');
  const limits = resolveLimits(spec);
  const first = judgeStart(spec, limits, captures[0]);
  const starts = [first, ...captures.slice(1).map((capture) => judgeStart(spec, limits, capture))];
  const faults = mergeStarts(starts);
  if (frameRate && !faults.some(({ code }) => code === 'clock')) {
    const subject = `the card runs at ${Math.round(frameRate.hz)} Hz instead of ${spec.rate} Hz:`;
    const fault = clockFault(subject, (frameRate.hz / spec.rate - 1) * 1e6, limits.clockPpm + frameRate.uncertaintyPpm);
    if (fault) faults.unshift(fault);
  }
  // What was only listened to may have eight bits, so its figures are not the unit's.
  const shown = starts.find(({ kind, faults }) => faults.length > 0 && kind !== 'listening') ?? first;
  const { toneAmplitude } = planTones(spec);
  return {
    verdict: faults.length === 0 ? 'pass' : 'fail',
    faults,
    channels: shown.paths.map(roundedFigures),
    matrix: (shown.measurement?.inputs ?? []).map(({ steady }) =>
      steady.tones.map(({ amplitude }) => roundTo(toDb(amplitude / toneAmplitude), 1)),
    ),
    ...(first.measurement?.found && { clockPpm: roundTo(clockPpm(first.measurement), 1) }),
    ...(frameRate && { frameRateHz: roundTo(frameRate.hz, 1) }),
    notes: notesOn(spec, captures, shown, frameRate),
  };
}
