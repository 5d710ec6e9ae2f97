/** A Markdown table that also reads well in a terminal. */
export function table(head, rows) {
  const widths = head.map((title, column) =>
    Math.max(title.length, ...rows.map((row) => row[column].length)),
  );
  const line = (cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`;
  return [head, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n');
}

/** Formats a number with three significant digits, as the measurements are no more precise than that. */
export const figure = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
