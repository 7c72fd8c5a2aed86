/** The report's pictures of one input, as inline SVG. They hold numbers only, so nothing in them needs escaping. */
import { toDb } from '../maths/numbers.js';
import type { Stretch } from '../maths/sine-fit.js';
import { Spectrum } from '../maths/spectrum.js';
import { extremes } from '../measure/steady.js';
import type { Timebase } from '../measure/timebase.js';

/** A place on an axis, from 0 to 1, and its label. */
type Tick = readonly [share: number, label: string];

const MARGIN = { left: 38, right: 14, top: 8, bottom: 20 };
const HEIGHT = 130;
const WIDTH = { wide: 380, narrow: 200 };
const CLOSE_UP_CYCLES = 4;
const SPECTRUM = { lowHz: 20, floorDb: -140 };
const SCALE_TICKS: readonly Tick[] = [
  [0, '-1'],
  [0.5, '0'],
  [1, '1'],
];

const y = (share: number): string => (HEIGHT * (1 - Math.max(0, Math.min(1, share)))).toFixed(1);
const sampleY = (value: number): string => y((value + 1) / 2);

function plot(title: string, width: number, xTicks: readonly Tick[], yTicks: readonly Tick[], trace: string): string {
  const across = xTicks.map(([share, label]) => {
    const x = (share * width).toFixed(1);
    return `<path class="grid" d="M${x} 0V${HEIGHT}"/><text x="${x}" y="${HEIGHT + 14}" text-anchor="middle">${label}</text>`;
  });
  const up = yTicks.map(
    ([share, label]) =>
      `<path class="grid" d="M0 ${y(share)}H${width}"/><text x="-5" y="${y(share)}" dy="3" text-anchor="end">${label}</text>`,
  );
  const outer = { width: width + MARGIN.left + MARGIN.right, height: HEIGHT + MARGIN.top + MARGIN.bottom };
  return `<figure style="flex: ${outer.width} 1 ${outer.width * 0.75}px"><figcaption>${title}</figcaption>
<svg role="img" aria-label="${title}" viewBox="${-MARGIN.left} ${-MARGIN.top} ${outer.width} ${outer.height}">
${across.join('')}${up.join('')}${trace}</svg></figure>`;
}

/** Ticks at round times. */
function timeTicks(ms: number): Tick[] {
  const decade = 10 ** Math.floor(Math.log10(ms / 2));
  const step = decade * ([1, 2, 5].find((factor) => ms / (factor * decade) <= 5) ?? 10);
  return Array.from({ length: Math.floor(ms / step) + 1 }, (_, n) => [
    (n * step) / ms,
    `${Number((n * step).toPrecision(3))}`,
  ]);
}

/** The whole capture: the lowest and highest sample under each column. */
export function waveformPlot(signal: Float64Array, timebase: Timebase): string {
  const width = WIDTH.wide;
  const columns = Array.from({ length: width }, (_, x) =>
    extremes(signal.subarray(Math.floor((x * signal.length) / width), Math.ceil(((x + 1) * signal.length) / width))),
  );
  const upper = columns.map(([, highest], x) => `${x},${sampleY(highest)}`);
  const lower = columns.map(([lowest], x) => `${x},${sampleY(lowest)}`).reverse();
  const trace = `<polygon class="area" points="${[...upper, ...lower].join(' ')}"/>`;
  return plot('Waveform (ms)', width, timeTicks(timebase.ms(signal.length)), SCALE_TICKS, trace);
}

/** A few cycles of `tone`, which show its shape. */
export function closeUpPlot(signal: Float64Array, steady: Stretch, timebase: Timebase, tone: number): string {
  const width = WIDTH.narrow;
  const { from } = timebase.middleBlock(steady);
  const values = [...signal.subarray(from, from + Math.ceil((CLOSE_UP_CYCLES * timebase.block) / tone) + 1)];
  const points = values.map(
    (value, frame) => `${((frame * width) / (values.length - 1)).toFixed(1)},${sampleY(value)}`,
  );
  const trace = `<polyline class="trace" points="${points.join(' ')}"/>`;
  return plot('Close-up (ms)', width, timeTicks(timebase.ms(values.length - 1)), SCALE_TICKS, trace);
}

/** The strongest component under each column, on a logarithmic axis. */
export function spectrumPlot(signal: Float64Array, steady: Stretch, timebase: Timebase): string {
  const width = WIDTH.wide;
  const spectrum = new Spectrum(signal.subarray(steady.from, steady.to));
  const range = timebase.rate / 2 / SPECTRUM.lowHz;
  const omegaAt = (x: number): number => timebase.omegaOfHz(SPECTRUM.lowHz * range ** (x / width));
  const height = (db: number): number => 1 - db / SPECTRUM.floorDb;
  const points = Array.from({ length: width }, (_, x) => {
    const { amplitude } = spectrum.peak(omegaAt(x - 0.5), omegaAt(x + 0.5));
    return `${x},${y(height(toDb(amplitude)))}`;
  });
  const xTicks = [20, 100, 1000, 10_000]
    .map((hz): Tick => [Math.log(hz / SPECTRUM.lowHz) / Math.log(range), hz < 1000 ? `${hz}` : `${hz / 1000}k`])
    .filter(([share]) => share <= 1);
  const yTicks = [0, -40, -80, -120].map((db): Tick => [height(db), `${db}`]);
  return plot('Spectrum (dBFS, Hz)', width, xTicks, yTicks, `<polyline class="trace" points="${points.join(' ')}"/>`);
}
