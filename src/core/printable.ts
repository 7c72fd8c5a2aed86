/** Keeps text from files and devices from driving the terminal. */

/** Spells out control and direction-override characters (`\x1b`), leaving line feeds and tabs. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]|[\u202a-\u202e\u2066-\u2069]/gu, (character) => {
    const code = character.charCodeAt(0).toString(16).padStart(2, '0');
    return code.length > 2 ? `\\u${code}` : `\\x${code}`;
  });
}
