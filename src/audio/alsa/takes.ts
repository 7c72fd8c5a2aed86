/** One start of both streams, and the parts of its capture that are worth fetching. */
import { MiB } from '../../core/bytes.js';
import { RunError } from '../../core/errors.js';
import type { Capture, FrameRate } from '../analyze.js';
import { resolveLimits } from '../limits.js';
import { decodePcm, frameBytes, frameCount, type Samples } from '../pcm.js';
import type { AudioSpec } from '../spec.js';
import {
  fullStimulusParts,
  loopBlock,
  type Patience,
  planTones,
  SILENT_BLOCKS,
  type StimulusPart,
  startupMs,
  stretchFrames,
  warmUpBlocks,
} from '../stimulus.js';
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
/** The delay of a loop that has not been measured is taken to be this. */
const LONGEST_DELAY_SECONDS = 0.5;
/** With the stimulus's own silence, this much more holds the end of a signal that comes that late. */
const LATE_BLOCKS = 7;
/** A little over a second, so that what happens once a second is heard. */
const USUAL_LISTEN_MS = 1100;
/** A knock has died away after this long. */
const KNOCK_SECONDS = 0.4;
/** Over this long, the frames are timed to about 2 %, which tells 44.1 from 48 kHz. */
const TIMING_SECONDS = 1.5;
/** The full capture is fetched where that takes no longer. */
const LONGEST_FETCH_SECONDS = 20;

/** Frames of the capture file. */
interface Stretch {
  readonly from: number;
  readonly frames: number;
}

/** What one start gave. */
export interface Take {
  readonly capture: Capture;
  readonly frameRate: FrameRate | undefined;
  /** For a looped stimulus, what else was recorded. It stays on the board until the next start. */
  readonly recorded?: Stretch;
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
  /** From the start of the looped stimulus to the first frame that is judged. */
  private waitSeconds: number | undefined;

  constructor(
    private readonly board: Board,
    private readonly spec: AudioSpec,
    private readonly duplex: Duplex,
    private readonly workspace: Workspace,
  ) {}

  /** The first start: the full stimulus if the link is fast enough for its capture, or else the compact one. */
  first(patience: Patience = 'usual'): Promise<Take> {
    const frames = lengthOf(fullStimulusParts(this.spec)) + LATE_BLOCKS * planTones(this.spec).blockFrames;
    return this.isQuickToFetch(frames) ? this.full(patience, frames) : this.steady();
  }

  /** A first start with the looped stimulus, which is judged only once the slowest good loop would have settled. */
  steady(): Promise<Take> {
    this.waitSeconds = undefined;
    return this.looped('compact', 'capture', this.listeningFrames());
  }

  /** A full capture has passed with this delay, so later starts need to wait no longer than it did. */
  expectDelay(patience: Patience, delayMs: number): void {
    this.waitSeconds = (startupMs(this.spec, patience) + delayMs) / 1000;
  }

  /** A later start, from 2. Slots slip when one direction starts while the other runs, so they take turns to lead. */
  restart(start: number): Promise<Take> {
    const spareSeconds = resolveLimits(this.spec).medium === 'air' ? KNOCK_SECONDS : 0;
    return this.looped('routing', start % 2 === 0 ? 'playback' : 'capture', Math.round(spareSeconds * this.spec.rate));
  }

  /** As much again from the end of the latest take, if more was recorded than was fetched. */
  async later({ capture, recorded }: Take): Promise<Capture | undefined> {
    const frames = frameCount(capture.samples);
    if (recorded === undefined || recorded.frames < 2 * frames) return undefined;
    return { ...capture, samples: await this.download({ from: recorded.from + recorded.frames - frames, frames }) };
  }

  /**
   * The long stretch that is searched for gaps and clicks, given the latest take. A slow link carries only its top
   * eight bits, if the signal `isLoud` enough for that. Undefined if there is nothing to add to the take.
   */
  async listen(take: Take, isLoud: boolean): Promise<Capture | undefined> {
    const isAskedFor = this.spec.listenMs !== undefined;
    const frames = this.listeningFrames();
    const heardFrames = take.recorded ? frameCount(take.capture.samples) : this.spec.rate;
    if (frames <= heardFrames || !(take.recorded || isAskedFor)) return undefined;
    const stretch = take.recorded ?? (await this.record('routing', 'capture', frames)).recorded;
    const isSlow = !this.isQuickToFetch(frames);
    const topBits = isSlow && isLoud ? await this.downloadTopBits(stretch) : undefined;
    if (topBits || !isSlow || isAskedFor)
      return { kind: 'listening', samples: topBits ?? (await this.download(stretch)) };
    const reason = isLoud
      ? "the board's aplay could not cut the samples to 8 bits"
      : 'the signal is too quiet for 8 bits';
    this.board.notes.push(`Only 250 ms were searched for dropouts, as ${reason}. Set listenMs to fetch more.`);
    return undefined;
  }

  private listeningFrames(): number {
    return Math.round(((this.spec.listenMs ?? USUAL_LISTEN_MS) * this.spec.rate) / 1000);
  }

  private isQuickToFetch(frames: number): boolean {
    return (frames * this.frameBytes('capture')) / this.board.shell.bytesPerSecond <= LONGEST_FETCH_SECONDS;
  }

