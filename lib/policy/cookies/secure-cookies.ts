// Plain http may not replace, shadow or remove a Secure cookie (RFC 6265bis, "Storage Model"): one of the same name,
// whose path covers the new one's, and whose domain is the same as the new one's, above it or below it.
import type { Cookie, Store } from 'tough-cookie';
import { messageOf } from '../../model/errors';
import { wallClock } from '../../runtime/host';
import { lazy } from '../../runtime/lazy';
import { MemoryIndex } from './memory-index';
import { askStore, hasExpired } from './store';

/** A cookie on offer, with its defaults filled in. */
export interface Offered {
  name: string;
  domain: string;
  path: string;
  hostOnly: boolean;
}

/** Makes the test for the cookies of one response from `host`. */
export function secureCookieGuard(store: Store, host: string): (offered: Offered) => Promise<boolean> {
  const index = MemoryIndex.of(store);
  let ofHost: Promise<Cookie[] | undefined> | undefined;
  let all: Promise<Cookie[] | undefined> | undefined;
  return async (offered) => {
    const { name, domain, path } = offered;
    if (index)
      return (
        anyConflicts(index.find(domain, path, name), offered) ||
        anyConflicts(index.findSecureBelow(domain, path, name), offered)
      );
    ofHost ??= askStore((done) => store.findCookies(host, null, true, done));
    if (anyConflicts(await ofHost, offered)) return true;
    // Only a full listing shows the subdomains. That is too costly for a cookie that never reaches them.
    return !offered.hostOnly && anyConflicts(await (all ??= listIfAble(store)), offered);
  };
}

function anyConflicts(cookies: Iterable<Cookie> | undefined, { name, domain, path }: Offered): boolean {
  const { domainMatch, pathMatch } = lazy.toughCookie();
  for (const cookie of cookies ?? []) {
    if (!cookie.secure || cookie.key !== name || hasExpired(cookie, wallClock())) continue;
    const isRelated = domainMatch(domain, cookie.domain, false) || domainMatch(cookie.domain, domain, false);
    if (isRelated && pathMatch(path, cookie.path ?? '/')) return true;
  }
  return false;
}

/** A store need not have `getAllCookies`; the one that it then inherits throws. */
async function listIfAble(store: Store): Promise<Cookie[] | undefined> {
  try {
    return store.getAllCookies && (await askStore<Cookie[]>((done) => store.getAllCookies(done)));
  } catch (error) {
    if (/not implemented/i.test(messageOf(error))) return undefined;
    throw error;
  }
}
