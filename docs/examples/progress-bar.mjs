/** Redraws one line on a terminal. Elsewhere, such as in a log, it prints only the full bar. */
export function drawBar(percent, label) {
  const filled = Math.round(percent * 0.3);
  const line = `  [${'#'.repeat(filled).padEnd(30, '.')}] ${percent.toFixed(0).padStart(3)}% ${label}`;
  if (process.stdout.isTTY) process.stdout.write(`\r${line}\x1b[K${percent === 100 ? '\n' : ''}`);
  else if (percent === 100) console.log(line);
}
