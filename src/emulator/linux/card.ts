/** An emulated sound card: when it appears, its devices and its mixer, and what procfs says of a machine's cards. */
import type { Clock } from '../../core/clock.js';
import type { SoundFaults } from './faults.js';
import { Mixer } from './mixer.js';
import type { CardModel, Direction } from './options.js';
import { Pcm } from './pcm.js';

const LATE_CARD_MS = 3000;

export class Card {
  readonly id: string;
  readonly name: string;
  readonly mixer = new Mixer();
  readonly pcms: Pcm[] = [];
  readonly hasCodec: boolean;
  private readonly missingModules: Set<string>;
  private readonly probedAtMs: number;

  constructor(
    readonly index: number,
    { id, name }: Pick<CardModel, 'id' | 'name'>,
    modules: readonly string[],
    readonly clock: Clock,
    readonly faults: SoundFaults,
  ) {
    this.id = id;
    this.name = name;
    this.hasCodec = !faults.strike('no-card');
    this.missingModules = new Set(modules.map(moduleName));
    const late = faults.strike('late-card');
    this.probedAtMs = clock.nowMs() + (late ? (late.ms ?? LATE_CARD_MS) : 0);
  }

  get isPresent(): boolean {
    return this.hasCodec && this.missingModules.size === 0 && this.clock.nowMs() >= this.probedAtMs;
  }

  loadModule(name: string): void {
    this.missingModules.delete(moduleName(name));
  }

  /** The device that runs one direction of `model`. It is added if the card lacks it. */
  pcmFor(model: CardModel, direction: Direction): Pcm {
    const { device, subdevice = 0 } = model[direction];
    const known = this.substreams(direction, device).find((pcm) => pcm.subdevice === subdevice);
    if (known) return known;
    const pcm = new Pcm(this, direction, model);
    this.pcms.push(pcm);
    return pcm;
  }

  /** The numbers of the devices that have this direction. */
  devices(direction: Direction): number[] {
    return [...new Set(this.pcms.filter((pcm) => pcm.direction === direction).map(({ device }) => device))];
  }

  substreams(direction: Direction, device: number): Pcm[] {
    return this.pcms.filter((pcm) => pcm.direction === direction && pcm.device === device);
  }
}

/** The files under /proc/asound, by their paths below it. */
export function procFiles(cards: readonly Card[]): Map<string, string> {
  const files = new Map<string, string>();
  const append = (path: string, line: string): unknown => files.set(path, `${files.get(path) ?? ''}${line}\n`);
  const padded = (value: number, fill = ' '): string => `${value}`.padStart(2, fill);
  let minor = 2;
  for (const card of cards) {
    const { index, id, name } = card;
    append('cards', `${padded(index)} [${id.padEnd(15)}]: simple-card - ${name}\n${' '.repeat(22)}${name}`);
    for (const device of new Set(card.pcms.map((pcm) => pcm.device))) {
      const directions = (['playback', 'capture'] as const).filter((one) => card.devices(one).includes(device));
      for (const direction of directions) {
        append('devices', ` ${padded(minor++)}: [${padded(index)}-${padded(device)}]: digital audio ${direction}`);
      }
      const title = `HiFi codec-${device}`;
      const streams = directions.map((direction) => ` : ${direction} 1`).join('');
      append('pcm', `${padded(index, '0')}-${padded(device, '0')}: ${title} : ${title}${streams}`);
    }
    append('devices', ` ${padded(minor++)}: [${padded(index)}]   : control`);
    for (const { direction, device, subdevice, stream } of card.pcms) {
      for (const folder of [`card${index}`, id].map((top) => `${top}/pcm${device}${direction[0]}/sub${subdevice}`)) {
        files.set(`${folder}/status`, stream?.describeStatus() ?? 'closed\n');
        files.set(`${folder}/hw_params`, stream?.describeParameters() ?? 'closed\n');
      }
    }
  }
  append('devices', ' 33:        : timer');
  return cards.length > 0 ? files : files.set('cards', '--- no soundcards ---\n').set('pcm', '');
}

/** The kernel takes `-` and `_` in a module's name for the same. */
export function moduleName(name: string): string {
  return name.replaceAll('-', '_');
}
