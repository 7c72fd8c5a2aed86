/** One start of both streams, and the part of its capture that is worth fetching. */
import { MiB } from '../../core/bytes.js';
import { RunError } from '../../core/errors.js';
import type { Capture, FrameRate } from '../analyze.js';
import { resolveLimits } from '../limits.js';
import { decodePcm, frameBytes, frameCount } from '../pcm.js';
import type { AudioSpec } from '../spec.js';
import { fullStimulusParts, loopBlock, planTones, type StimulusPart, stretchFrames } from '../stimulus.js';
import { formatOf } from '../streams.js';
import type { Board } from './board.js';
import type { Duplex, Look } from './duplex.js';
import { measureFrameRate } from './frame-rate.js';
import { type Direction, isMoving } from './procfs.js';
import type { Workspace } from './workspace.js';

/** The looped stimulus has to outlast a few round trips. The next length is tried if it runs out. */
const LOOP_SECONDS = [5, 20, 50];
/** It also has to fit in a small board's memory. */
const LARGEST_LOOP_BYTES = 48 * MiB;
/** What a loop may take to carry the signal: its delay, and a codec's unmuting. */
const ARRIVAL_SECONDS = 0.3;
/** Over this long, the frames are timed to about 2 %, which tells 44.1 from 48 kHz. */
const TIMING_SECONDS = 1.5;
/** The full capture is fetched where that takes no longer. */
const LONGEST_FETCH_SECONDS = 20;

/** Frames of the capture file. */
interface Stretch {
  readonly from: number;
  readonly frames: number;
}

export interface Take {
  readonly capture: Capture;
  readonly frameRate: FrameRate | undefined;
}

function lengthOf(parts: readonly StimulusPart[]): number {
  return parts.reduce((frames, { samples, repeat }) => frames + frameCount(samples) * repeat, 0);
}

function endedEarly(direction: Direction): RunError {
  return new RunError('audio-stream', `the ${direction} ended before the test was done`, {
    hint: 'The board or its link is too slow. Run the test again once the board is idle.',
  });
}

/** Plays the stimulus and fetches captures. */
export class Recorder {
  private loop: { readonly seconds: number; readonly file: string } | undefined;

  constructor(
    private readonly board: Board,
    private readonly spec: AudioSpec,
    private readonly duplex: Duplex,
    private readonly workspace: Workspace,
  ) {}

  /** The first start: the full stimulus if the link is fast enough for its capture, or else the compact one. */
  first(): Promise<Take> {
    const parts = fullStimulusParts(this.spec);
    const fetchSeconds = (lengthOf(parts) * this.frameBytes('capture')) / this.board.shell.bytesPerSecond;
    return fetchSeconds <= LONGEST_FETCH_SECONDS ? this.full(parts) : this.looped('compact', 'capture');
  }

  /** A later start, from 2. Slots slip when one direction starts while the other runs, so they take turns to lead. */
  restart(start: number): Promise<Take> {
    return this.looped('routing', start % 2 === 0 ? 'playback' : 'capture');
  }

  private async full(parts: readonly StimulusPart[]): Promise<Take> {
    const duplex = this.duplex;
    const frames = lengthOf(parts);
    // Silence to spare: the capture then ends before the playback does, after which snd-aloop repeats stale frames.
    const stimulus = await this.workspace.build('full', [...parts, ...parts.slice(-1)]);
    const before = await duplex.start('capture', this.workspace.path('capture'));
    const started = await duplex.start('playback', stimulus);
    const known = this.playbackStart(started);
    const ended = await duplex.watch('playback', ({ playback }) =>
      duplex.isAlive('playback') ? Math.max(1, frames - (playback?.hardwareFrames ?? frames)) : 0,
    );
    const earliest = before.capture?.hardwareFrames ?? 0;
    const everything = { from: earliest, frames: (ended.capture?.hardwareFrames ?? 0) - earliest };
    const stretch = known === undefined ? everything : { from: known, frames };
    await this.recordThrough(stretch);
    if (known === undefined)
      this.board.notes.push('The start of playback was not seen, so the latency includes its launch.');
    return this.fetch('full', stretch);
  }

