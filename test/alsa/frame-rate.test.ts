import fc from 'fast-check';
import { expect, it } from 'vitest';
import { measureFrameRate } from '../../src/audio/alsa/frame-rate.js';

const uptime = (seconds) => Math.floor(seconds * 100) / 100;

it('always has the true rate within its uncertainty', () => {
  const look = fc.record({ atMs: fc.nat(3000), beforeMs: fc.nat(40), afterMs: fc.nat(40) });
  const [rates, periods] = [fc.integer({ min: 7000, max: 60_000 }), fc.integer({ min: 16, max: 6000 })];
  const property = fc.property(rates, periods, fc.array(look, { maxLength: 6 }), (trueHz, period, looks) => {
    const moments = [{ atMs: 0, beforeMs: 1, afterMs: 1 }, ...looks, { atMs: 3001, beforeMs: 1, afterMs: 1 }];
    const readings = moments
      .toSorted((a, b) => a.atMs - b.atMs)
      .map(({ atMs, beforeMs, afterMs }) => ({
        frames: Math.floor((atMs * trueHz) / 1000 / period) * period,
        beforeSeconds: uptime(9.003 + (atMs - beforeMs) / 1000),
        afterSeconds: uptime(9.003 + (atMs + afterMs) / 1000),
      }));
    const { hz, uncertaintyPpm } = measureFrameRate(readings, period, 48_000);
    expect((Math.abs(hz - trueHz) / 48_000) * 1e6).toBeLessThanOrEqual(uncertaintyPpm);
  });
  fc.assert(property, { numRuns: 300 });
});

it('times 1.5 s with periods of 1024 frames to about 2 %, and one reading not at all', () => {
  const readings = [
    { frames: 1024, beforeSeconds: 5, afterSeconds: 5 },
    { frames: 73_024, beforeSeconds: 6.5, afterSeconds: 6.5 },
  ];
  expect(measureFrameRate(readings, 1024, 48_000).uncertaintyPpm).toBeCloseTo(20_890, -1);
  expect(measureFrameRate(readings.slice(1), 1024, 48_000)).toBeUndefined();
});
