/** One-time fuses. Bits go only from 0 to 1, and reads see shadow registers that a burn does not refresh. */
import { roundDown } from '../core/bytes.js';
import type { SparseRam } from './ram.js';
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
/** Setting RELOAD_SHADOWS refreshes them (Linux, drivers/nvmem/imx-ocotp.c). */
const CONTROL_SET = 4;
const RELOAD_SHADOWS = { usual: 0x400, imx8mp: 0x800 };

/** Each kind of controller, with its closing bit and the key hash's first word (U-Boot, doc/imx/habv4/guides/). */
const CONTROLLERS = [
  { base: 0x021bc000, wordsPerBank: 8, closing: { bank: 0, word: 6, bit: 0x2 }, keyHashIndex: 24 },
  { base: 0x30350000, wordsPerBank: 4, closing: { bank: 1, word: 3, bit: 0x2000000 }, keyHashIndex: 24 },
  { base: 0x410a6000, wordsPerBank: 8, closing: { bank: 29, word: 6, bit: 0x80000000 }, keyHashIndex: 40 },
];
const KEY_HASH_WORDS = 8;

function key(bank: number, word: number): string {
  return `${bank}:${word}`;
}

export class Fuses {
  /** Every burn, oldest first. */
  readonly burns: FuseBurn[] = [];
  private readonly words = new Map<string, number>();
  private shadow = new Map<string, number>();
  /** The bank and word that each shadow register shows, by address. */
  private readonly registers = new Map<number, string>();
  private readonly controller: (typeof CONTROLLERS)[number] | undefined;
  private readonly reloadBit: number;

  constructor(chip: Chip, chipId: string) {
    this.reloadBit = chip.id === 'imx8mp' ? RELOAD_SHADOWS.imx8mp : RELOAD_SHADOWS.usual;
    const idPages = chip.idRegisters.map(({ address }) => roundDown(address, 0x1000));
    this.controller = CONTROLLERS.find(({ base }) => idPages.includes(base));
    if (this.controller) {
      const { base, wordsPerBank } = this.controller;
      for (let index = 0; index < SHADOW_WORDS; index++) {
        const address = base + SHADOW_OFFSET + index * SHADOW_STRIDE;
        this.registers.set(address, key(Math.floor(index / wordsPerBank), index % wordsPerBank));
      }
    }
    for (const { address, shift, bits } of chip.idRegisters) {
      const name = this.registers.get(address) ?? `id:${address}`;
      this.registers.set(address, name);
      this.words.set(name, Number(BigInt.asUintN(bits, BigInt(`0x${chipId}`) >> BigInt(shift))));
    }
  }

  /** What is burnt. */
  sense(bank: number, word: number): number {
    return this.words.get(key(bank, word)) ?? 0;
  }

  /** What was burnt when the shadow was last refreshed. */
  read(bank: number, word: number): number {
    return this.shadow.get(key(bank, word)) ?? 0;
  }

  /** Once the closing bit is burnt: the key hash to which the ROM holds every image, even if it is blank. */
  enforcedKeyHash(): Buffer | undefined {
    if (!this.controller) return undefined;
    const { wordsPerBank, closing, keyHashIndex } = this.controller;
    if ((this.sense(closing.bank, closing.word) & closing.bit) === 0) return undefined;
    const indexes = Array.from({ length: KEY_HASH_WORDS }, (_, index) => keyHashIndex + index);
    const words = indexes.map((index) => this.sense(Math.floor(index / wordsPerBank), index % wordsPerBank));
    return Buffer.from(Uint32Array.from(words).buffer);
  }

  burn(bank: number, word: number, value: number): void {
    this.burns.push({ bank, word, value });
    this.words.set(key(bank, word), (this.sense(bank, word) | value) >>> 0);
  }

  /** For the board, at each reset: shows the shadow registers in `ram`, with the register that refreshes them. */
  connect(ram: SparseRam): void {
    const refresh = (): void => {
      this.shadow = new Map(this.words);
      for (const [address, name] of this.registers) {
        ram.write(address, new Uint8Array(Uint32Array.of(this.shadow.get(name) ?? 0).buffer));
      }
    };
    const base = this.controller?.base;
    if (base !== undefined) ram.map(base, SHADOW_OFFSET + SHADOW_WORDS * SHADOW_STRIDE);
    else for (const address of this.registers.keys()) ram.map(address, 4);
    refresh();
    if (base === undefined) return;
    // The control register says that the controller is neither busy nor in error.
    ram.write(base, new Uint8Array(4));
    ram.mapRegister(base + CONTROL_SET, (value) => {
      if (value & this.reloadBit) refresh();
    });
  }
}
