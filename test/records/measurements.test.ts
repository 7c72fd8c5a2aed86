import { expect, it } from 'vitest';
import { describeMeasurements } from '../../src/cli/views/measurements.js';
import { summarizeMeasurements } from '../../src/records/measurements.js';
import { attempt } from './support.js';

/** Records, newest first, of boards that measured `values` in that order. */
const units = (values, limits = { min: 3200, max: 3400 }) =>
  values
    .map((value, index) => ({
      ...attempt({ serial: `S${index}` }),
      verdict: value < limits.min || value > limits.max ? 'fail' : 'pass',
      measurements: [{ name: 'supply', unit: 'mV', value, ...limits }],
    }))
    .reverse();

// The expected figures are from Python's statistics.stdev and statistics.linear_regression.
const SUPPLY = [3301, 3322, 3290, 3315, 3308, 3284, 3330, 3297, 3311, 3305, 3319, 3293];

it('gives spread, Cpk and drift, and keeps a dead unit out of them', () => {
  const [supply] = summarizeMeasurements(units([...SUPPLY.slice(0, 5), 0, ...SUPPLY.slice(5)]));
  expect(supply).toMatchObject({ count: 12, outOfLimits: 1, outliers: 1, lowest: 3284, highest: 3330, mean: 3306.25 });
  expect(supply.deviation).toBeCloseTo(13.90307, 4);
  expect(supply.cpk).toBeCloseTo((3400 - 3306.25) / (3 * 13.90307), 4);
  expect([supply.drift, supply.drifting]).toEqual([expect.closeTo(-0.65385, 4), false]);
  expect(supply.histogram).toEqual({ from: 3284, to: 3330, counts: [3, 3, 3, 3] });
  expect(supply.trend.map(({ mean }) => mean)).toEqual(SUPPLY);
});

it('marks a measurement that creeps towards its limit', () => {
  const creeping = Array.from({ length: 48 }, (_, index) => SUPPLY[index % 12] + 1.5 * index);
  const summaries = summarizeMeasurements(units(creeping));
  expect(describeMeasurements(summaries)[1]).toMatch(/supply \(mV\) +48 +3200 to 3400 .* close to a limit, drifting$/);
});

it('has no Cpk without a spread or a limit, and counts a board once', () => {
  expect(summarizeMeasurements(units(Array(12).fill(0.1), { max: 1 }))).toMatchObject([
    { deviation: 0, cpk: null, drift: 0, drifting: false, histogram: { counts: [12] } },
  ]);
  expect(summarizeMeasurements(units(SUPPLY, {}))[0].cpk).toBeNull();
  expect(summarizeMeasurements([...units([3300]), ...units([3250])])).toMatchObject([{ count: 1, mean: 3300 }]);
});

it('reads the audio figures of a record that has no list', () => {
  const audio = { faults: [], channels: [{ channel: 2, output: 1, gainDb: -0.5, thdnDb: null }] };
  expect(summarizeMeasurements([{ ...attempt(), verdict: 'pass', audio }])).toMatchObject([
    { recipe: 'product', name: 'audio out 1 in 2 gain', unit: 'dB', mean: -0.5, deviation: null },
  ]);
});
