/** Finds what is valid as a value, but is no part of its list: a title, a date, an order number or a count. */
import { normalizeMac } from '../core/mac.js';

/** More strays than this, and the values have no common form to judge one by. */
const MAX_STRAY_SHARE = 0.1;
/** What templates and manuals fill in. */
const EXAMPLE_MACS = ['00:11:22:33:44:55', '12:34:56:78:9a:bc', 'aa:bb:cc:dd:ee:ff'];
const VENDOR_CHARACTERS = '00:00:00'.length;

/** The length and the punctuation. Small letters that are not hexadecimal digits mark a word. */
function layout(cell: string): string {
  return cell.replace(/[0-9A-Za-f]/g, 'X').replace(/[g-z]/g, 'x');
}

export function serialsAreAlike(one: string, other: string): boolean {
  const withoutNumbers = (cell: string): string => cell.toUpperCase().replace(/\d+/g, '0');
  return withoutNumbers(one) === withoutNumbers(other) || layout(one) === layout(other);
}

export function macsAreAlike(one: string, other: string): boolean {
  const [first = '', second = ''] = [normalizeMac(one), normalizeMac(other)];
  if (first.slice(0, VENDOR_CHARACTERS) === second.slice(0, VENDOR_CHARACTERS)) return true;
  return layout(one) === layout(other) && !EXAMPLE_MACS.includes(first) && !EXAMPLE_MACS.includes(second);
}

/** The index of the first cell that is like neither of its neighbours, in a list whose other cells are regular. */
export function findStray(cells: readonly string[], areAlike: typeof serialsAreAlike): number | undefined {
  if (cells.length < 2) return undefined;
  const isLikeNext = cells.slice(1).map((next, index) => areAlike(cells[index] ?? '', next));
  const strays = cells.flatMap((_, index) => (isLikeNext[index - 1] || isLikeNext[index] ? [] : index));
  return strays.length <= Math.max(2, cells.length * MAX_STRAY_SHARE) ? strays[0] : undefined;
}
