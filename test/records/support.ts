// Attempts, outcomes and pools for tests of the records.
import { loadIdentity } from '../../src/recipe/identity-pools.js';
import { identitySection } from '../../src/recipe/identity-section.js';
import { newAttemptId } from '../../src/records/record.js';

const START_MS = Date.parse('2026-03-01T06:00:00Z');
let made = 0;

/** Each starts a minute after the last. */
export function attempt(fields = {}) {
  return {
    id: newAttemptId(),
    startedAt: new Date(START_MS + 60_000 * made++).toISOString(),
    station: 'line-1',
    slot: 'A',
    port: '1-2.3',
    recipe: 'product',
    recipeHash: 'ab12',
    imageHashes: { rootfs: 'cd34' },
    ...fields,
  };
}

export function outcome(begun, verdict, { seconds = 30, code = 'verify-mismatch', ...fields } = {}) {
  return {
    verdict,
    verified: verdict === 'pass',
    finishedAt: new Date(Date.parse(begun.startedAt) + seconds * 1000).toISOString(),
    stages: [{ name: 'write', status: 'done', durationMs: 1500 }],
    retries: 0,
    error: verdict === 'pass' ? undefined : { code, message: `it was ${code}`, hint: 'Try again.' },
    ...fields,
  };
}

/** Stores a whole attempt and gives its record. */
export async function recordUnit(store, fields, verdict, more = {}) {
  const begun = attempt(fields);
  await store.begin(begun);
  return (await store.finish(begun, outcome(begun, verdict, more))).record;
}

export function pools(section, dir = '.') {
  return loadIdentity(identitySection.parse(section), dir);
}
