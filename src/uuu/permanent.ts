/** Finds the U-Boot commands that cannot be undone. It guards against mistakes, not against a script that hides them. */
import { InputError } from '../core/errors.js';

/**
 * Words that follow each other. U-Boot takes any start of a name that is unique, and `|` marks the shortest that
 * counts. `...` stands for any words. From U-Boot's cmd/fuse.c, cmd/mmc.c, cmd/mtd.c and arch/arm/mach-imx/, NXP's
 * fb_fsl_command.c, and Digi's trustfence command.
 */
const PERMANENT = [
  'fu|se prog',
  'fu|se writebuff',
  'mmc hw|partition ... complete',
  'mmc rs|t-function',
  'mmc bk|ops-enable',
  'mmc rp|mb key',
  'mtd otpw|rite',
  'mtd otpl|ock',
  'ahab_cl|ose',
  'ahab_com|mit',
  'ahab_r|eturn_lifecycle',
  'ele_m|essage',
  ...['close', 'prog_srk', 'lock_srk', 'revoke', 'jtag prog', 'jtag prog_key'].map((verb) => `trustfence ${verb}`),
  'oem fuse',
  'oem at-disable-unlock-vboot',
  ...['key', 'staged-key', 'hardware-key', 'random-key'].map((key) => `oem set-rpmb-${key}`),
];

const VARIABLE = /\$(?:\{([^{}]*)\}|\((\w+)\)|(\w+))/g;
const ASSIGNMENT = /(?:\b(?:setenv|env\s+set)\s+(?:-f\s+)?(\w+)\s+|(?<![\w$])(\w+)=)([^;&|\n]*)/g;
const MAX_VALUE_CHARACTERS = 4096;
const MAX_EXPANSIONS = 4;

function isSpelling(word: string | undefined, pattern: string): boolean {
  const [shortest = '', rest = ''] = pattern.split('|');
  return word?.startsWith(shortest) === true && (shortest + rest).startsWith(word);
}

function matchesAt(words: readonly string[], at: number, [first, ...others]: readonly string[]): boolean {
  if (first === undefined) return true;
  if (first === '...') return words.includes(others[0] ?? '', at);
  return isSpelling(words[at], first) && matchesAt(words, at + 1, others);
}

/** Follows the variables that the lines set, so give it the lines in order. */
export class PermanentGuard {
  readonly #variables = new Map<string, string>();

  constructor(private readonly allowed: boolean) {}

  /** Refuses text that holds a permanent command anywhere, be it only as a variable's value. */
  check(text: string): void {
    if (this.allowed) return;
    const plain = text.replace(/["'\\]/g, '');
    // One statement at a time, since a later one may use what an earlier one has set.
    for (const statement of plain.split(/[;&|\n\0]/)) {
      const expanded = this.#expand(statement);
      for (const [, set, assigned, value = ''] of expanded.matchAll(ASSIGNMENT)) {
        this.#variables.set(set ?? assigned ?? '', value.trim().slice(0, MAX_VALUE_CHARACTERS));
      }
      const words = expanded.split(/[\s:=]+/);
      const found = PERMANENT.map((each) => each.split(' ')).find((pattern) =>
        words.some((_, at) => matchesAt(words, at, pattern)),
      );
      if (!found) continue;
      throw new InputError('consent-needed', `"${found.join(' ').replaceAll('|', '')}" changes the board for ever`, {
        hint: 'Check that it is meant for this chip, then add --allow-fuses.',
      });
    }
  }

  #expand(statement: string): string {
    let text = statement;
    for (let round = 0; round < MAX_EXPANSIONS; round++) {
      text = text
        .slice(0, 4 * MAX_VALUE_CHARACTERS)
        .replace(
          VARIABLE,
          (whole, a?: string, b?: string, c?: string) => this.#variables.get(a ?? b ?? c ?? '') ?? whole,
        );
    }
    return text;
  }
}
