/** What the card's inputs carry: the outputs, through the mixer and the loop, or one of pcmtest's fills. */
import { createHash } from 'node:crypto';
import { LOOP_FAULT_CODES, type LoopFault, runAnalogLoop } from '../audio/analog-loop.js';
import { wakeOutput } from '../audio/start-up.js';
import type { SoundFaults } from './faults.js';
import type { CardModel, Direction } from './options.js';
import { bytesPerFrame, patternFrames, readChannel, type StreamParameters, writeChannel } from './samples.js';

/** A stretch of time in which a stream ran. */
interface Burst {
  readonly parameters: StreamParameters;
  readonly startMs: number;
  /** Frames a second. */
  readonly realRate: number;
}

/** A burst of playback. `data` is cut short if the playback is. */
interface Played extends Burst {
  data: Buffer;
}

/** The keys that a fault of the loop may have. */
interface Settings {
  readonly kind: string;
  readonly channel?: number | undefined;
  readonly severity?: number | undefined;
  readonly atMs?: number | undefined;
}

const SPEAKER_CORNER_HZ = 150;

export class Wire {
  private played: Played[] = [];
  private captures = 0;

  constructor(
    private readonly model: CardModel,
    private readonly mixer: { gain(direction: Direction, channel: number): number },
    private readonly faults: SoundFaults,
  ) {}

  /** Puts a playback on the outputs. Earlier ones are forgotten unless a running capture may have heard them. */
  play(played: Played, isCapturing: boolean): void {
    this.played = [...(isCapturing ? this.played : []), played];
  }

  /** pcmtest's check: whether the last playback was each channel's pattern. */
  playedPattern(): boolean {
    const last = this.played.at(-1);
    if (!last?.data.length) return false;
    return this.pattern(last.parameters, last.data.length / bytesPerFrame(last.parameters)).equals(last.data);
  }

  /** The interleaved frames of a capture that has ended. */
  capture(burst: Burst, frames: number): Buffer {
    const { parameters } = burst;
    const { fill, wiring, delayMs, acoustic, startUp } = this.model;
    const seed = this.captures++;
    const data = Buffer.alloc(frames * bytesPerFrame(parameters), parameters.formatName === 'U8' ? 0x80 : 0);
    if (frames === 0 || this.faults.strike('all-zero')) return data;
    if (fill === 'pattern') return this.pattern(parameters, frames);
    if (fill === 'random') return createHash('shake128', { outputLength: data.length }).update(`${seed}`).digest();

    const speed = (this.played.at(-1)?.realRate ?? burst.realRate) / burst.realRate;
    const inputs = runAnalogLoop(this.outputs(burst, Math.ceil(frames * speed), speed), {
      rate: parameters.rate,
      inputs: parameters.channels,
      frames,
      wiring,
      delayFrames: Math.round((delayMs * parameters.rate) / 1000),
      ppm: (speed - 1) * 1e6,
      digital: fill === 'digital',
      couplingHz: acoustic ? SPEAKER_CORNER_HZ : undefined,
      startUp,
      seed,
      faults: this.loopFaults(parameters, seed > 0),
    });
    inputs.forEach((input, channel) => {
      writeChannel(data, parameters, channel, scale(input, this.mixer.gain('capture', channel)));
    });
    return data;
  }

  private pattern(parameters: StreamParameters, frames: number): Buffer {
    const patterns = this.model.patterns.map((pattern) => Buffer.from(pattern, 'latin1'));
    return patternFrames(patterns, parameters, frames);
  }

  /** `frames` of every output, from the start of the capture. */
  private outputs(capture: Burst, frames: number, speed: number): Float64Array[] {
    const channels = Math.max(0, ...this.played.map(({ parameters }) => parameters.channels));
    return Array.from({ length: channels }, (_, channel) => {
      const output = new Float64Array(frames);
      for (const { data, parameters, startMs } of this.played) {
        const offset = Math.round(((startMs - capture.startMs) * capture.realRate * speed) / 1000);
        const stride = bytesPerFrame(parameters);
        if (offset >= frames || channel >= parameters.channels) continue;
        const heard = data.subarray(Math.max(0, -offset) * stride, (frames - offset) * stride);
        output.set(readChannel(heard, parameters, channel), Math.max(0, offset));
        if (this.model.fill === 'analog') wakeOutput(output, this.model.startUp, parameters.rate, offset);
      }
      return scale(output, this.mixer.gain('playback', channel));
    });
  }

  private loopFaults({ channels: inputs, rate }: StreamParameters, isRestart: boolean): LoopFault[] {
    const channels = [undefined, ...Array.from({ length: inputs }, (_, index) => index + 1)];
    // A wrong clock moves the hardware pointer too, so it is the stream's business.
    const faults = LOOP_FAULT_CODES.filter((code) => code !== 'clock').flatMap((code) =>
      channels.flatMap((channel): LoopFault[] => {
        const fault = this.faults.strike(code, (candidate: Settings) => candidate.channel === channel);
        const { severity, atMs }: Settings = fault ?? { kind: code };
        return fault ? [{ code, channel, severity, atFrame: atMs && Math.round((atMs * rate) / 1000) }] : [];
      }),
    );
    const garbage = isRestart ? this.faults.strike('restart-garbage') : undefined;
    if (garbage) faults.push({ code: 'noise', channel: garbage.channel, severity: garbage.severity });
    const rotation = isRestart ? this.faults.strike('slot-rotation') : undefined;
    return rotation ? [...faults, { code: 'swapped', severity: rotation.slots ?? 1 }] : faults;
  }
}

function scale(values: Float64Array, gain: number): Float64Array {
  return gain === 1 ? values : values.map((value) => value * gain);
}
