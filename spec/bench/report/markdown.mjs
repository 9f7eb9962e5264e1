export function figure(value, digits = 0, unit = '') {
  if (!Number.isFinite(value)) return '–';
  return value.toLocaleString('en-US', { minimumFractionDigits: digits, maximumFractionDigits: digits }) + unit;
}

export const times = (ratio) => figure(ratio, 2, '×');
export const percent = (share) => figure(share * 100, 0, '%');
export const mebibytes = (size) => figure(size, 0, ' MiB');

/** Padded, so that it reads in a terminal too. Columns after the first `textColumns` align right. */
export function table(head, rows, textColumns = 1) {
  const widths = head.map((title, column) => Math.max(3, title.length, ...rows.map((row) => row[column].length)));
  const pad = (cell, column) => (column < textColumns ? cell.padEnd(widths[column]) : cell.padStart(widths[column]));
  const rule = widths.map((width, column) => '-'.repeat(width - 1) + (column < textColumns ? '-' : ':'));
  return [head, rule, ...rows].map((cells) => `| ${cells.map(pad).join(' | ')} |`).join('\n');
}
