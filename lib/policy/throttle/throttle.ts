import type { Policy } from '../call';
import { sendThrottled } from './throttled-send';

/** Holds each request that goes out to the session's `throttle`. */
export const withThrottle: Policy = (next) => {
  return (request, call) => (call.throttles ? sendThrottled(request, call, next) : next(request, call));
};
