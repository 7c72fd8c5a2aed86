/** The lists that a board keeps for tests, bounded so that a server can run for days. */

const MAX_ENTRIES = 100_000;

/** Appends, dropping the older half of a full list. */
export function remember<T>(list: T[], entry: T): void {
  if (list.length >= MAX_ENTRIES) list.splice(0, MAX_ENTRIES / 2);
  list.push(entry);
}
