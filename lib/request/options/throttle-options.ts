import { isAmount, positiveCount, rule, shape } from '../../model/rules';

/** Limits on every request that a session sends, redirects and retries included. */
export interface ThrottleOptions {
  /** The most requests in flight. @default no limit */
  concurrency?: number | undefined;
  /** The most requests in flight to one host and port. @default no limit */
  perHost?: number | undefined;
  /** The most requests started in a second, evenly spaced. @default no limit */
  ratePerSecond?: number | undefined;
}

/** @internal */
export const THROTTLE_RULE = shape(
  {
    concurrency: positiveCount,
    perHost: positiveCount,
    ratePerSecond: rule('a number above 0', (value) => isAmount(value) && value > 0),
  },
  { limit: 'concurrency', maxconcurrent: 'concurrency', maxrps: 'ratePerSecond', rps: 'ratePerSecond' },
  'an object such as { perHost: 2, ratePerSecond: 10 }',
);
