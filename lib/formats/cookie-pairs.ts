import { InvalidRequestError } from '../errors';
import { textToHeader } from './header-text';

/** A cookie's name, and the `name=value` bytes that stand for it in a `Cookie` header. */
export type CookiePair = readonly [name: string, pair: string];

/** RFC 6265 has no escaping, so what would start another cookie or line is refused. */
export function cookiePair(name: string, value: string): CookiePair {
  if (!name || /[\p{Cc}\s;=]/u.test(name)) {
    throw new InvalidRequestError(`${JSON.stringify(name.replace(/=.+/s, '=…'))} is not a valid cookie name`);
  }
  if (/[\p{Cc};]/u.test(value)) {
    throw new InvalidRequestError(
      `the cookie ${name} holds ";" or a control character. Encode it as its server expects`,
    );
  }
  return [textToHeader(name), textToHeader(`${name}=${value}`)];
}

export function parseCookieHeader(lines: readonly string[]): CookiePair[] {
  const pairs = lines.flatMap((line) => line.split(';')).map((pair) => pair.trim());
  return pairs.filter(Boolean).map((pair) => [pair.split('=', 1)[0]!.trim(), pair]);
}

/** The name and value of a `Set-Cookie` line (RFC 6265 §5.2), or `undefined` if it has none. */
export function parseSetCookie(line: string): [name: string, value: string] | undefined {
  const pair = line.split(';', 1)[0]!;
  const equals = pair.indexOf('=');
  const name = pair.slice(0, Math.max(equals, 0)).trim();
  return name ? [name, pair.slice(equals + 1).trim()] : undefined;
}
