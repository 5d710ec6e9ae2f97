/** A Markdown table that also reads well in a terminal. */
export function table(head, rows) {
  const widths = head.map((title, column) =>
    Math.max(title.length, ...rows.map((row) => row[column].length)),
  );
  const line = (cells) => `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`;
  return [head, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n');
}

/** Three significant digits: a benchmark has no more. */
export const figure = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
