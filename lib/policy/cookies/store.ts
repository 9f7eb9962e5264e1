// What all code that asks a tough-cookie store has in common.
import type { Cookie } from 'tough-cookie';
import { messageOf, RequestError } from '../../model/errors';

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

export function hasExpired(cookie: Cookie, now: number): boolean {
  // `expiryTime` turns a Date into text, which would double the cost of a read.
  if (cookie.maxAge === null && cookie.expires instanceof Date) return cookie.expires.getTime() <= now;
  return (cookie.expiryTime() ?? Infinity) <= now;
}
