/** Finds in the records what good units have measured, to derive limits from. */
import { type GoodResult, isOfPath } from '../audio/derive-limits.js';
import type { AudioResult } from '../audio/result.js';
import type { AudioSpec } from '../audio/spec.js';
import { InputError } from '../core/errors.js';
import { boardOf, MEASURED_ATTEMPTS } from './measurements.js';
import type { RecordFilter } from './record.js';
import type { RecordStore } from './store.js';

/** Of each board, its newest result of this test, if that is a pass on all the paths that the test has now. */
export async function goodAudioResults(
  store: RecordStore,
  filter: RecordFilter,
  spec: AudioSpec,
): Promise<GoodResult[]> {
  const newest = new Map<string, AudioResult>();
  for (const record of await store.list(filter, MEASURED_ATTEMPTS)) {
    const audio = record.audio as AudioResult | undefined;
    const results = audio?.tests ?? (audio ? [{ ...audio, name: undefined }] : []);
    const result = results.find(({ name }) => name === spec.name);
    if (result && !newest.has(boardOf(record))) newest.set(boardOf(record), result);
  }
  const good = [...newest.values()].filter(
    ({ verdict, channels }) =>
      verdict === 'pass' && spec.loopback.every((path) => channels.some((figures) => isOfPath(figures, path))),
  );
  if (good.length > 0) return good;
  const test = spec.name === undefined ? 'its audio test' : `the audio test ${spec.name}`;
  throw new InputError('record-not-found', `no unit of ${filter.recipe} in ${store.location} has passed ${test}`, {
    hint: "Records are found by the recipe's name and the test's, and must have the paths that the test has now.",
  });
}
