/** Decibels, rounding and robust statistics. */

/** Digital silence is reported as this, since JSON has no infinity. */
export const FLOOR_DB = -200;

/** An amplitude, or a ratio of amplitudes, in dB. */
export function toDb(amplitude: number): number {
  return Math.max(FLOOR_DB, 20 * Math.log10(amplitude));
}

/** The inverse of `toDb`. */
export function fromDb(db: number): number {
  return 10 ** (db / 20);
}

/** Never gives -0, which JSON would not keep. */
export function roundTo(value: number, decimals: number): number {
  return Number(value.toFixed(decimals)) + 0;
}

/** The value that `share` of the values lie below. */
export function quantile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor(share * values.length)] ?? 0;
}

/** The middle of the closest-knit third of the values. Unlike a median, it holds when most of them are outliers. */
export function densestValue(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const size = Math.max(2, Math.ceil(sorted.length / 3));
  const groups = sorted.slice(size - 1).map((_, first) => sorted.slice(first, first + size));
  const tightest = maxBy(groups, (group) => (group[0] ?? 0) - (group.at(-1) ?? 0));
  return quantile(tightest ?? sorted, 0.5);
}

/** The first item with the highest score. */
export function maxBy<T>(items: readonly T[], score: (item: T) => number): T | undefined {
  let best: { item: T; score: number } | undefined;
  for (const item of items) {
    const candidate = { item, score: score(item) };
    if (best === undefined || candidate.score > best.score) best = candidate;
  }
  return best?.item;
}

/** The angle between -π and π that points the same way. */
export function wrapAngle(radians: number): number {
  return radians - 2 * Math.PI * Math.round(radians / (2 * Math.PI));
}

/** The amplitude of the sine that has the same power as `signal` less its mean. Levels in dBFS are of this. */
export function equivalentAmplitude(signal: Float64Array): number {
  // Counting from the first sample keeps a large DC level from swamping the rest in rounding errors.
  const first = signal[0] ?? 0;
  let sum = 0;
  let squares = 0;
  for (let frame = 0; frame < signal.length; frame++) {
    const value = (signal[frame] ?? 0) - first;
    sum += value;
    squares += value * value;
  }
  const frames = Math.max(1, signal.length);
  return Math.sqrt(2 * Math.max(0, squares / frames - (sum / frames) ** 2));
}
