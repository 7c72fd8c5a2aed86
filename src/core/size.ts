/** Reads sizes and offsets as people type them, and refuses the spellings that could mean two things. */
import { KiB } from './bytes.js';

/** The largest disk that an MBR, and U-Boot on a 32-bit chip, can address. */
export const MAX_SIZE_BYTES: number = 2 * KiB ** 4;

const POWERS = ['', 'k', 'm', 'g', 't'];

/** A number of bytes, or why the text is not one. */
export type ParsedSize = { readonly bytes: number } | { readonly problem: string };

function bounded(bytes: number, text: string): ParsedSize {
  if (bytes > MAX_SIZE_BYTES) return { problem: `${text} is over the limit of 2 TiB` };
  return Number.isInteger(bytes) ? { bytes } : { problem: `${text} is not a whole number of bytes` };
}

/** `1024`, `0x400`, `69KiB`, `4M`, `4 mib`, `1.5G`. */
export function parseSize(input: string | number): ParsedSize {
  const text = String(input).trim();
  if (/^0x[\da-f]+$/i.test(text)) return bounded(Number(text), text);
  const [, number, prefix = '', suffix = ''] = /^(\d+(?:\.\d+)?)\s*(?:([kmgt])(ib?|b)?|b|bytes?)?$/i.exec(text) ?? [];
  if (number === undefined) return { problem: `"${text}" is not a size such as 1024, 0x400, 69KiB or 4M` };
  const power = POWERS.indexOf(prefix.toLowerCase());
  if (/^0\d/.test(number)) {
    return {
      problem: `${text} could be octal, decimal or hexadecimal: write ${text.replace(/^0+(?=\d)/, '')} or 0x${number.replace(/^0+(?=\d)/, '')}`,
    };
  }
  if (/^[1-9]\d{0,2}\.\d{3}$/.test(number) && power === 0) {
    return { problem: `${text} could be a fraction or thousands: write ${number.replace('.', '')}` };
  }
  if (suffix.toLowerCase() === 'b') {
    const binary = `${number}${prefix.toUpperCase()}iB`;
    return {
      problem: `${text} could be binary or decimal: write ${binary}, or ${Number(number) * 1000 ** power} for decimal`,
    };
  }
  return bounded(Number(number) * KiB ** power, text);
}
