// Talks to a tough-cookie jar, and keeps clear of the places where it differs from a browser.
import type { Cookie, CookieJar } from 'tough-cookie';
import type { CookiePair } from '../../formats/cookie-pairs';
import { formatSetCookie, fromStored, readSetCookie, type SetCookie } from '../../formats/set-cookie';
import { messageOf, RequestError } from '../../model/errors';
import { withoutBrackets, type Target } from '../../model/url';
import { wallClock } from '../../runtime/host';
import { lazy } from '../../runtime/lazy';
import { knownCookies } from './own-jar';

// The last moment that a Date can be written with a four-digit year.
const LATEST = Date.UTC(9999, 11, 31);
const LOOPBACK = /^(?:127(?:\.\d+){3}|::1)$|(?:^|\.)localhost$/;

/**
 * The cookies for a request, by RFC 6265 §5.4. It asks the store, as `getCookies` would decode the path
 * and start each `Max-Age` over.
 */
export async function readJar(jar: CookieJar, target: Target): Promise<CookiePair[]> {
  const { cookieCompare, domainMatch, pathMatch } = lazy.toughCookie();
  const host = hostOf(target);
  const now = wallClock();
  const pairs: CookiePair[] = [];
  try {
    const sorted = knownCookies(jar, host) ?? (await findCookies(jar, host, target.pathname))?.toSorted(cookieCompare);
    for (const cookie of sorted ?? []) {
      if (cookie.domain !== host && (cookie.hostOnly || !domainMatch(host, cookie.domain, false))) continue;
      if (!pathMatch(target.pathname, cookie.path ?? '/') || (cookie.secure && !isSecure(jar, target))) continue;
      if (hasExpired(cookie, now)) await remove(jar, cookie);
      else pairs.push([fromStored(cookie.key), fromStored(cookie.cookieString())]);
    }
    return pairs;
  } catch (cause) {
    throw storeError(cause);
  }
}

/** Returns the names that the jar took; a cookie that it refuses is passed over. */
export async function writeJar(jar: CookieJar, lines: readonly string[], from: Target): Promise<string[]> {
  const names: string[] = [];
  const host = hostOf(from);
  // tough-cookie decodes the path before it takes the default from it.
  const url = new URL(from.origin + from.pathname.replaceAll('%', '%25'));
  if (host !== from.hostname) url.hostname = host;
  try {
    const isShielded = isSecure(jar, from) ? undefined : await secureShield(jar, from);
    for (const offered of lines.map(readSetCookie)) {
      if (!offered || isShielded?.(offered)) continue;
      // As text: a caller's jar may come from another copy of tough-cookie, which would refuse our Cookie.
      const cookie = await jar.setCookie(formatSetCookie(fitDomain(offered, from)), url, { ignoreError: true });
      if (!cookie) continue;
      names.push(fromStored(cookie.key));
      if (hasExpired(cookie, wallClock())) await remove(jar, cookie);
      else if (typeof cookie.maxAge === 'number') await fixExpiry(jar, cookie, cookie.maxAge);
    }
  } catch (cause) {
    throw storeError(cause);
  }
  return names;
}

/** Stores differ in whether they take a callback, give a promise, or both. */
export function askStore<T>(ask: (done: (error: Error | null, result?: T) => void) => unknown): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const returned = ask((error, result) => (error ? reject(error) : resolve(result)));
    (returned as Promise<T> | undefined)?.then?.((result) => result !== undefined && resolve(result), reject);
  });
}

export function storeError(cause: unknown): RequestError {
  return new RequestError(`the cookie store failed: ${messageOf(cause)}`, { cause, code: 'ERR_COOKIE_STORE' });
}

// A store never finds a name that ends in a dot.
function hostOf({ hostname }: Target): string {
  return hostname.endsWith('.') ? hostname.slice(0, -1) : hostname;
}

function isSecure(jar: CookieJar, target: Target): boolean {
  const { allowSecureOnLocal } = jar as unknown as { allowSecureOnLocal?: boolean };
  return target.secure || (allowSecureOnLocal !== false && LOOPBACK.test(hostOf(target)));
}

function hasExpired(cookie: Cookie, now: number): boolean {
  // `expiryTime` turns a Date into text, which would double the cost of a read.
  if (cookie.maxAge === null && cookie.expires instanceof Date) return cookie.expires.getTime() <= now;
  return (cookie.expiryTime() ?? Infinity) <= now;
}

/** Tells which cookies from plain http would replace or shadow a Secure one (RFC 6265bis, "Storage Model"). */
async function secureShield(jar: CookieJar, from: Target): Promise<(offered: SetCookie) => boolean> {
  const { defaultPath, pathMatch } = lazy.toughCookie();
  const paths = new Map<string, string[]>();
  for (const cookie of (await findCookies(jar, hostOf(from), null)) ?? []) {
    if (!cookie.secure || hasExpired(cookie, wallClock())) continue;
    if (!paths.has(cookie.key)) paths.set(cookie.key, []);
    paths.get(cookie.key)!.push(cookie.path ?? '/');
  }
  return ({ name, path = defaultPath(from.pathname) }) => paths.get(name)?.some((its) => pathMatch(path, its)) ?? false;
}

// A Domain that is an address, a public suffix or one word holds for that very host alone (RFC 6265 §5.3, step 5).
function fitDomain(cookie: SetCookie, from: Target): SetCookie {
  const isOwn = cookie.domain !== undefined && withoutBrackets(cookie.domain) === from.hostname;
  if (!isOwn || /^__host-/i.test(cookie.name)) return cookie;
  const host = hostOf(from);
  const hasSubdomains = lazy.toughCookie().getPublicSuffix(host, { allowSpecialUseDomain: true, ignoreError: true });
  return { ...cookie, domain: hasSubdomains ? host : undefined };
}

function findCookies({ store }: CookieJar, host: string, path: string | null): Promise<Cookie[] | undefined> {
  return askStore((done) => store.findCookies(host, path, true, done));
}

function remove({ store }: CookieJar, { domain, path, key }: Cookie): Promise<unknown> {
  return askStore((done) => store.removeCookie(domain, path, key, done));
}

// tough-cookie counts Max-Age from the last `getCookies`, so a cookie that is looked at would never run out.
function fixExpiry({ store }: CookieJar, cookie: Cookie, seconds: number): Promise<unknown> {
  cookie.expires = new Date(Math.min(wallClock() + seconds * 1000, LATEST));
  cookie.maxAge = null;
  return askStore((done) => store.updateCookie(cookie, cookie, done));
}
