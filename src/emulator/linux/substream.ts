/** One direction of the card: ALSA's PCM state machine, and a hardware pointer that follows the clock. */
import type { Clock } from '../../core/clock.js';
import type { StreamParameters } from './samples.js';

type State = 'OPEN' | 'SETUP' | 'PREPARED' | 'RUNNING' | 'XRUN';

/** The states from which each may be entered. Anything else is EBADFD in the kernel, and a bug here. */
const ENTERED_FROM: Readonly<Record<State, readonly State[]>> = {
  OPEN: [],
  SETUP: ['OPEN', 'RUNNING', 'XRUN'],
  PREPARED: ['SETUP', 'XRUN'],
  RUNNING: ['PREPARED'],
  XRUN: ['RUNNING'],
};

/** An open substream. */
export class Substream {
  private state: State = 'OPEN';
  private parameters: StreamParameters | undefined;
  private triggerMs = 0;
  private framesPerMs = 0;
  private stoppedAtFrames = 0;

  constructor(
    private readonly clock: Clock,
    readonly ownerPid: number,
    private readonly isPlayback: boolean,
  ) {}

  /** The frames that the hardware has really moved since the trigger. */
  get frames(): number {
    if (this.state !== 'RUNNING') return this.stoppedAtFrames;
    return Math.round((this.clock.nowMs() - this.triggerMs) * this.framesPerMs);
  }

  setUp(parameters: StreamParameters): void {
    this.enter('SETUP');
    this.parameters = parameters;
  }

  prepare(): void {
    this.enter('PREPARED');
    this.stoppedAtFrames = 0;
  }

  /** Starts the hardware, which runs at `realRate` whatever it was asked for. Returns the time of that start. */
  trigger(realRate: number): number {
    this.enter('RUNNING');
    this.triggerMs = this.clock.nowMs();
    this.framesPerMs = realRate / 1000;
    return this.triggerMs;
  }

  xrun(): void {
    this.stoppedAtFrames = this.frames;
    this.enter('XRUN');
    this.triggerMs = this.clock.nowMs();
  }

  /** The `hw_params` file. */
  describeParameters(): string {
    if (!this.parameters) return 'no setup\n';
    const { access, formatName, channels, rate, periodFrames, bufferFrames } = this.parameters;
    return (
      `access: ${access}\nformat: ${formatName}\nsubformat: STD\nchannels: ${channels}\n` +
      `rate: ${rate} (${rate}/1)\nperiod_size: ${periodFrames}\nbuffer_size: ${bufferFrames}\n`
    );
  }

  /** The `status` file. Like many DMA engines, this one tells its position only once a period. */
  describeStatus(): string {
    const { periodFrames = 1, bufferFrames = 0 } = this.parameters ?? {};
    const pointer = Math.floor(this.frames / periodFrames) * periodFrames;
    const queued = this.isPlayback && this.state === 'RUNNING' ? bufferFrames : 0;
    const fields = (entries: Record<string, string | number>): string[] =>
      Object.entries(entries).map(([name, value]) => `${name.padEnd(12)}: ${value}`);
    return [
      `state: ${this.state}`,
      ...fields({ owner_pid: this.ownerPid, trigger_time: (this.triggerMs / 1000).toFixed(9), tstamp: '0.000000000' }),
      ...fields({ delay: queued, avail: this.state === 'XRUN' ? bufferFrames : 0, avail_max: periodFrames }),
      '-----',
      ...fields({ hw_ptr: pointer, appl_ptr: pointer + queued }),
      '',
    ].join('\n');
  }

  private enter(state: State): void {
    if (!ENTERED_FROM[state].includes(this.state)) throw new Error(`a PCM cannot go from ${this.state} to ${state}`);
    this.state = state;
  }
}
