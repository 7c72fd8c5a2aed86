/** Where each family keeps its MAC addresses. From U-Boot's arch/arm/mach-imx/mac.c. */
import type { MacFuseWord } from './soc.js';

/** a:b:c:d:e:f as `cdef` in `word` and `ab` in the low half of the next. */
export function firstMac(bank: number, word: number): MacFuseWord[] {
  return [
    { bank, word, octets: [2, 3, 4, 5] },
    { bank, word: word + 1, octets: [null, null, 0, 1] },
  ];
}

/** Two addresses in three words from `word`. They share the middle one. */
export function twoMacs(bank: number, word: number): MacFuseWord[][] {
  const second: MacFuseWord[] = [
    { bank, word: word + 1, octets: [4, 5, null, null] },
    { bank, word: word + 2, octets: [0, 1, 2, 3] },
  ];
  return [firstMac(bank, word), second];
}
