/** Runs aplay and arecord in the background and watches them through procfs, since neither can be trusted to tell. */
import { poll, sleep } from '../../core/clock.js';
import type { BackgroundProgram, CommandResult } from '../../shell/shell.js';
import { type AudioSpec, DIRECTIONS } from '../spec.js';
import { type Board, type Ends, evidenceFrom } from './board.js';
import { busy, diagnose, noClock, refused, xrun } from './diagnose.js';
import type { PointerReading } from './frame-rate.js';
import { type Direction, isMoving, parseGranted, parseStatus, type StreamStatus } from './procfs.js';
import { takeSnapshot } from './snapshot.js';
import { Stream } from './stream.js';

const LOOK_EVERY_MS = 50;
/** A start-up chime may take 3 s, and WirePlumber and PulseAudio hold an idle device for 5 s more. */
const BUSY_WAIT_MS = 8000;
/** By the board's clock, and on top of two periods. The kernel itself would wait 10 s. */
const STALL_SECONDS = 2;
/** A stream ends by itself after this much signal, so a lost link leaves nothing running for long. */
const LONGEST_STREAM_SECONDS = 60;
const LONGEST_WAIT_MS = 30_000;

/** Both substreams at one moment. One that is closed is undefined. */
export type Look = Readonly<Record<Direction, StreamStatus | undefined>>;

interface Running {
  readonly program: BackgroundProgram;
  /** When the pointer last moved, and to where. */
  moved?: { readonly frames: number; readonly seconds: number };
  /** Known once hw_params has been checked. */
  periodFrames?: number;
}

/** The test's two streams. */
export class Duplex {
  /** The capture's pointer at each look since it was started. */
  readings: PointerReading[] = [];
  /** The streams run on two machines, whose clocks and pointers cannot be read at one moment. */
  readonly spansMachines: boolean;
  private readonly board: Board;
  private readonly rate: number;
  private readonly streams: Readonly<Record<Direction, Stream>>;
  private readonly running = new Map<Direction, Running>();

  constructor(spec: AudioSpec, { playback, capture }: Ends) {
    this.spansMachines = playback.board !== capture.board;
    this.board = capture.board;
    this.rate = spec.rate;
    this.streams = { playback: new Stream(spec, playback, 'playback'), capture: new Stream(spec, capture, 'capture') };
  }

  /** The period that a running stream was granted. */
  periodFrames(direction: Direction): number {
    return this.running.get(direction)?.periodFrames ?? 0;
  }

  /** Whether the stream's program has been started and has not been seen to end. */
  isAlive(direction: Direction): boolean {
    return this.running.has(direction);
  }

  /** Waits a little for other programs to let go of the card. */
  async waitUntilFree(): Promise<void> {
    const { clock, signal } = this.board;
    let held: Direction | undefined;
    await poll(clock, { timeoutMs: BUSY_WAIT_MS, intervalMs: 10 * LOOK_EVERY_MS, signal }, async () => {
      const look = await this.look();
      held = DIRECTIONS.find((direction) => look[direction]);
      return held ? undefined : true;
    });
    if (held) throw await busy(this.streams[held]);
  }

  /** Starts a stream, and resolves once its pointer moves or it has played to its end. */
  async start(direction: Direction, file: string): Promise<Look> {
    this.board.signal?.throwIfAborted();
    // Without the signal: a program that was launched and then not handed over could never be stopped.
    const stream = this.streams[direction];
    const program = await stream.board.shell.start(stream.command(file, LONGEST_STREAM_SECONDS, '-v'));
    this.running.set(direction, { program });
    if (direction === 'capture') this.readings = [];
    const isUnderWay = (look: Look): boolean =>
      Boolean(look[direction]?.hardwareFrames && this.periodFrames(direction));
    return this.watch(direction, (look) => (isUnderWay(look) || !this.isAlive(direction) ? 0 : 1));
  }

