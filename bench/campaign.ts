// Flashes with random layouts, U-Boots and faults; for every fifth seed also a board with a history, and a risky recipe:
// npm run campaign -- [COUNT [FIRST_SEED]]
import { runCase } from '../test/support/campaign.js';
import { runHazard } from '../test/support/campaign-hazard.js';
import { runHistory } from '../test/support/campaign-history.js';
import { removeScratch } from '../test/support/scratch.js';

const count = Number(process.argv[2] ?? 10_000);
const first = Number(process.argv[3] ?? 0);
const tallies = { verdicts: {}, histories: {}, hazards: {}, breaches: {}, 'transient faults not survived': {} };
const add = (tally, key) => {
  tally[key] = (tally[key] ?? 0) + 1;
};
let transient = 0;
let survived = 0;

for (let seed = first; seed < first + count; seed++) {
  const run = await runCase(seed);
  const { verdict, verified, error } = run.result;
  await removeScratch();
  add(tallies.verdicts, verdict === 'pass' ? `pass, ${verified ? '' : 'not '}verified` : `${verdict}, ${error.code}`);
  for (const breach of run.breaches) add(tallies.breaches, breach);
  const isLost = run.transient && !run.survived;
  if (isLost) add(tallies['transient faults not survived'], `${run.fault.kind}, ${error?.code}`);
  if (isLost || run.breaches.length > 0)
    console.log(`seed ${seed}:`, ...run.breaches, JSON.stringify(run.fault), error?.message);
  transient += Number(run.transient);
  survived += Number(run.transient && run.survived);

  if (seed % 5 !== 0) continue;
  for (const [kind, runKind] of Object.entries({ histories: runHistory, hazards: runHazard })) {
    const outcome = await runKind(seed);
    await removeScratch();
    add(tallies[kind], outcome.says);
    for (const breach of outcome.breaches) add(tallies.breaches, breach);
    if (outcome.breaches.length > 0) console.log(`seed ${seed}, ${kind}:`, JSON.stringify(outcome));
  }
}

console.log(tallies);
console.log(
  `${count} flashes; ${survived} of ${transient} transient faults survived (${((100 * survived) / transient).toFixed(2)}%)`,
);
process.exitCode = Object.keys(tallies.breaches).length > 0 || survived < 0.99 * transient ? 1 : 0;
