// Seeded choices for the campaigns.
import { noise } from './scratch.js';

export function dice(seed) {
  const bytes = noise(16 * 1024, `case ${seed}`);
  let at = 0;
  const below = (limit) => {
    at += 4;
    return bytes.readUInt32LE(at) % limit;
  };
  return { below, pick: (list) => list[below(list.length)], chance: (percent) => below(100) < percent };
}

/** A `Random` for the product that gives the same bytes on every run. */
export function seededRandom(seed) {
  let calls = 0;
  return (length) => noise(length, `random ${seed} ${calls++}`);
}
