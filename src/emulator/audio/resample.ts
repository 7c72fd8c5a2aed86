/** Plays a signal against another clock, by windowed-sinc interpolation. */

const PHASES = 512;
/** Kaiser's parameter for images about 110 dB down. */
const KAISER_BETA = 11.5;

function besselI0(x: number): number {
  let sum = 1;
  for (let k = 1, term = 1; term > 1e-14; k++) {
    term *= (x / 2 / k) ** 2;
    sum += term;
  }
  return sum;
}

const kernels = new Map<number, Float64Array>();

/** Row `phase` weighs the `taps` frames around a point that lies `phase / PHASES` of a frame after the middle one. */
function kernel(taps: number): Float64Array {
  const table =
    kernels.get(taps) ??
    new Float64Array((PHASES + 1) * taps).map((_, index) => {
      const distance = (index % taps) - (taps / 2 - 1) - Math.floor(index / taps) / PHASES;
      const sinc = distance === 0 ? 1 : Math.sin(Math.PI * distance) / (Math.PI * distance);
      return (sinc * besselI0(KAISER_BETA * Math.sqrt(1 - ((2 * distance) / taps) ** 2))) / besselI0(KAISER_BETA);
    });
  kernels.set(taps, table);
  return table;
}

/** `played` as it sounds `speed` times faster. At low `rate`s tones come near half the rate and need more taps. */
export function resample(played: Float64Array, speed: number, rate: number): Float64Array {
  if (speed === 1) return played;
  const taps = rate < 44_100 ? 64 : 16;
  const table = kernel(taps);
  const padded = new Float64Array(played.length + taps);
  padded.set(played, taps / 2 - 1);
  const heard = new Float64Array(Math.floor(played.length / speed));
  for (let frame = 0; frame < heard.length; frame++) {
    const first = Math.floor(frame * speed);
    const phase = (frame * speed - first) * PHASES;
    const row = Math.floor(phase) * taps;
    let below = 0;
    let above = 0;
    for (let tap = 0; tap < taps; tap++) {
      const value = padded[first + tap] ?? 0;
      below += value * (table[row + tap] ?? 0);
      above += value * (table[row + taps + tap] ?? 0);
    }
    heard[frame] = below + (above - below) * (phase - Math.floor(phase));
  }
  return heard;
}
