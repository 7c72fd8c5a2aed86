/** What a serial number and a MAC address may be. */
import { parseMac } from '../core/mac.js';

export const MAX_SERIAL_LENGTH = 64;

/** What people, spreadsheets and scanners put where there is no value. */
const PLACEHOLDER =
  /^(n[./]?a\.?|nan|nil|null|none|no[_-]?read|tb[acd]|todo|void|empty|unknown|undefined|spare|reserved|xxx+)$/i;

/** Enough of a bad value to find it by. */
function quote(text: string): string {
  return JSON.stringify(text.length > MAX_SERIAL_LENGTH ? `${text.slice(0, MAX_SERIAL_LENGTH)}...` : text);
}

function roundedBySpreadsheet(text: string): string | undefined {
  return /^\d([.,]\d+)?E\+\d+$/i.test(text)
    ? `${quote(text)} is a number that a spreadsheet has rounded; format the column as text`
    : undefined;
}

/** Why `text` cannot be a serial number. What is allowed means nothing to U-Boot's shell or to a spreadsheet. */
export function serialProblem(text: string): string | undefined {
  if (text.length > MAX_SERIAL_LENGTH) return `${quote(text)} is longer than ${MAX_SERIAL_LENGTH} characters`;
  if (PLACEHOLDER.test(text)) return `${quote(text)} is a placeholder, not a serial number`;
  if (/^[A-Za-z0-9][\w.:/-]*$/.test(text)) return undefined;
  const rule = 'must start with a letter or digit, and hold only those and . _ - : /';
  return roundedBySpreadsheet(text) ?? `${quote(text)} ${rule}`;
}

/** Why `text` is not what the recipe's `pattern` asks for. */
export function patternProblem(text: string, pattern: string | undefined): string | undefined {
  if (pattern === undefined || new RegExp(`^(?:${pattern})$`).test(text)) return undefined;
  return `${quote(text)} does not match ${pattern}`;
}

/** Why `text` cannot be a board's address. U-Boot's `is_valid_ethaddr` refuses the same ones. */
export function macProblem(text: string): string | undefined {
  const value = parseMac(text);
  if (value === undefined) return roundedBySpreadsheet(text) ?? `${quote(text)} is not a MAC address`;
  if (value === 0) return `${quote(text)} is all zeros`;
  return Math.floor(value / 2 ** 40) % 2 === 1 ? `${quote(text)} is multicast (its first byte is odd)` : undefined;
}

/** How the numbers of a range are written. */
export interface SerialStyle {
  readonly prefix?: string | undefined;
  readonly digits?: number | undefined;
  readonly suffix?: string | undefined;
}

export function rangeSerial({ prefix = '', digits = 1, suffix = '' }: SerialStyle, value: number): string {
  return `${prefix}${String(value).padStart(digits, '0')}${suffix}`;
}
