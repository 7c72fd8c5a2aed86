/** A level or an offset that moves smoothly, as in a loop that is still settling or a gain that pumps. A gap does not. */

/** What is known of each block of the signal. */
export interface BlockLevel {
  readonly amplitude: number;
  readonly dc: number;
  /** The tone's lowest amplitude over any millisecond of the block. */
  readonly dip: number;
}

/** How a quantity moved over the signal. */
export interface Wander {
  /** From the lowest to the highest: as a share of the highest for a level, and of full scale for an offset. */
  readonly swing: number;
  /** Whether it moves one way only, and has been doing so from the start. */
  readonly settling: boolean;
}

/** A gap takes the tone away altogether, and for far less time than a block. */
const GAP = { overSwing: 4, floor: 0.05 };
/** The share of all movement that must be in one direction, and the most of it that one late step may be. */
const SETTLING = { oneWay: 0.8, lateStep: 0.6 };

function wanderOf(values: readonly number[]): Wander {
  const swing = Math.max(...values) - Math.min(...values);
  const steps = values.slice(1).map((value, index) => Math.abs(value - (values[index] ?? 0)));
  const oneWay = swing > SETTLING.oneWay * steps.reduce((sum, step) => sum + step, 0);
  return { swing, settling: oneWay && steps.slice(2).every((step) => step < SETTLING.lateStep * swing) };
}

/** How the tone's level moves, unless gaps are what moves it. */
export function levelWander(blocks: readonly BlockLevel[]): Wander | undefined {
  const top = Math.max(...blocks.map(({ amplitude }) => amplitude));
  const wander = wanderOf(blocks.map(({ amplitude }) => amplitude / top));
  const dip = Math.min(...blocks.map((block) => block.dip)) / top;
  return dip > Math.max(GAP.floor, 1 - GAP.overSwing * wander.swing) ? wander : undefined;
}

/** How the offset moves. */
export function offsetWander(blocks: readonly BlockLevel[]): Wander {
  return wanderOf(blocks.map(({ dc }) => dc));
}

/** The lowest gain, over any `window` frames, that takes the fitted tones to what was captured. */
export function lowestGain(values: Float64Array, residual: Float64Array, dc: number, window: number): number {
  let lowest = 1;
  for (let from = 0; from + window <= values.length; from += window) {
    let shared = 0;
    let power = 0;
    for (let frame = from; frame < from + window; frame++) {
      const left = residual[frame] ?? 0;
      const fitted = (values[frame] ?? 0) - dc - left;
      shared += left * fitted;
      power += fitted * fitted;
    }
    lowest = Math.min(lowest, 1 + shared / power);
  }
  return lowest;
}
