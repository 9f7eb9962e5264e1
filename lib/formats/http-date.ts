// RFC 9110 §5.6.7. `Date.parse` will not do: it makes a date of "0", and reads the asctime form as local time.

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
const WEEKDAY = '(?:mon|tue|wed|thu|fri|sat|sun)';
const LONG_WEEKDAY = '(?:mon|tues|wednes|thurs|fri|satur|sun)day';
const MONTH = `(?<month>${MONTHS.join('|')})`;
const TIME = '(?<hour>[01]\\d|2[0-3]):(?<minute>[0-5]\\d):(?<second>[0-5]\\d|60)';

// In any case, as RFC 9111 §4.2 asks.
const FORMS = [
  `${WEEKDAY}, (?<day>\\d\\d) ${MONTH} (?<year>\\d{4}) ${TIME} GMT`,
  `${LONG_WEEKDAY}, (?<day>\\d\\d)-${MONTH}-(?<year>\\d\\d) ${TIME} GMT`,
  `${WEEKDAY} ${MONTH} (?<day>[ \\d]\\d) ${TIME} (?<year>\\d{4})`,
].map((form) => new RegExp(`^${form}$`, 'i'));

type Fields = Record<'year' | 'month' | 'day' | 'hour' | 'minute' | 'second', string>;

/** Milliseconds since 1970, or `undefined` for anything but the three forms. `now` places a two-digit year. */
export function parseHttpDate(text: string | undefined, now: number): number | undefined {
  if (text === undefined) return undefined;
  for (const form of FORMS) {
    const fields = form.exec(text)?.groups;
    if (fields) return timeOf(fields as Fields, now);
  }
  return undefined;
}

function timeOf({ year, month, day, hour, minute, second }: Fields, now: number): number | undefined {
  const date = new Date(0);
  const fullYear = year.length === 2 ? yearEndingIn(Number(year), now) : Number(year);
  date.setUTCFullYear(fullYear, MONTHS.indexOf(month.toLowerCase()), Number(day));
  if (date.getUTCDate() !== Number(day)) return undefined;
  // A leap second counts as the second before it (RFC 9111 §4.2).
  return date.setUTCHours(Number(hour), Number(minute), Math.min(Number(second), 59));
}

/** The latest such year that is no more than 50 years ahead. */
function yearEndingIn(digits: number, now: number): number {
  const latest = new Date(now).getUTCFullYear() + 50;
  return latest - ((latest - digits) % 100);
}
