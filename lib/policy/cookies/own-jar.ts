// The jars that we make. Their store is ours to watch, so what it holds for a host is looked up once per change.
import type { Cookie, CookieJar } from 'tough-cookie';
import { BoundedCache } from '../../runtime/bounded-cache';
import { lazy } from '../../runtime/lazy';

const CHANGES = ['putCookie', 'removeCookie', 'removeCookies', 'removeAllCookies'] as const;

const lookups = new WeakMap<object, { byHost: BoundedCache<string, Cookie[]> | undefined }>();

export function createJar(): CookieJar {
  const jar = new (lazy.toughCookie().CookieJar)();
  const { store } = jar;
  const known = { byHost: undefined };
  for (const name of CHANGES) {
    const change = store[name] as (...args: unknown[]) => unknown;
    const value = (...args: unknown[]): unknown => {
      known.byHost = undefined;
      return change.apply(store, args);
    };
    Object.defineProperty(store, name, { value, writable: true, configurable: true });
  }
  lookups.set(store, known);
  return jar;
}

/** The cookies of every path that may go to `host`, in the order to send them. `undefined` for a caller's store. */
export function knownCookies({ store }: CookieJar, host: string): readonly Cookie[] | undefined {
  const known = lookups.get(store);
  if (!known) return undefined;
  const byHost = (known.byHost ??= new BoundedCache(64));
  if (!byHost.get(host)) {
    // A memory store answers at once.
    store.findCookies(host, null, true, (_, all = []) => byHost.set(host, all.sort(lazy.toughCookie().cookieCompare)));
  }
  return byHost.get(host);
}
