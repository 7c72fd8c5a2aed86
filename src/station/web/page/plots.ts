/** The report's pictures, as SVG. Places across are in percent, so that a plot fills any width and its text keeps its size. */
import type { MeasurementSummary } from '../../../records/measurements.js';
import type { YieldOverTime } from '../../../records/yield.js';
import { type Child, element } from './dom.js';
import { figureText, yieldText } from './words.js';

const HOURS_24_MS = 86_400_000;
const YIELD_PLOT = { height: 150, top: 10, labels: 6, fewestSteps: 6 };
const SPREAD_PLOT = { height: 54, margin: 0.08 };

type Attributes = Readonly<Record<string, string | number>>;

/** One row of a bar chart. The parts are laid end to end, and each `look` is a class in report.css. */
export interface Bar {
  readonly label: Child;
  readonly parts: readonly (readonly [look: string, size: number])[];
  readonly text: string;
}

function shape(tag: string, attributes: Attributes, ...children: readonly (Node | string)[]): SVGElement {
  const made = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.append(...children);
  return made;
}

const percent = (share: number): string => `${(share * 100).toFixed(2)}%`;

export function barChart(bars: readonly Bar[]): HTMLElement {
  const lengthOf = (parts: Bar['parts']): number => parts.reduce((sum, [, size]) => sum + size, 0);
  const longest = Math.max(...bars.map(({ parts }) => lengthOf(parts))) || 1;
  const cells = bars.flatMap(({ label, parts, text }) => {
    const rectangles = parts.map(([look, size], index) => {
      const x = percent(lengthOf(parts.slice(0, index)) / longest);
      return shape('rect', { class: look, x, width: percent(size / longest), height: '100%' });
    });
    return [
      element('span', {}, label),
      shape('svg', { 'aria-hidden': 'true' }, ...rectangles),
      element('span', {}, text),
    ];
  });
  return element('div', { class: 'bars' }, ...cells);
}

/** A column for each step: the share that passed, under the share that did not. */
export function yieldPlot({ stepMs, steps }: YieldOverTime): SVGElement {
  const { height, top, labels, fewestSteps } = YIELD_PLOT;
  const firstMs = Date.parse(steps[0]?.from ?? '');
  const placeOf = (from = ''): number => (Date.parse(from) - firstMs) / stepMs;
  const count = Math.max(fewestSteps, placeOf(steps.at(-1)?.from) + 1);
  const style: Intl.DateTimeFormatOptions = {
    ...(count * stepMs > HOURS_24_MS && { month: 'short', day: 'numeric' }),
    ...(stepMs < HOURS_24_MS && { hour: '2-digit', minute: '2-digit' }),
  };
  const timeAt = (place: number): string => new Date(firstMs + place * stepMs).toLocaleString(undefined, style);
  const y = (share: number): number => top + height * (1 - share);
  const grid = [0, 0.25, 0.5, 0.75, 1].flatMap((share) => [
    shape('line', { class: 'grid', x2: '100%', y1: y(share), y2: y(share) }),
    shape('text', { x: -6, y: y(share) + 4, 'text-anchor': 'end' }, `${share * 100}%`),
  ]);
  const columns = steps.map(({ from, boards, passed, yield: share }) => {
    const across = { x: percent((placeOf(from) + 0.1) / count), width: percent(0.8 / count) };
    return shape(
      'g',
      {},
      shape('title', {}, `${timeAt(placeOf(from))}: ${yieldText(share)}, ${passed} of ${boards} boards`),
      shape('rect', { class: 'fail', ...across, y: top, height }),
      shape('rect', { class: 'pass', ...across, y: y(share ?? 0), height: height * (share ?? 0) }),
      shape(
        'text',
        { x: percent((placeOf(from) + 0.5) / count), y: y(0) + 20, 'text-anchor': 'middle' },
        String(boards),
      ),
    );
  });
  const labelled = Array.from({ length: count }, (_, place) => place).filter(
    (place) => place % Math.ceil(count / labels) === 0,
  );
  const times = labelled.map((place) =>
    shape('text', { x: percent((place + 0.5) / count), y: y(0) + 37, 'text-anchor': 'middle' }, timeAt(place)),
  );
  const caption = shape('text', { x: -6, y: y(0) + 20, 'text-anchor': 'end' }, 'boards');
  const whole = { class: 'yield', role: 'img', 'aria-label': 'First-pass yield over time', height: y(0) + 42 };
  return shape('svg', whole, ...grid, ...columns, ...times, caption);
}

/** The histogram, on an axis that reaches the limits. What lies beyond them is shaded. */
export function spreadPlot({ name, min, max, histogram: { from, to, counts } }: MeasurementSummary): SVGElement {
  const { height, margin } = SPREAD_PLOT;
  const [low, high] = [Math.min(from, min ?? from, max ?? from), Math.max(to, min ?? to, max ?? to)];
  const at = (value: number): number =>
    high === low ? 0.5 : margin + ((1 - 2 * margin) * (value - low)) / (high - low);
  const barWidth = (at(to) - at(from)) / counts.length;
  const bars = counts.map((count, index) => {
    const size = ((height - 4) * count) / Math.max(...counts);
    // A spread far narrower than the limits must still be seen.
    const across = { x: percent(at(from) + index * barWidth), width: percent(Math.max(barWidth, 0.012)) };
    return shape('rect', { class: 'time', ...across, y: height - size, height: size });
  });
  const beyond = [min !== undefined && [0, at(min)], max !== undefined && [at(max), 1]].flatMap((span) => {
    const [start = 0, end = 0] = span || [];
    return span ? shape('rect', { class: 'beyond', x: percent(start), width: percent(end - start), height }) : [];
  });
  const ends = [...new Set([low, high])].map((value) =>
    shape('text', { x: percent(at(value)), y: height + 14, 'text-anchor': 'middle' }, figureText(value)),
  );
  const axis = shape('line', { class: 'grid', x2: '100%', y1: height, y2: height });
  return shape(
    'svg',
    { role: 'img', 'aria-label': `Spread of ${name}`, height: height + 18 },
    ...beyond,
    axis,
    ...bars,
    ...ends,
  );
}
