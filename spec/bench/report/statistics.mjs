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
  return { values, median, max: quantile(values, 1), spread };
}

/** Our figure over a peer's, round by round, so that a slow spell of the machine weighs on both. */
export function ratioTo(peer, rows) {
  const [ours, theirs] = ['grequests', peer].map((name) => rows.find(({ client }) => client === name)?.values ?? []);
  const ratios = ours.map((value, round) => value / theirs[round]);
  return quantile(ratios, 0.5);
}
