/** Binary search, with a question that takes a round trip. */

/** The largest count from 0 to `most` that passes `test`. 0 is taken to pass, and so is anything below one that does. */
export async function largest(most: number, test: (count: number) => Promise<boolean>): Promise<number> {
  let low = 0;
  let high = most;
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (await test(middle)) low = middle;
    else high = middle - 1;
  }
  return low;
}