  /** The frame of the capture at which playback began, if both were seen running. */
  private playbackStart({ playback, capture }: Look): number | undefined {
    if (!isMoving(playback) || !isMoving(capture) || this.duplex.spansMachines) return undefined;
    const { rate } = this.spec;
    // The trigger times are exact, but counting frames by them assumes that the rate is right.
    const byTriggers = Math.round((playback.triggerSeconds - capture.triggerSeconds) * rate);
    const byPointers = capture.hardwareFrames - playback.hardwareFrames;
    const slackFrames = this.duplex.periodFrames('capture') + this.duplex.periodFrames('playback');
    return Math.max(0, Math.abs(byTriggers - byPointers) <= slackFrames ? byTriggers : byPointers);
  }

  private async looped(kind: 'compact' | 'routing', leader: Direction): Promise<Take> {
    const { duplex, spec } = this;
    const follower = leader === 'capture' ? 'playback' : 'capture';
    const frames = stretchFrames(spec, kind);
    const settleSeconds = ARRIVAL_SECONDS + resolveLimits(spec).settleMs / 1000;
    const skipSeconds = Math.max(settleSeconds, kind === 'compact' ? TIMING_SECONDS - frames / spec.rate : 0);
    for (const seconds of LOOP_SECONDS.filter((length) => length >= (this.loop?.seconds ?? 0))) {
      const files = { playback: await this.loopFile(seconds), capture: this.workspace.path('capture') };
      await duplex.start(leader, files[leader]);
      const { capture } = await duplex.start(follower, files[follower]);
      const stretch = { from: (capture?.hardwareFrames ?? 0) + Math.round(skipSeconds * spec.rate), frames };
      const { playback } = await this.recordThrough(stretch);
      if (isMoving(playback)) return this.fetch(kind, stretch);
      await duplex.finish();
    }
    throw endedEarly('playback');
  }

  private async loopFile(seconds: number): Promise<string> {
    if (this.loop?.seconds === seconds) return this.loop.file;
    const spec = this.spec;
    const frames = Math.min(seconds * spec.rate, LARGEST_LOOP_BYTES / this.frameBytes('playback'));
    const repeat = Math.ceil(frames / planTones(spec).blockFrames);
    this.loop = { seconds, file: await this.workspace.build('loop', [{ samples: loopBlock(spec), repeat }]) };
    return this.loop.file;
  }

  /** Lets the capture run until the stretch is in its file. arecord writes a period out before it reads the next. */
  private recordThrough({ from, frames }: Stretch): Promise<Look> {
    const safeAt = from + frames + this.duplex.periodFrames('capture');
    return this.duplex.watch('capture', ({ capture }) => (capture ? safeAt - capture.programFrames : 0));
  }

  /** Ends both streams and downloads the stretch. */
  private async fetch(kind: Capture['kind'], { from, frames }: Stretch): Promise<Take> {
    const { duplex, spec } = this;
    const frameRate = measureFrameRate(duplex.readings, duplex.periodFrames('capture'), spec.rate);
    await duplex.finish();
    if (frames <= 0) throw endedEarly('capture');

    const range = { offset: from * this.frameBytes('capture'), length: frames * this.frameBytes('capture') };
    const { shell, signal } = this.board;
    const bytes = await shell.download(this.workspace.path('capture'), range, { signal });
    if (bytes.length !== range.length) throw endedEarly('capture');
    return { capture: { kind, samples: decodePcm(bytes, spec.format, spec.capture.channels) }, frameRate };
  }

  private frameBytes(direction: Direction): number {
    return frameBytes(formatOf(this.spec, direction), this.spec[direction].channels);
  }
}
