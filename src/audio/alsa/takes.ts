/** One start of both streams, and the part of its capture that is worth fetching. */
import { MiB } from '../../core/bytes.js';
import { RunError } from '../../core/errors.js';
import type { Capture, FrameRate } from '../analyze.js';
import { resolveLimits } from '../limits.js';
import { decodePcm, frameBytes, frameCount } from '../pcm.js';
import type { AudioSpec } from '../spec.js';
import { fullStimulusParts, loopBlock, planTones, type StimulusPart, stretchFrames } from '../stimulus.js';
import type { Board } from './board.js';
import type { Duplex, Look } from './duplex.js';
import { measureFrameRate } from './frame-rate.js';
import { type Direction, isMoving } from './procfs.js';
import type { Workspace } from './workspace.js';

/** The looped stimulus has to outlast a few round trips, and to fit in a small board's memory. */
const LOOP_SECONDS = 10;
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

/** Plays the stimulus and fetches captures. */
export class Recorder {
  readonly #board: Board;
  readonly #spec: AudioSpec;
  readonly #duplex: Duplex;
  readonly #workspace: Workspace;
  #loopFile: string | undefined;

  constructor(board: Board, spec: AudioSpec, duplex: Duplex, workspace: Workspace) {
    this.#board = board;
    this.#spec = spec;
    this.#duplex = duplex;
    this.#workspace = workspace;
  }

  /** The first start: the full stimulus if the link is fast enough for its capture, or else the compact one. */
  first(): Promise<Take> {
    const parts = fullStimulusParts(this.#spec);
    const fetchSeconds = (lengthOf(parts) * this.#frameBytes('capture')) / this.#board.shell.bytesPerSecond;
    return fetchSeconds <= LONGEST_FETCH_SECONDS ? this.#full(parts) : this.#looped('compact', 'capture');
  }

  /** A later start, from 2. Slots slip when one direction starts while the other runs, so they take turns to lead. */
  restart(start: number): Promise<Take> {
    return this.#looped('routing', start % 2 === 0 ? 'playback' : 'capture');
  }

  async #full(parts: readonly StimulusPart[]): Promise<Take> {
    const duplex = this.#duplex;
    const frames = lengthOf(parts);
    // Silence to spare: the capture then ends before the playback does, after which snd-aloop repeats stale frames.
    const stimulus = await this.#workspace.build('full', [...parts, ...parts.slice(-1)]);
    const before = await duplex.start('capture', this.#workspace.path('capture'));
    const started = await duplex.start('playback', stimulus);
    const known = this.#playbackStart(started);
    const ended = await duplex.watch('playback', ({ playback }) =>
      duplex.isAlive('playback') ? Math.max(1, frames - (playback?.hardwareFrames ?? frames)) : 0,
    );
    const earliest = before.capture?.hardwareFrames ?? 0;
    const everything = { from: earliest, frames: (ended.capture?.hardwareFrames ?? 0) - earliest };
    return this.#fetch('full', known === undefined ? everything : { from: known, frames });
  }

  /** The frame of the capture at which playback began, if both were seen running. */
  #playbackStart({ playback, capture }: Look): number | undefined {
    if (!isMoving(playback) || !isMoving(capture)) return undefined;
    const { rate } = this.#spec;
    // The trigger times are exact, but counting frames by them assumes that the rate is right.
    const byTriggers = Math.round((playback.triggerSeconds - capture.triggerSeconds) * rate);
    const byPointers = capture.hardwareFrames - playback.hardwareFrames;
    const slackFrames = this.#duplex.periodFrames('capture') + this.#duplex.periodFrames('playback');
    return Math.max(0, Math.abs(byTriggers - byPointers) <= slackFrames ? byTriggers : byPointers);
  }

  async #looped(kind: 'compact' | 'routing', leader: Direction): Promise<Take> {
    const duplex = this.#duplex;
    const spec = this.#spec;
    const loopFrames = Math.min(LOOP_SECONDS * spec.rate, LARGEST_LOOP_BYTES / this.#frameBytes('playback'));
    const repeat = Math.ceil(loopFrames / planTones(spec).blockFrames);
    this.#loopFile ??= await this.#workspace.build('loop', [{ samples: loopBlock(spec), repeat }]);
    const files = { playback: this.#loopFile, capture: this.#workspace.path('capture') };
    const follower = leader === 'capture' ? 'playback' : 'capture';
    await duplex.start(leader, files[leader]);
    const { capture } = await duplex.start(follower, files[follower]);

    const frames = stretchFrames(spec, kind);
    const settleSeconds = ARRIVAL_SECONDS + resolveLimits(spec).settleMs / 1000;
    const skipSeconds = Math.max(settleSeconds, kind === 'compact' ? TIMING_SECONDS - frames / spec.rate : 0);
    const from = (capture?.hardwareFrames ?? 0) + Math.round(skipSeconds * spec.rate);
    return this.#fetch(kind, { from, frames });
  }

  /** Lets the capture run until `stretch` is in its file, then ends both streams and downloads it. */
  async #fetch(kind: Capture['kind'], { from, frames }: Stretch): Promise<Take> {
    const duplex = this.#duplex;
    const spec = this.#spec;
    const periodFrames = duplex.periodFrames('capture');
    // arecord writes a period out before it reads the next.
    const safeAt = from + frames + periodFrames;
    const { playback } = await duplex.watch('capture', ({ capture }) => (capture ? safeAt - capture.programFrames : 0));
    const wasPlaying = kind === 'full' || isMoving(playback);
    const frameRate = measureFrameRate(duplex.readings, periodFrames, spec.rate);
    await duplex.finish();

    const range = { offset: from * this.#frameBytes('capture'), length: frames * this.#frameBytes('capture') };
    const { shell, signal } = this.#board;
    const bytes =
      wasPlaying && frames > 0 && (await shell.download(this.#workspace.path('capture'), range, { signal }));
    if (!bytes || bytes.length !== range.length) {
      throw new RunError('audio-stream', `the ${wasPlaying ? 'capture' : 'playback'} ended before the test was done`, {
        hint: 'The board or its link is too slow. Run the test again once the board is idle.',
      });
    }
    return { capture: { kind, samples: decodePcm(bytes, spec.format, spec.capture.channels) }, frameRate };
  }

  #frameBytes(direction: Direction): number {
    return frameBytes(this.#spec.format, this.#spec[direction].channels);
  }
}
