// Reads a Set-Cookie line as a browser does, and writes it again for tough-cookie, which is less strict.
import { expiryOf, type Clocks, type Lifetime } from './cookie-expiry';
import { splitPair } from './cookie-pairs';
import { headerToLosslessText, textToHeader } from './header-text';

// RFC 6265bis, "The Set-Cookie Header Field".
const MOST_PAIR_BYTES = 4096;
const MOST_ATTRIBUTE_BYTES = 1024;
// tough-cookie refuses a tab, which is legal. It is stored as a lone surrogate, like a byte that is not UTF-8.
const STORED_TAB = '\udc09';

interface Attributes {
  /** In lower case, without its leading dot. */
  domain: string | undefined;
  /** `undefined` for the default path. */
  path: string | undefined;
  /** On our clock; `undefined` for a cookie that lasts for the session. */
  expiry: number | undefined;
  /** The rest, as they were written. */
  others: string[];
}

export interface SetCookie extends Attributes {
  /** As the jar holds it. Empty for a bare value, which only a jar in `looseMode` takes. */
  name: string;
  value: string;
}

/** `undefined` for a line that no jar should take. */
export function readSetCookie(line: string, clocks: Clocks): SetCookie | undefined {
  const [pair = '', ...rest] = line.split(';');
  const [first, second] = splitPair(pair);
  const [name, value] = second === undefined ? ['', first] : [first, second];
  if (name.length + value.length > MOST_PAIR_BYTES) return undefined;
  // Sent back, such a value would look like a cookie that had met the prefix's rules.
  if (!name && /^(?:$|__(?:secure|host)-)/i.test(value)) return undefined;
  const attributes = readAttributes(rest, clocks);
  // No host has such a name, but tough-cookie would normalise it into one.
  if (attributes.domain && /^\.|[^\x21-\x7e]/.test(attributes.domain)) return undefined;
  return { name: toStored(name), value: toStored(value), ...attributes };
}

/** The line to hand to a jar. Its expiry is rounded up to a second. */
export function formatSetCookie({ name, value, domain, path, expiry, others }: SetCookie): string {
  const pair = name || value.includes('=') ? `${name}=${value}` : value;
  const expires = expiry !== undefined && `Expires=${new Date(Math.ceil(expiry / 1000) * 1000).toUTCString()}`;
  return [pair, domain && `Domain=${domain}`, path && `Path=${path}`, expires, ...others].filter(Boolean).join(';');
}

/** The last value of each name that these lines set and do not remove, as text that gives the same bytes back. */
export function valuesSetBy(
  lines: readonly string[],
  from: { hostname: string; pathname: string },
  clocks: Clocks,
): Record<string, string> {
  const defaultPath = from.pathname.slice(0, from.pathname.lastIndexOf('/')) || '/';
  const live = new Map<string, [name: string, value: string]>();
  for (const line of lines) {
    const [pair = '', ...rest] = line.split(';');
    const [name, value] = splitPair(pair);
    if (!name || value === undefined) continue;
    const { domain = from.hostname, path = defaultPath, expiry = Infinity } = readAttributes(rest, clocks);
    const identity = `${name};${domain};${path}`;
    live.delete(identity);
    if (expiry > clocks.receivedAt) live.set(identity, [headerToLosslessText(name), headerToLosslessText(value)]);
  }
  return Object.fromEntries(live.values());
}

/** The bytes that a name or value in the jar stands for. */
export function fromStored(text: string): string {
  return /[^\x20-\x7e]/.test(text) ? textToHeader(text.replaceAll(STORED_TAB, '\t')) : text;
}

function readAttributes(attributes: readonly string[], clocks: Clocks): Attributes {
  let domain: string | undefined;
  let path: string | undefined;
  const lifetime: Lifetime = { maxAge: [], expires: [] };
  const others: string[] = [];
  for (const attribute of attributes) {
    const [written, text = ''] = splitPair(attribute);
    const key = written.toLowerCase();
    if (text.length > MOST_ATTRIBUTE_BYTES) continue;
    if (key === 'domain') domain = text.replace(/^\./, '').toLowerCase() || domain;
    else if (key === 'path') path = text.startsWith('/') ? text : undefined;
    else if (key === 'max-age') lifetime.maxAge.push(text);
    else if (key === 'expires') lifetime.expires.push(text);
    // tough-cookie trims more than blanks, and would take such a key for one of the above.
    else if (!/^(?:domain|path|max-age|expires)$/.test(key.trim())) others.push(attribute);
  }
  return { domain, path, expiry: expiryOf(lifetime, clocks), others };
}

function toStored(bytes: string): string {
  const text = headerToLosslessText(bytes).replaceAll('\t', STORED_TAB);
  // tough-cookie would trim Unicode's spaces too.
  return text.replace(/^\s|\s$/g, (space) => textToHeader(space).replace(/./gs, headerToLosslessText));
}
