/** The measurements in a report, for a person. */
import type { MeasurementSummary } from '../../records/measurements.js';
import { table } from './table.js';

const HEADINGS = ['MEASUREMENT', 'UNITS', 'LIMITS', 'LOWEST', 'MEAN', 'HIGHEST', 'DEVIATION', 'CPK', 'DRIFT', ''];

function figure(value: number | null, digits = 4): string | undefined {
  return value === null ? undefined : String(Number(value.toPrecision(digits)));
}

function limitsText({ min, max }: MeasurementSummary): string | undefined {
  if (min === undefined) return max === undefined ? undefined : `at most ${max}`;
  return max === undefined ? `at least ${min}` : `${min} to ${max}`;
}

function remarks({ outOfLimits, outliers, closeToLimit, drifting }: MeasurementSummary): string {
  return [
    outOfLimits > 0 && `${outOfLimits} out of limits`,
    outliers > 0 && `${outliers} far off and left out`,
    closeToLimit && 'close to a limit',
    drifting && 'drifting',
  ]
    .filter(Boolean)
    .join(', ');
}

function row(one: MeasurementSummary): (string | number | undefined)[] {
  return [
    one.unit === '' ? one.name : `${one.name} (${one.unit})`,
    one.count,
    limitsText(one),
    ...[one.lowest, one.mean, one.highest].map((value) => figure(value)),
    figure(one.deviation, 2),
    one.cpk?.toFixed(2),
    figure(one.drift, 2),
    remarks(one),
  ];
}

/** A table for each recipe. */
export function describeMeasurements(measurements: readonly MeasurementSummary[]): string[] {
  return [...new Set(measurements.map(({ recipe }) => recipe))].flatMap((recipe) => [
    `\nMeasurements of ${recipe}`,
    table([HEADINGS, ...measurements.filter((one) => one.recipe === recipe).map(row)], '  '),
  ]);
}
