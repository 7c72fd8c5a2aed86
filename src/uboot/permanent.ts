/** Finds the U-Boot commands that cannot be undone. It guards against mistakes, not against a script that hides them. */
import { InputError } from '../core/errors.js';

/**
 * Words that follow each other. U-Boot takes any start of a name that is unique, and `|` marks the shortest that
 * counts. `...` stands for any words, and a `*` at the end for any ending.
 */
const PERMANENT = [
  // U-Boot's cmd/fuse.c, cmd/mmc.c and cmd/mtd.c. In cmd/nand.c, a scrub erases the factory's bad block marks.
  'fu|se prog',
  'fu|se writebuff',
  'mm|c hw|partition ... complete',
  'mm|c rs|t-function',
  'mm|c bk|ops-enable',
  'mm|c bootp|art-resize',
  'mm|c rp|mb k|ey',
  'mt|d otpw|rite',
  'mt|d otpl|ock',
  'na|nd scrub*',
  // U-Boot's arch/arm/mach-imx/, and NXP's fork of it.
  'ahab_cl|ose',
  'ahab_co|mmit',
  'ahab_r|eturn_lifecycle',
  'ahab_se|c_fuse_prog',
  'ele_m|essage',
  // U-Boot's board/toradex/, arch/arm/mach-stm32mp/, board/st/ and cmd/meson/.
  'mfgr|_fuse',
  'upd|t_fuse',
  'pf0|100_otp_prog',
  'stm32k|ey f|use',
  'stm32k|ey c|lose',
  'stb|oard -y',
  'sm efusew|rite',
  // Foundries.io.
  'fio|hab_close',
  // Digi.
  ...['close', 'revoke', 'prog*', 'lock*', 'jtag prog*', 'jtag lock*'].map((verb) => `tru|stfence ${verb}`),
  ...['hwi|d prog*', 'hwi|d lock', 'board_v|ersion prog', 'board_i|d prog'],
  // Freescale's releases before "fuse".
  'imxo|tp blow',
  'ii|m blow',
  // NXP's fb_fsl_command.c.
  'oem fuse',
  'oem at-disable-unlock-vboot',
  'oem set-rpmb-*',
].map((command) => command.split(' '));

const VARIABLE = /\$(?:\{([^{}]*)\}|\((\w+)\)|(\w+))/g;
const ASSIGNMENT =
  /(?:\b(?:set(?:e|en|env)?|env\s+set?|for)(?:\s+-f)?\s+(\w+)\s+(?:in\s+)?|(?<![\w$])(\w+)=)([^;&|\n]*)/g;
const MAX_VALUE_CHARACTERS = 4096;
const MAX_EXPANSIONS = 4;

function isSpelling(word: string | undefined, pattern: string): boolean {
  if (pattern.endsWith('*')) return word?.startsWith(pattern.slice(0, -1)) === true;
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
  private readonly variables = new Map<string, string>();

  constructor(private readonly allowed: boolean) {}

  /** Refuses text that holds a permanent command anywhere, be it only as a variable's value. */
  check(text: string): void {
    const found = this.allowed ? undefined : this.find(text);
    if (found === undefined) return;
    throw new InputError('consent-needed', `"${found}" changes the board for ever`, {
      hint: 'Check that it is meant for this chip, then add --allow-fuses.',
    });
  }

  /** The full name of the first permanent command in the text. */
  find(text: string): string | undefined {
    const plain = text.replace(/\\\r?\n|["'\\]/g, '');
    // One statement at a time, since a later one may use what an earlier one has set.
    for (const statement of plain.split(/[;&|\n\0]/)) {
      const expanded = this.expand(statement);
      for (const [, set, assigned, value = ''] of expanded.matchAll(ASSIGNMENT)) {
        this.variables.set(set ?? assigned ?? '', value.trim().slice(0, MAX_VALUE_CHARACTERS));
      }
      // U-Boot looks a command up without its suffix, such as the ".l" of "fuse.l". A file's name is left whole.
      const words = expanded.split(/[\s:=]+/).map((word) => word.replace(/\.\w?$/, ''));
      const found = PERMANENT.find((pattern) => words.some((_, at) => matchesAt(words, at, pattern)));
      if (found) return found.join(' ').replace(/[|*]/g, '');
    }
    return undefined;
  }

  private expand(statement: string): string {
    let text = statement;
    for (let round = 0; round < MAX_EXPANSIONS; round++) {
      text = text
        .slice(0, 4 * MAX_VALUE_CHARACTERS)
        .replace(
          VARIABLE,
          (whole, a?: string, b?: string, c?: string) => this.variables.get(a ?? b ?? c ?? '') ?? whole,
        );
    }
    return text;
  }
}