  /** A longer warm-up is left on the board, so that every full capture is one of the same stimulus. */
  private async full(patience: Patience, frames: number): Promise<Take> {
    const { duplex, spec } = this;
    const parts = fullStimulusParts(spec, patience);
    const skipped = (warmUpBlocks(spec, patience) - warmUpBlocks(spec)) * planTones(spec).blockFrames;
    // Silence to spare: the capture then ends before the playback does, after which snd-aloop repeats stale frames.
    const spare = parts.slice(-1).map(({ samples }) => ({ samples, repeat: LATE_BLOCKS + SILENT_BLOCKS }));
    const stimulus = await this.workspace.build('full', [...parts, ...spare]);
    const before = await duplex.start('capture', this.workspace.path('capture'));
    const started = await duplex.start('playback', stimulus);
    const known = this.playbackStart(started);
    const played = skipped + frames;
    const ended = await duplex.watch('playback', ({ playback }) =>
      duplex.isAlive('playback') ? Math.max(1, played - (playback?.hardwareFrames ?? played)) : 0,
    );
    const earliest = (before.capture?.hardwareFrames ?? 0) + skipped;
    const everything = { from: earliest, frames: (ended.capture?.hardwareFrames ?? 0) - earliest };
    const stretch = known === undefined ? everything : { from: known + skipped, frames };
    await this.recordThrough(stretch);
    if (known === undefined)
      this.board.notes.push('The start of playback was not seen, so the latency includes its launch.');
    const frameRate = await this.finish();
    return { capture: { kind: 'full', samples: await this.download(stretch) }, frameRate };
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

  private async looped(kind: 'compact' | 'routing', leader: Direction, leastFrames: number): Promise<Take> {
    const { recorded, frameRate } = await this.record(kind, leader, leastFrames);
    const samples = await this.download({ from: recorded.from, frames: stretchFrames(this.spec, kind) });
    return { capture: { kind, samples }, frameRate, recorded };
  }

  /** Plays the looped stimulus until the loop has settled, and then for at least `leastFrames`. */
  private async record(
    kind: 'compact' | 'routing',
    leader: Direction,
    leastFrames: number,
  ): Promise<{ recorded: Stretch; frameRate: FrameRate | undefined }> {
    const { duplex, spec } = this;
    const follower = leader === 'capture' ? 'playback' : 'capture';
    const frames = Math.max(leastFrames, stretchFrames(spec, kind));
    const waitSeconds = this.waitSeconds ?? startupMs(spec, 'longest') / 1000 + LONGEST_DELAY_SECONDS;
    const settleSeconds = waitSeconds + resolveLimits(spec).settleMs / 1000;
    const skipSeconds = Math.max(settleSeconds, kind === 'compact' ? TIMING_SECONDS - frames / spec.rate : 0);
    const leastSeconds = Math.max(this.loop?.seconds ?? 0, skipSeconds + frames / spec.rate);
    for (const seconds of LOOP_SECONDS.filter((length) => length >= leastSeconds)) {
      const files = { playback: await this.loopFile(seconds), capture: this.workspace.path('capture') };
      await duplex.start(leader, files[leader]);
      const { capture } = await duplex.start(follower, files[follower]);
      const recorded = { from: (capture?.hardwareFrames ?? 0) + Math.round(skipSeconds * spec.rate), frames };
      const { playback } = await this.recordThrough(recorded);
      const frameRate = await this.finish();
      if (isMoving(playback)) return { recorded, frameRate };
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

  /** Ends both streams, and gives the rate at which the capture ran. */
  private async finish(): Promise<FrameRate | undefined> {
    const { duplex } = this;
    const frameRate = measureFrameRate(duplex.readings, duplex.periodFrames('capture'), this.spec.rate);
    await duplex.finish();
    return frameRate;
  }

  private async download({ from, frames }: Stretch, name = 'capture', format = this.spec.format): Promise<Samples> {
    if (frames <= 0) throw endedEarly('capture');
    const { channels } = this.spec.capture;
    const range = { offset: from * frameBytes(format, channels), length: frames * frameBytes(format, channels) };
    const { shell, signal } = this.board;
    const bytes = await shell.download(this.workspace.path(name), range, { signal });
    if (bytes.length !== range.length) throw endedEarly('capture');
    return decodePcm(bytes, format, channels);
  }

  /**
   * The top bits of a looped block hardly change from one round to the next, so gzip leaves little of them. BusyBox
   * cannot pick bytes out of a file quickly, but alsa-lib's plugins can. Undefined if the board lacks those.
   */
  private async downloadTopBits(stretch: Stretch): Promise<Samples | undefined> {
    const { format, rate, capture } = this.spec;
    const toFile = `{type file slave.pcm null file "${this.workspace.path('top')}"}`;
    const device = `plug:{SLAVE={type linear slave {format U8 pcm ${toFile}}}}`;
    const samples = ['-t', 'raw', '-f', format, '-r', `${rate}`, '-c', `${capture.channels}`];
    const [cut] = await this.board.run(['aplay', '-D', device, ...samples, this.workspace.path('capture')]);
    return cut.exitStatus === 0 ? this.download(stretch, 'top', 'U8') : undefined;
  }

  private frameBytes(direction: Direction): number {
    return frameBytes(formatOf(this.spec, direction), this.spec[direction].channels);
  }
}
