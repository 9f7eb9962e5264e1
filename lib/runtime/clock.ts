/** Milliseconds on a clock that never goes back. The global `performance` would load ten of Node's modules. */
export function now(): number {
  const time = process.hrtime();
  return time[0] * 1000 + time[1] / 1e6;
}
