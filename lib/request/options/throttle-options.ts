import { isAmount, positiveCount, rule, shape } from '../../model/rules';

/** Limits on every request that a session sends. */
export interface ThrottleOptions {
  concurrency?: number | undefined;
  perHost?: number | undefined;
  ratePerSecond?: number | undefined;
}

/** @internal */
export const THROTTLE_RULE = shape({
  concurrency: positiveCount,
  perHost: positiveCount,
  ratePerSecond: rule('a number above 0', (value) => isAmount(value) && value > 0),
});
