/**
 * Which starts a test makes, and when it listens again. Faults of slots and contacts come and go, so a second chance
 * is given only for what a good unit can do too: settle slowly, or stand in a room.
 */
import type { AudioFaultCode } from '../../core/error-codes.js';
import type { Reporter } from '../../core/reporter.js';
import { analyzeAudio, type Capture, type FrameRate } from '../analyze.js';
import { isRattle } from '../judge/treble.js';
import { resolveLimits } from '../limits.js';
import type { AudioResult } from '../result.js';
import { checkStationClock } from '../sides.js';
import type { AudioSpec } from '../spec.js';
import type { Patience } from '../stimulus.js';
import type { Recorder, Take } from './takes.js';

/** A verdict, with the capture that failed or else the first. */
export interface Judged {
  readonly result: AudioResult;
  readonly capture: Capture;
}

/** The first start, with the longer stretch that was listened to if it got that far. */
interface FirstStart extends Judged {
  readonly captures: readonly [Capture, ...Capture[]];
  readonly frameRate: FrameRate | undefined;
}

/** What a knock or a room's echoes can be taken for. */
const OF_THE_ROOM: readonly AudioFaultCode[] = [
  'dropout',
  'noise',
  'hum',
  'distortion',
  'clipping',
  'buzz',
  'pumping',
  'unsettled',
];
/** A tone of this level is four steps high in eight bits. */
const QUIETEST_IN_8_BITS_DBFS = -30;

function mayBeTheRoom(spec: AudioSpec, { faults }: AudioResult): boolean {
  const isInAir = resolveLimits(spec).medium === 'air';
  return isInAir && faults.length > 0 && faults.every(({ code }) => OF_THE_ROOM.includes(code));
}

function isOnlyUnsettled({ faults }: AudioResult): boolean {
  return faults.length > 0 && faults.every(({ code }) => code === 'unsettled');
}

function mayBeSlow(spec: AudioSpec, { result, capture }: Judged): boolean {
  return spec.startupMs === undefined && capture.kind === 'full' && isOnlyUnsettled(result);
}

async function judgeFirst(recorder: Recorder, spec: AudioSpec, take: Take, patience: Patience): Promise<FirstStart> {
  const { capture, frameRate } = take;
  const result = analyzeAudio(spec, [capture], frameRate);
  checkStationClock(spec, result, frameRate);
  const alone: FirstStart = { result, capture, captures: [capture], frameRate };
  // In a compact capture, a slow pumping looks like a level that is still coming up.
  const mayBePumping = capture.kind === 'compact' && isOnlyUnsettled(result);
  if (result.verdict === 'fail' && !mayBePumping) return alone;
  if (capture.kind === 'full') {
    recorder.expectDelay(patience, Math.max(0, ...result.channels.map(({ latencyMs }) => latencyMs ?? 0)));
  }
  const isLoud = result.channels.every(({ levelDbfs }) => levelDbfs >= QUIETEST_IN_8_BITS_DBFS);
  const listening = await recorder.listen(take, isLoud);
  if (listening === undefined) return alone;
  const captures = [capture, listening] as const;
  const both = analyzeAudio(spec, captures, frameRate);
  if (mayBePumping) {
    const faults = both.faults.filter(({ code }) => code === 'pumping');
    return faults.length > 0 ? { ...alone, result: { ...both, faults }, capture: listening } : alone;
  }
  return { ...alone, captures, result: both, capture: both.verdict === 'fail' ? listening : capture };
}

/** The first start once more, if the unit may be good after all. */
async function secondChance(recorder: Recorder, spec: AudioSpec, first: FirstStart): Promise<FirstStart> {
  // Echoes are over in the looped stimulus, but only the full one has the silence that tells a rattle from a noisy room.
  const wantsSteady = mayBeTheRoom(spec, first.result) && !first.result.faults.some(isRattle);
  const take = await (wantsSteady ? recorder.steady() : recorder.first('longest'));
  return judgeFirst(recorder, spec, take, 'longest');
}

/** One block of a later start. In a room, a spoilt one gives way to another of the same start. */
async function laterStart(recorder: Recorder, spec: AudioSpec, first: Capture, start: number): Promise<Capture> {
  const take = await recorder.restart(start);
  const isSpoilt = resolveLimits(spec).medium === 'air' && analyzeAudio(spec, [first, take.capture]).verdict === 'fail';
  return (isSpoilt ? await recorder.later(take) : undefined) ?? take.capture;
}

/** Further starts are made only if the first passes. */
export async function recordAndJudge(
  recorder: Recorder,
  spec: AudioSpec,
  reporter: Pick<Reporter, 'step'> | undefined,
): Promise<Judged> {
  reporter?.step('playing and capturing');
  let first = await judgeFirst(recorder, spec, await recorder.first(), 'usual');
  const notes: string[] = [];
  if (mayBeSlow(spec, first) || mayBeTheRoom(spec, first.result)) {
    reporter?.step('listening again');
    notes.push(`This is a second try. In the first, ${first.result.faults[0]?.message}.`);
    first = await secondChance(recorder, spec, first);
  }

  const { captures, frameRate } = first;
  const later: Capture[] = [];
  for (let start = 2; start <= spec.starts && first.result.verdict === 'pass'; start++) {
    reporter?.step(`start ${start} of ${spec.starts}`);
    later.push(await laterStart(recorder, spec, captures[0], start));
  }
  const result = later.length > 0 ? analyzeAudio(spec, [...captures, ...later], frameRate) : first.result;
  const fails = (capture: Capture): boolean => analyzeAudio(spec, [captures[0], capture]).verdict === 'fail';
  const failed = result.verdict === 'fail' ? later.find(fails) : undefined;
  return { result: { ...result, notes: [...notes, ...result.notes] }, capture: failed ?? first.capture };
}
