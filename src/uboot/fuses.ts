/** Burns fuses through U-Boot's `fuse` command. A bit that is set stays set, so nothing here is ever tried twice. */
import { hex } from '../core/bytes.js';
import { UnitFailure } from '../core/errors.js';
import type { FuseAddress, Soc } from '../soc/soc.js';
import type { Memory } from './memory.js';
import { arg, RESULT_VARIABLE, type UBootShell } from './shell.js';
import { type UBoot, unsuitable } from './uboot.js';

export interface FuseWord extends FuseAddress {
  readonly value: number;
  /** The bits that must equal `value`. The others may be burnt at another time. Without it, all must. */
  readonly mask?: number;
}

export function fuseName({ bank, word }: FuseAddress): string {
  return `fuse bank ${bank} word ${word}`;
}

/** A word as its shadow register has it, by way of the RAM at `scratch`. Undefined if this U-Boot cannot tell. */
export async function readFuse(
  shell: UBootShell,
  { bank, word }: FuseAddress,
  scratch: number,
): Promise<number | undefined> {
  const isRead = await shell.run(`fuse readm ${bank} ${word} ${arg(scratch)}`);
  return isRead ? shell.number(`setexpr.l ${RESULT_VARIABLE} *${arg(scratch)}`) : undefined;
}

export class FuseBox {
  private constructor(
    private readonly shell: UBootShell,
    private readonly soc: Soc,
    /** The words that are still blank, each with the whole of what it must hold afterwards. */
    private readonly blank: (FuseWord & { readonly whole: number })[],
  ) {}

  /** Reads the words, and refuses unless each is blank or right already, and the chip holds all of `keyHash`. */
  static async inspect(
    { uboot: { shell }, memory }: { readonly uboot: UBoot; readonly memory: Memory },
    soc: Soc,
    words: readonly FuseWord[],
    keyHash: readonly FuseWord[] = [],
  ): Promise<FuseBox> {
    const [first] = words;
    // "fuse readm" came with "fuse cmp", and unlike it fails only where it is missing.
    if (
      !shell ||
      !first ||
      memory.readBack === undefined ||
      !(await shell.run(`fuse readm ${first.bank} ${first.word} ${arg(memory.readBack)}`))
    ) {
      throw unsuitable(
        'this U-Boot cannot read fuses back, so none will be burnt',
        'Load a U-Boot from 2022.04 or later with CONFIG_CMD_FUSE and CONFIG_FASTBOOT_UUU_SUPPORT.',
      );
    }
    const box = new FuseBox(shell, soc, []);
    await box.refresh();
    for (const word of keyHash) {
      if (await box.holds(word, word.value)) continue;
      const state = (await box.holds(word, 0)) ? 'is blank' : 'holds another value';
      throw new UnitFailure(
        'fuse-conflict',
        `this recipe closes the chip, but ${fuseName(word)} ${state}, and the stored boot loader's key table needs ${hex(word.value, 8)}`,
        { hint: 'Nothing was written or burnt. If the key hash is blank, add its words to "fuses.burn".' },
      );
    }
    for (const word of words) {
      const others = await box.bitsOutsideMask(word, memory.readBack);
      const whole = (others | word.value) >>> 0;
      if (await box.holds(word, whole)) continue;
      if (!(await box.holds(word, others))) {
        const within = word.mask === undefined ? '' : ` within the mask ${hex(word.mask, 8)}`;
        throw new UnitFailure(
          'fuse-conflict',
          `${fuseName(word)} is neither blank nor ${hex(word.value, 8)}${within}`,
          {
            hint: 'Nothing was burnt. The chip has been programmed before: look up its history, or leave fuses out with --skip fuses.',
          },
        );
      }
      box.blank.push({ ...word, whole });
    }
    return box;
  }

  /** Burns the blank words, reading each back before the next. Resolves with how many there were. */
  async burn(): Promise<number> {
    for (const word of this.blank) {
      const accepted = await this.shell.run(`fuse prog -y ${word.bank} ${word.word} ${arg(word.value)}`);
      await this.refresh();
      if (await this.holds(word, word.whole)) continue;
      throw new UnitFailure(
        'fuse-failed',
        `${fuseName(word)} ${accepted ? 'does not read back as' : 'could not be set to'} ${hex(word.whole, 8)}`,
        {
          hint: `Do not burn it again. Read it with "fuse sense ${word.bank} ${word.word}" on U-Boot's console, and check the fuse supply.`,
        },
      );
    }
    return this.blank.length;
  }

  /** `fuse cmp` knows no mask, so the word is read. Comparing the whole of it afterwards proves that reading too. */
  private async bitsOutsideMask(word: FuseWord, scratch: number): Promise<number> {
    if (word.mask === undefined) return 0;
    const value = await readFuse(this.shell, word, scratch);
    if (value !== undefined) return (value & ~word.mask) >>> 0;
    throw unsuitable(
      `this U-Boot cannot tell what else is in ${fuseName(word)}, so no fuse will be burnt`,
      'Load a U-Boot with CONFIG_CMD_SETEXPR.',
    );
  }

  private holds({ bank, word }: FuseWord, value: number): Promise<boolean> {
    return this.shell.run(`fuse cmp ${bank} ${word} ${hex(value)}`);
  }

  /** U-Boot reads shadow registers, which burning leaves as they were. */
  private async refresh(): Promise<void> {
    const reload = this.soc.fuseShadowReload;
    if (!reload || (await this.shell.run(`mw.l ${arg(reload.address)} ${arg(reload.value)}`))) return;
    throw unsuitable("this U-Boot cannot refresh the fuses' shadow registers", 'Load a U-Boot with CONFIG_CMD_MEMORY.');
  }
}
