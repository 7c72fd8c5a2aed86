/** One direction of a card's device: what it accepts, who holds it, and the loops that it is part of. */
import type { Clock } from '../../core/clock.js';
import type { SoundFaults, StreamFaultKind } from './faults.js';
import type { Loop } from './loop.js';
import type { Mixer } from './mixer.js';
import type { CardModel, Direction } from './options.js';
import { Substream } from './substream.js';

/** The process that `card-busy` puts on the device. */
export const SOUND_SERVER = { pid: 212, argv: ['/usr/bin/pulseaudio', '--system'] } as const;

/** 48 kHz where 44.1 kHz was meant. */
const WRONG_CLOCK_PPM = 88_435;
/** A wrong clock is at most this many times too fast or too slow. */
const WORST_CLOCK_RATIO = 8;

/** What one direction accepts. */
export interface Constraints {
  readonly formats: readonly string[];
  readonly minChannels: number;
  readonly maxChannels: number;
  readonly rates: readonly number[];
}

/** What a device knows of its card. */
interface Owner {
  readonly index: number;
  readonly name: string;
  readonly mixer: Mixer;
  readonly clock: Clock;
  readonly faults: SoundFaults;
}

export class Pcm {
  readonly device: number;
  readonly subdevice: number;
  readonly loops: Loop[] = [];
  private holder: { readonly stream: Substream; readonly untilMs: number } | undefined;
  private firstFormat: string | undefined;

  /** `model` is that of the first loop that uses it. */
  constructor(
    readonly card: Owner,
    readonly direction: Direction,
    readonly model: CardModel,
  ) {
    this.device = model[direction].device;
    this.subdevice = model[direction].subdevice ?? 0;
    const busy = card.faults.strike('card-busy', ({ stream = direction }) => stream === direction);
    if (busy) this.open(SOUND_SERVER.pid, busy.ms);
  }

  /** The substream, while it is open. */
  get stream(): Substream | undefined {
    return this.holder && this.card.clock.nowMs() < this.holder.untilMs ? this.holder.stream : undefined;
  }

  strikes(kind: StreamFaultKind): boolean {
    return this.card.faults.strike(kind, ({ stream = this.direction }) => stream === this.direction) !== undefined;
  }

  /** Undefined if the substream is busy. */
  open(pid: number, forMs = Infinity): Substream | undefined {
    if (this.stream) return undefined;
    const { clock } = this.card;
    this.holder = { stream: new Substream(clock, pid, this.direction === 'playback'), untilMs: clock.nowMs() + forMs };
    return this.holder.stream;
  }

  close(): void {
    this.holder = undefined;
  }

  /** What it offers. A `refuse-` fault takes away what is `wanted`, and of the formats the first that ever was. */
  constraints(wanted: { formatName: string; channels: number; rate: number }): Constraints {
    const without = <T>(all: readonly T[], kind: StreamFaultKind, one: T, instead: T): readonly T[] => {
      const rest = this.strikes(kind) ? all.filter((other) => other !== one) : all;
      return rest.length > 0 ? rest : [instead];
    };
    this.firstFormat ??= wanted.formatName;
    const models = this.loops.map(({ model }) => model);
    const otherCount = this.strikes('refuse-channels') ? 2 * wanted.channels : undefined;
    const otherFormat = this.firstFormat === 'S16_LE' ? 'S32_LE' : 'S16_LE';
    const formats = this.model[this.direction].formats ?? this.model.formats;
    const rates = [...new Set(models.flatMap((model) => model.rates))];
    return {
      formats: without(formats, 'refuse-format', this.firstFormat, otherFormat),
      minChannels: otherCount ?? 1,
      maxChannels: otherCount ?? Math.max(...models.map((model) => model[this.direction].channels)),
      rates: without(rates, 'refuse-rate', wanted.rate, wanted.rate === 48_000 ? 44_100 : 48_000),
    };
  }

  /** The rate at which a stream that was granted `rate` really runs. */
  realRate(rate: number): number {
    const { faults } = this.card;
    const wrong = [faults.strike('shared-clock'), this.direction === 'playback' && faults.strike('clock')];
    const ppm = wrong.reduce((sum, fault) => sum + (fault ? (fault.severity ?? WRONG_CLOCK_PPM) : 0), 0);
    return rate * Math.min(Math.max(1 + ppm / 1e6, 1 / WORST_CLOCK_RATIO), WORST_CLOCK_RATIO);
  }
}
