import { expect, it } from 'vitest';
import { runCase } from '../support/campaign.js';
import { runHazard } from '../support/campaign-hazard.js';
import { runHistory } from '../support/campaign-history.js';

it('keeps every promise over a slice of the campaign', async () => {
  const runs = [];
  for (let seed = 0; seed < 60; seed++) runs.push({ seed, ...(await runCase(seed)) });
  expect(runs.flatMap(({ seed, breaches }) => breaches.map((breach) => `${seed}: ${breach}`))).toEqual([]);
  expect(runs.filter((run) => run.transient && !run.survived).map(({ seed }) => seed)).toEqual([]);
  expect(runs.filter((run) => run.transient).length).toBeGreaterThan(25);
});

it('has a station tell the truth about boards with a history', async () => {
  const runs = [];
  for (let seed = 0; seed < 100; seed += 5) runs.push({ seed, ...(await runHistory(seed)) });
  expect(runs.filter(({ breaches }) => breaches.length > 0)).toEqual([]);
  expect(new Set(runs.map(({ says }) => says))).toEqual(new Set(['pass', 'passed before']));
});

it('closes a chip only over a board that boots', async () => {
  const runs = [];
  for (let seed = 0; seed < 100; seed += 5) runs.push({ seed, ...(await runHazard(seed)) });
  expect(runs.filter(({ breaches }) => breaches.length > 0)).toEqual([]);
  expect(runs.map(({ says }) => says)).toContain('closed, and boots');
});