  /** Looks at both streams until `framesToGo`, which is about the stream `direction`, says that there are none. */
  async watch(direction: Direction, framesToGo: (look: Look) => number): Promise<Look> {
    const { clock, signal } = this.board;
    const endMs = clock.nowMs() + LONGEST_WAIT_MS;
    for (;;) {
      const isLast = clock.nowMs() >= endMs;
      const look = await this.look();
      const frames = framesToGo(look);
      if (frames <= 0) return look;
      if (isLast) {
        const stream = this.streams[direction];
        const [status] = await stream.board.run(['cat', `${stream.folder}/status`]);
        throw await noClock(stream, `is not done after ${LONGEST_WAIT_MS / 1000} s`, status.stdout);
      }
      await sleep(clock, Math.max(LOOK_EVERY_MS, (1000 * frames) / this.rate), signal);
    }
  }

  /** Ends both streams, and fails if either had trouble that the looks missed: an xrun is over in a moment. */
  async finish(): Promise<void> {
    for (const { direction, result } of await this.stop()) {
      const trouble = await diagnose(this.streams[direction], result, true);
      if (trouble) throw trouble;
    }
  }

  /** Ends whatever still runs, even once the test has been stopped. One that will not end does not spare the other. */
  async stop(): Promise<{ direction: Direction; result: CommandResult }[]> {
    const kills = [...this.running].map(async ([direction, { program }]) => ({
      direction,
      result: await program.kill(),
    }));
    this.running.clear();
    await Promise.allSettled(kills);
    return Promise.all(kills);
  }

  private async look(): Promise<Look> {
    const unchecked = [...this.running].filter(([, { periodFrames }]) => periodFrames === undefined);
    const snapshot = await takeSnapshot(
      this.streams,
      unchecked.map(([direction]) => direction),
    );
    const { beforeSeconds, afterSeconds } = snapshot.capture;
    const look = { playback: parseStatus(snapshot.playback.status), capture: parseStatus(snapshot.capture.status) };
    if (look.capture?.state === 'RUNNING') {
      this.readings.push({ frames: look.capture.hardwareFrames, beforeSeconds, afterSeconds });
    }
    for (const [direction, running] of unchecked) {
      await this.checkGranted(direction, running, snapshot[direction].setup);
    }
    for (const [direction, running] of this.running) {
      const status = look[direction];
      if (status)
        await this.checkProgress(
          direction,
          running,
          status,
          snapshot[direction].beforeSeconds,
          snapshot[direction].status,
        );
      else await this.checkEnded(direction, running);
    }
    return look;
  }

  /** aplay takes the nearest rate, period and buffer, mostly without a word. */
  private async checkGranted(direction: Direction, running: Running, hwParams: string): Promise<void> {
    const stream = this.streams[direction];
    const granted = parseGranted(hwParams);
    if (!granted) return;
    running.periodFrames = granted.periodFrames;
    const shortfall = stream.shortfall(granted);
    if (!shortfall) return;
    // These may be the parameters of another program, which took the device first.
    await this.finish();
    throw await refused(stream, shortfall, evidenceFrom(hwParams));
  }

  private async checkProgress(
    direction: Direction,
    running: Running,
    status: StreamStatus,
    seconds: number,
    text: string,
  ): Promise<void> {
    const stream = this.streams[direction];
    const frames = status.hardwareFrames;
    if (status.state === 'XRUN') throw await xrun(stream, text);
    if (!isMoving(status)) return;
    // Only a stream that was prepared again after an xrun starts from zero.
    if (frames < (running.moved?.frames ?? 0)) {
      await this.finish();
      throw await xrun(stream, text);
    }
    if (running.moved?.frames !== frames) running.moved = { frames, seconds };
    if (seconds - running.moved.seconds < STALL_SECONDS + (2 * this.periodFrames(direction)) / this.rate) return;
    const symptom =
      frames === 0 ? 'is running, but hw_ptr does not move' : `lost its clock: hw_ptr stopped at ${frames}`;
    throw await noClock(stream, symptom, text);
  }

  /** A closed substream means that its program has yet to open it, or has ended. */
  private async checkEnded(direction: Direction, { program }: Running): Promise<void> {
    const result = await program.wait({ timeoutMs: 0, signal: this.board.signal });
    if (!result) return;
    this.running.delete(direction);
    const trouble = await diagnose(this.streams[direction], result, false);
    if (trouble) throw trouble;
  }
}
