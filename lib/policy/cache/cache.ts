import type { Policy } from '../call';

export const withCache: Policy = (next) => next;
