/** The stimulus as it appears in one capture, whose clock may differ from the one that played it. */
import type { Stretch } from '../maths/sine-fit.js';
import type { TonePlan } from '../stimulus.js';

/** Turns the plan's cycles a block, and times, into the capture's frames and radians a frame. */
export class Timebase {
  /** The length of a block in the capture, to the nearest frame. */
  readonly block: number;

  constructor(
    readonly plan: TonePlan,
    readonly rate: number,
    /** How many times faster the tones are than they should be. */
    readonly speed = 1,
  ) {
    this.block = Math.round(plan.blockFrames / speed);
  }

  /** The same, if the tone at `omega` has turned out to gain `drift` radians a frame. */
  corrected(omega: number, drift: number): Timebase {
    return new Timebase(this.plan, this.rate, this.speed * (1 + drift / omega));
  }

  omega(cycles: number): number {
    return (2 * Math.PI * cycles * this.speed) / this.plan.blockFrames;
  }

  omegaOfHz(hz: number): number {
    return (2 * Math.PI * hz) / this.rate;
  }

  hz(omega: number): number {
    return (omega * this.rate) / (2 * Math.PI);
  }

  frames(seconds: number): number {
    return Math.round(seconds * this.rate);
  }

  ms(frames: number): number {
    return (1000 * frames) / this.rate;
  }

  /** The block in the middle of a stretch, or all of a shorter one. */
  middleBlock({ from, to }: Stretch): Stretch {
    const first = Math.max(from, Math.floor((from + to - this.block) / 2));
    return { from: first, to: Math.min(to, first + this.block) };
  }

  /** All that the outputs with these tones play: the tones, their sum pilots, the low pilot and the high pilot. */
  omegas(tones: readonly number[]): number[] {
    const { lowPilot, highPilot } = this.plan;
    return [...tones, ...tones.map((tone) => tone + highPilot), lowPilot, highPilot].map((cycles) =>
      this.omega(cycles),
    );
  }
}
