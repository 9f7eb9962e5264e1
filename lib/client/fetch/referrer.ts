// The Referrer Policy standard, "Determine request's Referrer".
import type { PreparedRequest } from '../../request/prepared-request';

type Detail = 'url' | 'origin' | 'none';

/** What each policy tells: the same origin, another origin, and an http server of an https referrer. */
const DETAIL = {
  'no-referrer': ['none', 'none', 'none'],
  'no-referrer-when-downgrade': ['url', 'url', 'none'],
  'same-origin': ['url', 'none', 'none'],
  origin: ['origin', 'origin', 'origin'],
  'strict-origin': ['origin', 'origin', 'none'],
  'origin-when-cross-origin': ['url', 'origin', 'origin'],
  'strict-origin-when-cross-origin': ['url', 'origin', 'none'],
  'unsafe-url': ['url', 'url', 'url'],
} satisfies Record<string, [Detail, Detail, Detail]>;

const LOOPBACK = /^(?:127(?:\.\d+){3}|::1|(?:.+\.)?localhost)$/;
const LONGEST_URL = 4096;

export const REFERRER_POLICIES = Object.keys(DETAIL) as Referrer['policy'][];

export interface Referrer {
  url: URL;
  policy: keyof typeof DETAIL;
}

/** Sets or removes `Referer`, by where this hop goes. */
export function setReferer({ headers, target }: PreparedRequest, { url, policy }: Referrer): void {
  const isDowngrade = url.protocol === 'https:' && !target.secure && !LOOPBACK.test(target.hostname);
  const detail: Detail = DETAIL[policy][url.origin === target.origin ? 0 : isDowngrade ? 2 : 1];
  const whole = url.origin + url.pathname + url.search;
  if (detail === 'none') headers.delete('Referer');
  else headers.set('Referer', detail === 'url' && whole.length <= LONGEST_URL ? whole : `${url.origin}/`);
}
