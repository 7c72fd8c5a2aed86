// Judges the image of a card.
import { expect } from 'vitest';

/** The ranges in which two cards differ, by sector. */
export function differences(actual, expected) {
  expect(actual.length).toBe(expected.length);
  if (actual.equals(expected)) return [];
  const ranges = [];
  for (let at = 0; at < actual.length; at += 512) {
    if (actual.subarray(at, at + 512).equals(expected.subarray(at, at + 512))) continue;
    if (ranges.at(-1)?.end === at) ranges.at(-1).end += 512;
    else ranges.push({ start: at, end: at + 512 });
  }
  return ranges.map(({ start, end }) => `0x${start.toString(16)}..0x${end.toString(16)}`);
}

/** A copy of `card` with each `{ offset, bytes }` written to it. */
export function cardWith(card, writes) {
  const copy = Buffer.from(card);
  for (const { offset, bytes } of writes) copy.set(bytes, offset);
  return copy;
}
