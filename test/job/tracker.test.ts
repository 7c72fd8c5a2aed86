import { expect, it } from 'vitest';
import { Tracker } from '../../src/job/tracker.js';

it('gives each pass of a stage its own rate', () => {
  let nowMs = 0;
  const rates = [];
  const tracker = new Tracker('1-1', { nowMs: () => nowMs }, undefined, (event) => rates.push(event.bytesPerSecond));
  for (const [ms, doneBytes, totalBytes] of [
    [0, 100, 9000],
    [10_000, 9000, 9000],
    [11_000, 100, 600],
    [12_000, 600, 600],
  ]) {
    nowMs = ms;
    tracker.progress(doneBytes, totalBytes);
  }
  expect(rates).toEqual([890, 500]);
});
