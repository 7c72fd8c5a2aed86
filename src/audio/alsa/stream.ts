/** One direction of the card: its names, the aplay or arecord command that runs it, and its period size. */
import { KiB, roundUp } from '../../core/bytes.js';
import type { Argv } from '../../shell/shell.js';
import { frameBytes } from '../pcm.js';
import type { AudioSpec, SampleFormat } from '../spec.js';
import { formatOf } from '../streams.js';
import type { Board, End } from './board.js';
import type { Direction, Granted } from './procfs.js';

/** The hardware pointer may move only once a period, so a short period times the frames better. */
const LONGEST_PERIOD_SECONDS = 0.025;
/** A quarter of the i.MX's DMA buffer (IMX_DEFAULT_DMABUF_SIZE in Linux's sound/soc/fsl/imx-pcm.h). */
const LARGEST_PERIOD_BYTES = 16 * KiB;

function greatestCommonDivisor(a: number, b: number): number {
  return b === 0 ? a : greatestCommonDivisor(b, a % b);
}

/** The recipe's period, or else a power of two that is rounded up to meet its alignment in both directions. */
function choosePeriod(spec: AudioSpec): number {
  const { playback, capture, alignBytes = 1, bufferFrames = Infinity } = spec;
  const [out, back] = [
    frameBytes(formatOf(spec, 'playback'), playback.channels),
    frameBytes(formatOf(spec, 'capture'), capture.channels),
  ];
  const most = Math.min(
    spec.rate * LONGEST_PERIOD_SECONDS,
    LARGEST_PERIOD_BYTES / Math.max(out, back),
    bufferFrames / 2,
  );
  const alignFrames = alignBytes / greatestCommonDivisor(alignBytes, greatestCommonDivisor(out, back));
  return spec.periodFrames ?? roundUp(2 ** Math.floor(Math.log2(most)), alignFrames);
}

/** A substream, as the recipe wants it. */
export class Stream {
  readonly board: Board;
  /** `playback on hw:imx7pcm3168,0,0`. */
  readonly label: string;
  /** Its folder in procfs. */
  readonly folder: string;
  private readonly format: SampleFormat;
  private readonly device: string;

  constructor(
    private readonly spec: AudioSpec,
    { board, card }: End,
    readonly direction: Direction,
  ) {
    const { device, subdevice = 0 } = spec[direction];
    this.board = board;
    this.format = formatOf(spec, direction);
    this.label = `${direction} on ${board.role === 'station' ? "the station's " : ''}hw:${card.id},${device},${subdevice}`;
    this.folder = `/proc/asound/card${card.index}/pcm${device}${direction[0]}/sub${subdevice}`;
    // The subdevice is always named. Otherwise alsa-lib takes any free one, and procfs would be read for another.
    this.device = `hw:${card.index},${device},${subdevice}`;
  }

  /** What the recipe asks for: `4 channels of S32_LE at 48000 Hz`. */
  get wanted(): string {
    const { rate, [this.direction]: stream } = this.spec;
    return describeSetup(stream.channels, this.format, rate);
  }

  get program(): string {
    return this.direction === 'playback' ? 'aplay' : 'arecord';
  }

  /** Plays or records `file`, for `seconds` at most. */
  command(file: string, seconds: number, ...options: string[]): Argv {
    const { rate, bufferFrames, [this.direction]: stream } = this.spec;
    const samples = ['-t', 'raw', '-f', this.format, '-r', `${rate}`, '-c', `${stream.channels}`];
    const period = `--period-size=${choosePeriod(this.spec)}`;
    const buffer = bufferFrames === undefined ? [] : [`--buffer-size=${bufferFrames}`];
    return [this.program, '-D', this.device, ...samples, '-d', `${seconds}`, period, ...buffer, ...options, file];
  }

  /** How `granted` differs from what the recipe insists on, if it does. */
  shortfall({ format, channels, rateHz, periodFrames, bufferFrames }: Granted): string | undefined {
    const spec = this.spec;
    const setup = describeSetup(channels, format, rateHz);
    const periodBytes = periodFrames * frameBytes(this.format, channels);
    if (setup !== this.wanted) return `was granted ${setup}, not ${this.wanted}`;
    if (periodFrames !== (spec.periodFrames ?? periodFrames)) {
      return `was granted a period of ${periodFrames} frames, not ${spec.periodFrames}`;
    }
    if (bufferFrames !== (spec.bufferFrames ?? bufferFrames)) {
      return `was granted a buffer of ${bufferFrames} frames, not ${spec.bufferFrames}`;
    }
    if (periodBytes % (spec.alignBytes ?? 1) === 0) return undefined;
    return `was granted a period of ${periodBytes} bytes, which is not a multiple of ${spec.alignBytes}`;
  }
}

function describeSetup(channels: number, format: string, rateHz: number): string {
  return `${channels} channel${channels === 1 ? '' : 's'} of ${format} at ${rateHz} Hz`;
}
