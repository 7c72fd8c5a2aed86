/** Where the bytes of an eMMC area, or of RAM, are kept. */

/** Callers keep within `bytes`. */
export interface Store {
  readonly bytes: number;
  readInto(offset: number, target: Uint8Array): void;
  write(offset: number, data: Uint8Array): void;
  fill(offset: number, bytes: number, value: number): void;
  /** Makes every byte junk, the same for the same seed. */
  fillWithJunk(seed: number): void;
  close(): void;
}

/** Calls `visit` for each part of a range that lies within one multiple of `unit`. `done` counts from its start. */
export function forEachPart(
  offset: number,
  bytes: number,
  unit: number,
  visit: (at: number, length: number, done: number) => void,
): void {
  for (let done = 0; done < bytes; ) {
    const length = Math.min(bytes - done, unit - ((offset + done) % unit));
    visit(offset + done, length, done);
    done += length;
  }
}
