// Reads a Set-Cookie line as far as is needed to screen it for tough-cookie, which is laxer than a browser.
import { splitPair } from './cookie-pairs';
import { headerToLosslessText, textToHeader } from './header-text';

// RFC 6265bis, "The Set-Cookie Header Field".
const MOST_PAIR_BYTES = 4096;
const MOST_ATTRIBUTE_BYTES = 1024;
// tough-cookie refuses a tab, which is legal. It is kept as a byte that is not UTF-8 is: as a lone surrogate.
const STORED_TAB = '\udc09';

export interface SetCookie {
  /** As the jar holds it. Empty for a bare value, which only a jar in `looseMode` takes. */
  name: string;
  value: string;
  /** In lower case, without its leading dot. */
  domain: string | undefined;
  /** `undefined` for the default path. */
  path: string | undefined;
  /** The rest, as they were written. */
  attributes: string[];
}

/** `undefined` for a line that no jar should take. */
export function readSetCookie(line: string): SetCookie | undefined {
  const [pair = '', ...attributes] = line.split(';');
  const [first, second] = splitPair(pair);
  const [name, value] = second === undefined ? ['', first] : [first, second];
  if (name.length + value.length > MOST_PAIR_BYTES) return undefined;
  // Sent back, such a value would pass for a cookie that had met the prefix's rules.
  if (!name && /^(?:$|__(?:secure|host)-)/i.test(value)) return undefined;

  const cookie: SetCookie = {
    name: toStored(name),
    value: toStored(value),
    domain: undefined,
    path: undefined,
    attributes: [],
  };
  for (const attribute of attributes) {
    const [key, text = ''] = splitPair(attribute);
    if (text.length > MOST_ATTRIBUTE_BYTES) continue;
    if (/^domain$/i.test(key)) cookie.domain = text.replace(/^\./, '').toLowerCase() || cookie.domain;
    else if (/^path$/i.test(key)) cookie.path = text.startsWith('/') ? text : undefined;
    else if (!/^\s*(?:domain|path)\s*$/i.test(key)) cookie.attributes.push(attribute);
  }
  // No host has such a name, but tough-cookie would tidy it into one.
  return cookie.domain && /^\.|[^\x21-\x7e]/.test(cookie.domain) ? undefined : cookie;
}

/** The line to hand to a jar. */
export function formatSetCookie({ name, value, domain, path, attributes }: SetCookie): string {
  const pair = name || value.includes('=') ? `${name}=${value}` : value;
  return [pair, domain && `Domain=${domain}`, path && `Path=${path}`, ...attributes].filter(Boolean).join(';');
}

/** The bytes that a name or value in the jar stands for. */
export function fromStored(text: string): string {
  return /[^\x20-\x7e]/.test(text) ? textToHeader(text.replaceAll(STORED_TAB, '\t')) : text;
}

function toStored(bytes: string): string {
  const text = headerToLosslessText(bytes).replaceAll('\t', STORED_TAB);
  // tough-cookie would trim Unicode's spaces too.
  return text.replace(/^\s|\s$/g, (space) => textToHeader(space).replace(/./gs, headerToLosslessText));
}
