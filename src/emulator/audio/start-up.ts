/** What a healthy codec and its amplifier do while they wake up. */

/** The output is mute and then fades in. The input pops, and carries an offset that dies away. */
export interface StartUp {
  readonly muteMs: number;
  readonly fadeMs: number;
  /** The pop and the offset start at these shares of full scale. */
  readonly pop: number;
  readonly offset: number;
  /** After this long, the offset is down to a hundredth. */
  readonly offsetMs: number;
}

/** An SGTL5000 as NXP's community thread 329099 describes it, behind an amplifier. The sizes are guesses. */
export const USUAL_START_UP: StartUp = { muteMs: 100, fadeMs: 500, pop: 0.5, offset: 0.1, offsetMs: 650 };

const POP_MS = 3;
/** After this many time constants, nothing is left in 32 bits. */
const DECAYED = 23;

/** Mutes and fades an output whose stream was started at `startFrame`, which may lie before `signal`. */
export function wakeOutput(signal: Float64Array, startUp: StartUp, rate: number, startFrame = 0): void {
  const from = startFrame + (startUp.muteMs * rate) / 1000;
  const frames = (startUp.fadeMs * rate) / 1000;
  for (let frame = Math.max(0, startFrame); frame < Math.min(signal.length, from + frames); frame++) {
    signal[frame] = frame < from ? 0 : ((signal[frame] ?? 0) * (frame - from)) / frames;
  }
}

/** Adds a step of `size` at frame `at`, which dies away with the time constant `frames`. */
export function addDecay(signal: Float64Array, size: number, frames: number, at = 0): void {
  const keep = Math.exp(-1 / frames);
  const end = Math.min(signal.length, at + DECAYED * frames);
  for (let frame = at, value = size; frame < end; frame++, value *= keep) signal[frame] = (signal[frame] ?? 0) + value;
}

/** Adds the pop and the offset to an input whose capture starts with `signal`. */
export function wakeInput(signal: Float64Array, { pop, offset, offsetMs }: StartUp, rate: number): void {
  addDecay(signal, pop, (POP_MS * rate) / 1000);
  addDecay(signal, offset, (offsetMs * rate) / 1000 / Math.log(100));
}
