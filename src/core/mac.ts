/** MAC addresses. Their one spelling is U-Boot's: `02:00:00:00:10:0a`. 48 bits fit a number exactly. */

const SPELLINGS = /^(?:[\da-f]{12}|[\da-f]{2}([:\- ])(?:[\da-f]{2}\1){4}[\da-f]{2}|[\da-f]{4}(?:\.[\da-f]{4}){2})$/i;

/** The value of an address written with colons, dashes, blanks, Cisco's dots or nothing, in either case. */
export function parseMac(text: string): number | undefined {
  return SPELLINGS.test(text) ? Number.parseInt(text.replace(/[^\da-f]/gi, ''), 16) : undefined;
}

export function formatMac(value: number): string {
  return value
    .toString(16)
    .padStart(12, '0')
    .replace(/..(?!$)/g, '$&:');
}

/** `text` in the one spelling, or undefined if it is not an address. */
export function normalizeMac(text: string): string | undefined {
  const value = parseMac(text);
  return value === undefined ? undefined : formatMac(value);
}
