/** One-time fuses. Bits go only from 0 to 1, and reads see shadow registers that only a reset refreshes. */
import type { Chip } from './rom-contract.js';

/** One `fuse prog` of one word. */
export interface FuseBurn {
  readonly bank: number;
  readonly word: number;
  readonly value: number;
}

/** Shadow registers lie 16 bytes apart, from 0x400 into the controller (U-Boot, drivers/misc/mxc_ocotp.c). */
const SHADOW_OFFSET = 0x400;
const SHADOW_STRIDE = 0x10;
const SHADOW_WORDS = 128;
const WORDS_PER_BANK_BY_CONTROLLER = new Map([
  [0x021bc000, 8],
  [0x30350000, 4],
]);

function key(bank: number, word: number): string {
  return `${bank}:${word}`;
}

export class Fuses {
  /** Every burn, oldest first. */
  readonly burns: FuseBurn[] = [];
  readonly #words = new Map<string, number>();
  #shadow = new Map<string, number>();
  /** The bank and word that each shadow register shows, by address. */
  readonly #registers = new Map<number, string>();

  constructor(chip: Chip, chipId: string) {
    for (const [base, wordsPerBank] of WORDS_PER_BANK_BY_CONTROLLER) {
      if (!chip.idRegisters.some(({ address }) => address - (address % 0x1000) === base)) continue;
      for (let index = 0; index < SHADOW_WORDS; index++) {
        const address = base + SHADOW_OFFSET + index * SHADOW_STRIDE;
        this.#registers.set(address, key(Math.floor(index / wordsPerBank), index % wordsPerBank));
      }
    }
    for (const { address, shift, bits } of chip.idRegisters) {
      const name = this.#registers.get(address) ?? `id:${address}`;
      this.#registers.set(address, name);
      this.#words.set(name, Number(BigInt.asUintN(bits, BigInt(`0x${chipId}`) >> BigInt(shift))));
    }
  }

  /** What is burnt. */
  sense(bank: number, word: number): number {
    return this.#words.get(key(bank, word)) ?? 0;
  }

  /** What was burnt at the last reset. */
  read(bank: number, word: number): number {
    return this.#shadow.get(key(bank, word)) ?? 0;
  }

  burn(bank: number, word: number, value: number): void {
    this.burns.push({ bank, word, value });
    this.#words.set(key(bank, word), (this.sense(bank, word) | value) >>> 0);
  }

  /** Refreshes the shadow, as a reset does. Returns the registers that show it in memory, by address. */
  reload(): Map<number, number> {
    this.#shadow = new Map(this.#words);
    return new Map([...this.#registers].map(([address, name]) => [address, this.#shadow.get(name) ?? 0]));
  }
}
