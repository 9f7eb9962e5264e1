/** With no samples every figure is NaN, which the tables print as a dash. */
export function summarise(samples, key) {
  const values = samples.map((sample) => sample[key]).sort((a, b) => a - b);
  const middle = (values.length - 1) / 2;
  const median = (values[Math.floor(middle)] + values[Math.ceil(middle)]) / 2;
  const max = values.at(-1) ?? NaN;
  return { median, max, spread: values.length > 1 ? (max - values[0]) / median : NaN };
}
