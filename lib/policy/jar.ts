// Talks to a tough-cookie jar, and keeps clear of the places where it differs from a browser.
import type { Cookie, CookieJar } from 'tough-cookie';
import { messageOf, RequestError } from '../errors';
import type { CookiePair } from '../formats/cookie-pairs';
import { headerToLosslessText, textToHeader } from '../formats/header-text';
import { lazy } from '../lazy';
import type { Target } from '../url';

// The last moment that a Date can be written with a four-digit year.
const LATEST = Date.UTC(9999, 11, 31);

export function createJar(): CookieJar {
  return new (lazy.toughCookie().CookieJar)();
}

/** In the order of RFC 6265 §5.4. */
export async function readJar(jar: CookieJar, target: Target): Promise<CookiePair[]> {
  try {
    const cookies = await jar.getCookies(urlFor(target), { sort: true });
    return cookies.map((cookie) => [textToHeader(cookie.key), textToHeader(cookie.cookieString())]);
  } catch (cause) {
    throw storeError(cause);
  }
}

/** Returns the names that the jar took; a cookie that it refuses is passed over. */
export async function writeJar(jar: CookieJar, lines: readonly string[], from: Target): Promise<string[]> {
  const names: string[] = [];
  const url = urlFor(from);
  // As text: a caller's jar may come from another copy of tough-cookie, which would refuse our Cookie.
  const set = (line: string): Promise<Cookie | undefined> => jar.setCookie(line, url, { ignoreError: true });
  try {
    for (const line of lines.map((each) => headerToLosslessText(each).replaceAll('\t', ' '))) {
      const hostOnly = withoutOwnDomain(line, from.hostname);
      const cookie = (await set(line)) ?? (hostOnly === line ? undefined : await set(hostOnly));
      if (!cookie) continue;
      names.push(textToHeader(cookie.key));
      if (typeof cookie.maxAge === 'number' && cookie.maxAge > 0) await fixExpiry(jar, cookie, cookie.maxAge);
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

// tough-cookie decodes the URL's path but not a cookie's, so "Path=/a%20b" would never match.
function urlFor({ origin, pathname }: Target): URL {
  return new URL(origin + pathname.replaceAll('%', '%25'));
}

// A Domain that is a public suffix, or has no dot, still holds for the host of that very name (RFC 6265 §5.3, step 5).
function withoutOwnDomain(line: string, hostname: string): string {
  const [pair, ...attributes] = line.split(';');
  const domainIn = (attribute: string): string | undefined => /^domain *= *\.?(.+)/is.exec(attribute.trim())?.[1];
  if (attributes.map(domainIn).findLast(Boolean)?.toLowerCase() !== hostname) return line;
  return [pair, ...attributes.filter((attribute) => !domainIn(attribute))].join(';');
}

// tough-cookie counts Max-Age from the last read, so a cookie that is polled would never run out.
function fixExpiry({ store }: CookieJar, cookie: Cookie, seconds: number): Promise<unknown> {
  cookie.expires = new Date(Math.min(Date.now() + seconds * 1000, LATEST));
  cookie.maxAge = null;
  return askStore((done) => store.updateCookie(cookie, cookie, done));
}
