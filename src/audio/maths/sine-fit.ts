/** Least-squares fits of a constant and of sines whose frequencies are known. No window is needed, so nothing leaks. */

/** Frames `from` up to, but not including, `to`. */
export interface Stretch {
  readonly from: number;
  readonly to: number;
}

/** `amplitude * cos(omega * (frame - centre) + phase)`, where the centre is the fit's. */
export interface Sine {
  /** Radians a frame. */
  readonly omega: number;
  readonly amplitude: number;
  readonly phase: number;
}

/** The sines are in the order in which their frequencies were given. */
export interface SineFit {
  readonly centre: number;
  readonly dc: number;
  readonly sines: readonly Sine[];
}

/** Keeps the equations solvable when a wrong clock puts two frequencies on top of each other. */
const RIDGE = 1e-10;

/** The sums of `values` times a cosine and times a sine, with time counted from the middle (Goertzel's recurrence). */
function project(values: Float64Array, omega: number): { cos: number; sin: number } {
  const twiceCos = 2 * Math.cos(omega);
  let last = 0;
  let beforeLast = 0;
  for (let frame = 0; frame < values.length; frame++) {
    const next = (values[frame] ?? 0) - beforeLast + twiceCos * last;
    beforeLast = last;
    last = next;
  }
  const half = (values.length - 1) / 2;
  return {
    cos: last * Math.cos(omega * half) - beforeLast * Math.cos(omega * (half + 1)),
    sin: last * Math.sin(omega * half) - beforeLast * Math.sin(omega * (half + 1)),
  };
}

/** The amplitude of one frequency. Others leak into it unless they differ by whole cycles over `values`. */
export function amplitudeAt(values: Float64Array, omega: number): number {
  const { cos, sin } = project(values, omega);
  return (2 * Math.hypot(cos, sin)) / values.length;
}

/** The sum of `cos(omega * t)` over `frames` frames around t = 0. */
function cosineSum(omega: number, frames: number): number {
  const divisor = Math.sin(omega / 2);
  if (Math.abs(divisor) > 1e-12) return Math.sin((frames * omega) / 2) / divisor;
  return (frames * Math.cos((frames * omega) / 2)) / Math.cos(omega / 2);
}

/** Gauss-Jordan elimination of rows that end in their right-hand side. They are positive definite: no pivoting. */
function solve(rows: readonly number[][]): number[] {
  rows.forEach((pivotRow, pivot) => {
    for (const row of rows) {
      if (row === pivotRow) continue;
      const factor = (row[pivot] ?? 0) / (pivotRow[pivot] ?? 1);
      for (let column = pivot; column < row.length; column++) {
        row[column] = (row[column] ?? 0) - factor * (pivotRow[column] ?? 0);
      }
    }
  });
  return rows.map((row, index) => (row.at(-1) ?? 0) / (row[index] ?? 1));
}

/** Fits all of `omegas` at once. Around the middle of the stretch, cosines and sines are two separate problems. */
export function fitSines(signal: Float64Array, { from, to }: Stretch, omegas: readonly number[]): SineFit {
  const values = signal.subarray(from, to);
  const frames = values.length;
  const terms = [0, ...omegas].map((omega) => ({ omega, ...project(values, omega) }));
  const coefficients = (part: 'cos' | 'sin'): number[] =>
    solve(
      terms.map((a) => [
        ...terms.map((b) => {
          const image = (part === 'cos' ? 1 : -1) * cosineSum(a.omega + b.omega, frames);
          return (cosineSum(a.omega - b.omega, frames) + image) / 2 + (a === b ? RIDGE * (frames + 1) : 0);
        }),
        a[part],
      ]),
    );
  const [dc = 0, ...cosines] = coefficients('cos');
  const sines = coefficients('sin').slice(1);
  return {
    centre: from + (frames - 1) / 2,
    dc,
    sines: omegas.map((omega, index) => {
      const [cos = 0, sin = 0] = [cosines[index], sines[index]];
      return { omega, amplitude: Math.hypot(cos, sin), phase: Math.atan2(-sin, cos) };
    }),
  };
}

/** What is left of a stretch of `signal` once the fit is taken away. The stretch need not be the one that was fitted. */
export function residualOf(signal: Float64Array, { from, to }: Stretch, fit: SineFit): Float64Array {
  const residual = signal.slice(from, to);
  for (const { omega, amplitude, phase } of [{ omega: 0, amplitude: fit.dc, phase: 0 }, ...fit.sines]) {
    const twiceCos = 2 * Math.cos(omega);
    let value = amplitude * Math.cos(omega * (from - fit.centre) + phase);
    let last = amplitude * Math.cos(omega * (from - 1 - fit.centre) + phase);
    for (let frame = 0; frame < residual.length; frame++) {
      residual[frame] = (residual[frame] ?? 0) - value;
      const next = twiceCos * value - last;
      last = value;
      value = next;
    }
  }
  return residual;
}
