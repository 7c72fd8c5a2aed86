/** Finds what a misspelt name was meant to be. */
import { closest, distance } from 'fastest-levenshtein';

/** `Did you mean "x"?` if one of `names` is close to `typed`, or else the list of choices. */
export function suggest(typed: string, names: readonly string[]): string {
  if (names.length === 0) return 'There is nothing to choose from.';
  const folded = names.map((name) => name.toLowerCase());
  const best = closest(typed.toLowerCase(), folded);
  return distance(typed.toLowerCase(), best) <= Math.max(1, Math.ceil(best.length / 3))
    ? `Did you mean "${names[folded.indexOf(best)]}"?`
    : `Choose from: ${names.join(', ')}.`;
}
