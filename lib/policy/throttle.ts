import type { Policy } from './call';

export const withThrottle: Policy = (next) => next;
