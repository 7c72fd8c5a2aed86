/** Numbers as U-Boot reads them (lib/strto.c): it takes the digits that it can, and never complains. */

const DIGITS = { 8: /^[0-7]*/, 10: /^\d*/, 16: /^[\da-f]*/i } as const;
const PREFIXES = { 8: '0o0', 10: '0', 16: '0x0' } as const;

/** `simple_strtoull`. Base 0 means hex after `0x`, octal after `0`, and otherwise decimal. */
export function parseBig(text: string, base: 0 | 10 | 16): bigint {
  const hasPrefix = base !== 10 && /^0x/i.test(text);
  const guessed = text.startsWith('0') ? 8 : 10;
  const radix = hasPrefix ? 16 : base || guessed;
  const digits = DIGITS[radix].exec(hasPrefix ? text.slice(2) : text)?.[0] ?? '';
  return BigInt.asUintN(64, BigInt(PREFIXES[radix] + digits));
}

/** The same, for a variable of `bits` bits. */
export function parseNumber(text: string | undefined, base: 0 | 10 | 16, bits = 32): number {
  return Number(BigInt.asUintN(bits, parseBig(text ?? '', base)));
}

/** `%08x`. */
export function hexDigits(value: number | bigint, digits = 8): string {
  return value.toString(16).padStart(digits, '0');
}
