import { expect, it } from 'vitest';
import { runCase } from '../support/campaign.js';

it('keeps every promise over a slice of the campaign', async () => {
  const runs = [];
  for (let seed = 0; seed < 60; seed++) runs.push({ seed, ...(await runCase(seed)) });
  expect(runs.flatMap(({ seed, breaches }) => breaches.map((breach) => `${seed}: ${breach}`))).toEqual([]);
  expect(runs.filter((run) => run.transient && !run.survived).map(({ seed }) => seed)).toEqual([]);
  expect(runs.filter((run) => run.transient).length).toBeGreaterThan(25);
});
