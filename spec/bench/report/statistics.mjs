function quantile(values, share) {
  const sorted = values.toSorted((a, b) => a - b);
  const at = (sorted.length - 1) * share;
  return sorted[Math.floor(at)] + (sorted[Math.ceil(at)] - sorted[Math.floor(at)]) * (at % 1);
}

/** With no samples every figure is NaN, which the tables print as a dash. */
export function summarise(samples, key) {
  const values = samples.map((sample) => sample[key]);
  const median = quantile(values, 0.5);
  const spread = values.length > 1 ? (quantile(values, 0.75) - quantile(values, 0.25)) / median : NaN;
  const byRound = new Map(samples.map((sample) => [sample.round, sample[key]]));
  return { byRound, median, max: quantile(values, 1), spread };
}

/** One summary's figure over another's, round by round, so that a slow spell of the machine weighs on both. */
export function ratio(one, other) {
  const shared = [...(one?.byRound ?? [])].filter(([round]) => other?.byRound.has(round));
  const ratios = shared.map(([round, value]) => value / other.byRound.get(round));
  return quantile(ratios, 0.5);
}

/** Gives `ratio` for two clients, by name. */
export function ratiosAmong(rows) {
  const rowOf = (name) => rows.find(({ client }) => client === name);
  return (one, other) => ratio(rowOf(one), rowOf(other));
}
