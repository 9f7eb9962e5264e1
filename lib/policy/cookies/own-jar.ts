import type { CookieJar } from 'tough-cookie';
import { lazy } from '../../runtime/lazy';

/** The jar of a session or a call that was given none. */
export function createJar(): CookieJar {
  return new (lazy.toughCookie().CookieJar)();
}
