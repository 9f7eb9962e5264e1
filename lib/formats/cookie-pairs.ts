import { InvalidRequestError } from '../model/errors';
import { textToHeader } from './header-text';

/** A cookie's name, and the `name=value` bytes that stand for it in a `Cookie` header. */
export type CookiePair = readonly [name: string, pair: string];

/** RFC 6265 has no escaping, so what would start another cookie or line is refused. */
export function cookiePair(name: string, value: string): CookiePair {
  if (!name || /[\p{Cc}\s;=]/u.test(name)) {
    throw new InvalidRequestError(`${JSON.stringify(name.replace(/=.+/s, '=…'))} is not a valid cookie name`);
  }
  if (/;|[^\t\x20-\x7e\x80-\uffff]/.test(value)) {
    throw new InvalidRequestError(
      `the cookie ${name} holds ";" or a control character. Encode it as its server expects`,
    );
  }
  return [textToHeader(name), textToHeader(`${name}=${value}`)];
}

export function parseCookieHeader(lines: readonly string[]): CookiePair[] {
  const pairs = lines.flatMap((line) => line.split(';')).map(trimBlanks);
  return pairs.filter(Boolean).map((pair) => [splitPair(pair)[0], pair]);
}

/** Splits at the first `=`, if there is one. */
export function splitPair(text: string): [name: string, value: string | undefined] {
  const equals = text.indexOf('=');
  if (equals < 0) return [trimBlanks(text), undefined];
  return [trimBlanks(text.slice(0, equals)), trimBlanks(text.slice(equals + 1))];
}

/** For header bytes: `trim` would also take A0, which ends many a UTF-8 character. */
export function trimBlanks(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && (text[start] === ' ' || text[start] === '\t')) start++;
  while (start < end && (text[end - 1] === ' ' || text[end - 1] === '\t')) end--;
  return text.slice(start, end);
}
