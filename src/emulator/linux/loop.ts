/** A way from one device's outputs to another's inputs. A board may have several, between which its mixer switches. */
import type { SoundFaults } from './faults.js';
import type { Mixer } from './mixer.js';
import type { CardModel, ControlOptions, Direction } from './options.js';
import type { Substream } from './substream.js';
import { Wire } from './wire.js';

/** What a loop hides, and a card at the station hears as the plain fault. */
const BOTH_WAYS = new Map([
  ['swapped', 'swapped-both-ways'],
  ['inverted', 'inverted-both-ways'],
]);

/** The device at one end. */
interface End {
  readonly card: { readonly mixer: Mixer };
  readonly stream: Substream | undefined;
  readonly loops: Loop[];
}

export class Loop {
  readonly wire: Wire;
  private playedAtMs = -Number.MAX_SAFE_INTEGER;

  /** `faults` are the board's, wherever the two ends are. */
  constructor(
    readonly model: CardModel,
    private readonly ends: Readonly<Record<Direction, End>>,
    private readonly faults: SoundFaults,
  ) {
    this.wire = new Wire(model, this, { strike: (kind, applies) => this.strike(kind, applies) });
  }

  /** Of the loops that end at one input and were played to last, the one that the mixer is set for. */
  static heard(loops: readonly Loop[]): Loop | undefined {
    const byFit = (a: Loop, b: Loop): number =>
      a.playedAtMs - b.playedAtMs || b.unset() - a.unset() || a.model.controls.length - b.model.controls.length;
    return loops.toSorted(byFit).at(-1);
  }

  /** Gives the cards its controls, and the two devices the loop itself. */
  connect(): void {
    for (const control of this.model.controls) this.ends[control.on ?? 'playback'].card.mixer.add(control);
    for (const pcm of Object.values(this.ends)) pcm.loops.push(this);
  }

  play(played: Parameters<Wire['play']>[0]): void {
    this.playedAtMs = played.startMs;
    this.wire.play(played, this.ends.capture.stream !== undefined);
  }

  /** The factor that the controls put on a channel, from 0, of one direction. */
  gain(direction: Direction, channel: number): number {
    const acting = this.model.controls.filter(({ path }) => path === direction);
    const gain = acting.reduce((product, control) => product * this.gainOf(control, channel), 1);
    const bypass = this.strike('bypass');
    return bypass ? Math.max(gain, 10 ** ((bypass.severity ?? 0) / 20)) : gain;
  }

  /** How many of its controls are away from where this loop wants them. */
  private unset(): number {
    return this.model.controls.filter((control) => control.path && Math.abs(this.gainOf(control, 0) - 1) > 0.02).length;
  }

  private gainOf(control: ControlOptions, channel: number): number {
    return this.ends[control.on ?? 'playback'].card.mixer.gain(control, channel);
  }

  private readonly strike: SoundFaults['strike'] = (kind, applies) => {
    const { test, playback, capture } = this.model;
    const isOurs: typeof applies = (fault) => (!('test' in fault) || fault.test === test) && applies?.(fault) !== false;
    const hidden = playback.on === capture.on ? undefined : (BOTH_WAYS.get(kind) as typeof kind | undefined);
    return this.faults.strike(kind, isOurs) ?? (hidden && this.faults.strike(hidden, isOurs));
  };
}
