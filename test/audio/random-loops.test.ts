// A slice of bench/audio.ts.
import { expect, it } from 'vitest';
import { FAULTS, faultyLoop, healthyLoop, judge, named } from './loops.js';

const SMALL = { rates: [8000, 11_025, 16_000], counts: [2, 2, 3, 4] };
const seeds = (count) => Array.from({ length: count }, (_, seed) => seed);

it('raises no false alarm on healthy loops', () => {
  for (const seed of seeds(20)) expect(judge(healthyLoop(seed, SMALL)).faults, `seed ${seed}`).toEqual([]);
});

it.each([
  { rates: [192_000], counts: [1], formats: ['U8'] },
  { rates: [8000], counts: [16], formats: ['U8'] },
  { rates: [44_100], counts: [2], formats: ['S24_LE'] },
])('passes a healthy loop at $rates Hz with $counts channels of $formats', (corner) => {
  expect(judge(healthyLoop(1, corner)).faults).toEqual([]);
});

it.each(FAULTS)('names %s and nothing else, with a value, a limit and a hint', (code) => {
  for (const seed of seeds(4)) {
    const unit = faultyLoop(code, seed, SMALL);
    const result = judge(unit);
    expect(named(result).sort(), `seed ${seed}`).toEqual(unit.expected);
    expect(result.verdict).toBe('fail');
    expect(result.faults[0]).toMatchObject({
      measured: expect.any(Number),
      limit: expect.any(Number),
      hint: expect.stringMatching(/check/i),
    });
    expect(JSON.parse(JSON.stringify(result))).toEqual(result);
  }
});
