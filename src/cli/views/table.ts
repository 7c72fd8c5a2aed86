/** Lines up rows of text in columns. */

/** A cell that is undefined shows as `-`. Line breaks in a cell become blanks, so that a row stays one line. */
export function table(rows: readonly (readonly (string | number | undefined)[])[], indent = ''): string {
  const cells = rows.map((row) => row.map((cell) => String(cell ?? '-').replace(/[\n\t]/g, ' ')));
  const widths = (cells[0] ?? []).map((_, at) => cells.reduce((most, row) => Math.max(most, row[at]?.length ?? 0), 0));
  return cells
    .map((row) => (indent + row.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join('  ')).trimEnd())
    .join('\n');
}
