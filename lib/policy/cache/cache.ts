import type { Policy } from '../call';
import { sendThroughCache } from './send-through-cache';

/** A private HTTP cache (RFC 9111). With none, `only-if-cached` must still not reach the network. */
export const withCache: Policy = (next) => {
  return (request, call) => {
    const { cache, cacheMode } = call.settings;
    return cache || cacheMode === 'only-if-cached' ? sendThroughCache(request, call, next) : next(request, call);
  };
};
