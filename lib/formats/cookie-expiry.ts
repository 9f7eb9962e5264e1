// When a cookie runs out (RFC 6265 §5.3, step 3). As in browsers, `Expires` is read on the server's clock.
import { lazy } from '../runtime/lazy';

/** A response's `Date` header, and our own time when it came. */
export interface Clocks {
  date: string | undefined;
  receivedAt: number;
}

/** The values of each `Max-Age` and `Expires` attribute, in order. */
export interface Lifetime {
  maxAge: string[];
  expires: string[];
}

/** The last second that has a four-digit year. */
export const LATEST_EXPIRY = 253_402_300_799_000;
/** `Date` has whole seconds and takes time to arrive, so clocks that agree may seem this far apart. */
const SAME_CLOCK = 2000;

/** On our clock, from 1970 to {@link LATEST_EXPIRY}. `undefined` for a cookie that lasts for the session. */
export function expiryOf({ maxAge, expires }: Lifetime, clocks: Clocks): number | undefined {
  const seconds = maxAge.findLast((text) => /^-?\d+$/.test(text));
  if (Number(seconds) <= 0) return 0;
  const expiry = seconds === undefined ? onOurClock(expires, clocks) : clocks.receivedAt + Number(seconds) * 1000;
  return expiry === undefined ? undefined : Math.min(Math.max(expiry, 0), LATEST_EXPIRY);
}

function onOurClock(expires: readonly string[], { date, receivedAt }: Clocks): number | undefined {
  const expiry = expires.map(timeOf).findLast((time) => time !== undefined);
  const serverTime = expiry === undefined ? undefined : timeOf(date);
  if (expiry === undefined || serverTime === undefined) return expiry;
  if (expiry <= serverTime) return 0;
  const skew = receivedAt - serverTime;
  return Math.abs(skew) < SAME_CLOCK ? expiry : expiry + Math.floor(skew / 1000) * 1000;
}

function timeOf(text: string | undefined): number | undefined {
  return lazy.toughCookie().parseDate(text)?.getTime();
}
