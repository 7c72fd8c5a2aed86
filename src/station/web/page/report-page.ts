/** The supervisor's screen: the report of every station that shares the records, as plots. */
import type { MeasurementSummary } from '../../../records/measurements.js';
import type { Report } from '../../../records/report.js';
import type { YieldOverTime } from '../../../records/yield.js';
import type { StationSnapshot } from '../../snapshot.js';
import { call } from './client.js';
import { type Child, card, element } from './dom.js';
import { filterQuery, linkToRecords } from './filters.js';
import { type Bar, barChart, spreadPlot, yieldPlot } from './plots.js';
import { figureText, rateText, timeTaken, yieldText } from './words.js';

const MAX_BARS = 10;

type Link = (filters: Readonly<Record<string, string>>, text: string) => HTMLElement;

function legend(entries: Readonly<Record<string, string>>): HTMLElement {
  const keys = Object.entries(entries).map(([look, text]) => element('span', { class: look }, text));
  return element('p', { class: 'legend' }, ...keys);
}

function totals({ passedBoards, firstPass, unitsPerHour, cycleTimeMs, attempts }: Report): HTMLElement {
  const figures = {
    'Boards passed': String(passedBoards),
    [`First-pass yield, ${firstPass.passed} of ${firstPass.boards}`]: yieldText(firstPass.yield),
    'Units per hour': rateText(unitsPerHour),
    'Median cycle time': timeTaken(cycleTimeMs?.median) || '–',
    Attempts: String(attempts),
  };
  const entries = Object.entries(figures).map(([name, value]) =>
    element('div', {}, element('dt', {}, name), element('dd', {}, value)),
  );
  return element('dl', { class: 'totals' }, ...entries);
}

function failureCard(title: string, bars: readonly Bar[]): HTMLElement {
  if (bars.length === 0) return card(title, element('p', { class: 'faint' }, 'None.'));
  const rest =
    bars.length > MAX_BARS && element('p', { class: 'faint' }, `These are the worst ${MAX_BARS} of ${bars.length}.`);
  return card(title, barChart(bars.slice(0, MAX_BARS)), legend({ fail: 'fail', error: 'error' }), rest);
}

function causeBars({ causes }: Report, link: Link): Bar[] {
  return causes.map(({ cause, verdict, count }) => ({
    label: link({ cause, verdict }, cause),
    parts: [[verdict, count]],
    text: String(count),
  }));
}

function slotBars({ slots }: Report, link: Link): Bar[] {
  return slots
    .filter(({ fail, error }) => fail + error > 0)
    .map(({ station, slot, attempts, fail, error }) => ({
      label: link({ station, slot }, `${station}, slot ${slot}`),
      parts: [
        ['fail', fail / attempts],
        ['error', error / attempts],
      ],
      text: `${fail + error} of ${attempts}`,
    }));
}

function stageCard({ stageTimesMs }: Report): Child {
  const bars = stageTimesMs.map(
    ({ stage, median, p95 }): Bar => ({
      label: stage,
      parts: [
        ['time', median],
        ['slow', p95 - median],
      ],
      text: `${timeTaken(median)} / ${timeTaken(p95)}`,
    }),
  );
  return bars.length > 0 && card('Cycle time by stage', barChart(bars), legend({ time: 'median', slow: '95% within' }));
}

function spreadFigure(one: MeasurementSummary): HTMLElement {
  const { name, unit, mean, cpk, count, outOfLimits, outliers, closeToLimit, drifting } = one;
  const facts = [
    `mean ${figureText(mean)}`,
    cpk !== null && `Cpk ${figureText(cpk, 3)}`,
    `${count}\u00a0${count === 1 ? 'board' : 'boards'}`,
    outliers > 0 && `${outliers} far off`,
  ];
  const worries = [
    outOfLimits > 0 && `${outOfLimits} out of limits`,
    closeToLimit && 'close to a limit',
    drifting && 'drifting',
  ];
  return element(
    'figure',
    {},
    element('figcaption', {}, unit === '' ? name : `${name} (${unit})`),
    spreadPlot(one),
    element('p', { class: 'faint' }, facts.filter(Boolean).join(', ')),
    element('p', { class: 'worry' }, worries.filter(Boolean).join(', ')),
  );
}

function measurementCards({ measurements }: Report): HTMLElement[] {
  return [...new Set(measurements.map(({ recipe }) => recipe))].map((recipe) => {
    const figures = measurements.filter((one) => one.recipe === recipe).map(spreadFigure);
    const key = legend({ time: 'boards', beyond: 'beyond the limits' });
    return card(`Measurements of ${recipe}`, element('div', { class: 'spreads' }, ...figures), key);
  });
}

export async function reportPage(station: StationSnapshot | undefined): Promise<HTMLElement> {
  const query = filterQuery('report', station);
  const [report, overTime] = await Promise.all([
    call<Report>(`report?${query}`),
    call<YieldOverTime>(`report/yield?${query}`),
  ]);
  if (report.attempts === 0)
    return element('div', { class: 'list' }, element('p', { class: 'card' }, 'No records match.'));
  const link: Link = (filters, text) => element('a', { href: linkToRecords(filters, station) }, text);
  return element(
    'div',
    { class: 'list report' },
    totals(report),
    overTime.steps.length > 0 &&
      card(
        'First-pass yield over time',
        yieldPlot(overTime),
        legend({ pass: 'passed at the first attempt', fail: 'did not' }),
      ),
    element(
      'div',
      { class: 'columns' },
      failureCard('Failures by cause', causeBars(report, link)),
      failureCard('Failures by slot', slotBars(report, link)),
    ),
    stageCard(report),
    ...measurementCards(report),
  );
}
