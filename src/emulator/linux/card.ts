/** The emulated sound card: when it appears, what it accepts, who holds it and what procfs says of it. */
import type { Clock } from '../../core/clock.js';
import type { SoundFaults, StreamFaultKind } from './faults.js';
import { Mixer } from './mixer.js';
import type { CardModel, Direction } from './options.js';
import { Substream } from './substream.js';
import { Wire } from './wire.js';

/** The process that `card-busy` puts on the device. */
export const SOUND_SERVER = { pid: 212, argv: ['/usr/bin/pulseaudio', '--system'] } as const;

const DIRECTIONS = ['playback', 'capture'] as const;
const LATE_CARD_MS = 3000;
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

export class Card {
  readonly mixer: Mixer;
  readonly wire: Wire;
  /** The substreams that are open. */
  readonly streams: Partial<Record<Direction, Substream>> = {};
  readonly hasCodec: boolean;
  private readonly missingModules: Set<string>;
  private readonly probedAtMs: number;

  constructor(
    readonly model: CardModel,
    private readonly clock: Clock,
    readonly faults: SoundFaults,
  ) {
    this.mixer = new Mixer(model.controls);
    this.wire = new Wire(model, this.mixer, faults);
    this.hasCodec = !faults.strike('no-card');
    this.missingModules = new Set(model.modules.map(moduleName));
    const late = faults.strike('late-card');
    this.probedAtMs = clock.nowMs() + (late ? (late.ms ?? LATE_CARD_MS) : 0);
    for (const direction of DIRECTIONS)
      if (this.strikes('card-busy', direction)) this.open(direction, SOUND_SERVER.pid);
  }

  get isPresent(): boolean {
    return this.hasCodec && this.missingModules.size === 0 && this.clock.nowMs() >= this.probedAtMs;
  }

  /** Whether `name` is the index or the id of a card that is there. */
  answersTo(name: string): boolean {
    return this.isPresent && (name === '0' || name === this.model.id);
  }

  /** False if there is no such module. */
  loadModule(name: string): boolean {
    this.missingModules.delete(moduleName(name));
    return this.model.modules.map(moduleName).includes(moduleName(name));
  }

  strikes(kind: StreamFaultKind, direction: Direction): boolean {
    return this.faults.strike(kind, ({ stream = direction }) => stream === direction) !== undefined;
  }

  /** Undefined if the substream is busy. */
  open(direction: Direction, pid: number): Substream | undefined {
    if (this.streams[direction]) return undefined;
    this.streams[direction] = new Substream(this.clock, pid, direction === 'playback');
    return this.streams[direction];
  }

  close(direction: Direction): void {
    delete this.streams[direction];
  }

  /** What the card offers. A `refuse-` fault takes away whatever is `wanted`. */
  constraints(direction: Direction, wanted: { formatName: string; channels: number; rate: number }): Constraints {
    const without = <T>(all: readonly T[], kind: StreamFaultKind, one: T, instead: T): readonly T[] => {
      const rest = this.strikes(kind, direction) ? all.filter((other) => other !== one) : all;
      return rest.length > 0 ? rest : [instead];
    };
    const otherCount = this.strikes('refuse-channels', direction) ? 2 * wanted.channels : undefined;
    const otherFormat = wanted.formatName === 'S16_LE' ? 'S32_LE' : 'S16_LE';
    return {
      formats: without(this.model.formats, 'refuse-format', wanted.formatName, otherFormat),
      minChannels: otherCount ?? 1,
      maxChannels: otherCount ?? this.model[direction].channels,
      rates: without(this.model.rates, 'refuse-rate', wanted.rate, wanted.rate === 48_000 ? 44_100 : 48_000),
    };
  }

  /** The rate at which a stream that was granted `rate` really runs. */
  realRate(direction: Direction, rate: number): number {
    const wrong = [this.faults.strike('shared-clock'), direction === 'playback' && this.faults.strike('clock')];
    const ppm = wrong.reduce((sum, fault) => sum + (fault ? (fault.severity ?? WRONG_CLOCK_PPM) : 0), 0);
    return rate * Math.min(Math.max(1 + ppm / 1e6, 1 / WORST_CLOCK_RATIO), WORST_CLOCK_RATIO);
  }

  /** The files under /proc/asound, by their paths below it. */
  procFiles(): Map<string, string> {
    const files = new Map([
      ['cards', '--- no soundcards ---\n'],
      ['devices', ' 33:        : timer\n'],
      ['pcm', ''],
    ]);
    if (!this.isPresent) return files;
    const { id, name } = this.model;
    const deviceOf = (direction: Direction): number => this.model[direction].device;
    const nodes = DIRECTIONS.map(
      (direction, index) =>
        `  ${index + 2}: [ 0-${`${deviceOf(direction)}`.padStart(2)}]: digital audio ${direction}\n`,
    );
    const pcms = [...new Set(DIRECTIONS.map(deviceOf))].map((device) => {
      const streams = DIRECTIONS.filter((direction) => deviceOf(direction) === device).map((one) => ` : ${one} 1`);
      return `00-${`${device}`.padStart(2, '0')}: HiFi codec-${device} : HiFi codec-${device}${streams.join('')}\n`;
    });
    files.set('cards', ` 0 [${id.padEnd(15)}]: simple-card - ${name}\n${' '.repeat(22)}${name}\n`);
    files.set('devices', `${nodes.join('')}  4: [ 0]   : control\n${files.get('devices')}`);
    files.set('pcm', pcms.join(''));
    for (const direction of DIRECTIONS) {
      for (const card of ['card0', id]) {
        const folder = `${card}/pcm${deviceOf(direction)}${direction[0]}/sub${this.model[direction].subdevice ?? 0}`;
        files.set(`${folder}/status`, this.streams[direction]?.describeStatus() ?? 'closed\n');
        files.set(`${folder}/hw_params`, this.streams[direction]?.describeParameters() ?? 'closed\n');
      }
    }
    return files;
  }
}

/** The kernel takes `-` and `_` in a module's name for the same. */
function moduleName(name: string): string {
  return name.replaceAll('-', '_');
}
