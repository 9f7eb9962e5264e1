import { untilAborted } from '../../runtime/cancellation';
import type { Policy } from '../call';
import { sendOnce, sendWithRetries } from './retry-loop';

/** Acts on `retry` and `timeouts.attempt`. */
export const withRetry: Policy = (next) => {
  return (request, call) => {
    const { retry, timeouts } = call.settings;
    if (retry) return sendWithRetries(request, call, next, typeof retry === 'number' ? { limit: retry } : retry);
    return timeouts.attempt ? sendOnce(request, call, next) : next(request, call);
  };
};

/**
 * Ends the wait for headers at the try's deadline, even if a hook or a store never answers. Reading the body is left
 * to stop by itself, so that two tries never write to one file.
 */
export const withAttemptDeadline: Policy = (next) => {
  return (request, call) => (call.deadline ? untilAborted(next(request, call), call.deadline) : next(request, call));
};
