import { InvalidRequestError, messageOf, ResponseTooLargeError } from '../errors';
import { LIMITS } from '../limits';
import { kindOf, tagOf } from '../shapes';

const TOO_DEEP = `nests deeper than ${LIMITS.documentDepth} levels`;
// JSON.stringify would turn these into `{}`.
const NOT_JSON = /^(?:Map|Set|Promise|Blob|File|FormData|URLSearchParams|ReadableStream|(?:Async)?Generator)$/;

/** `JSON.stringify`, with every digit of a `bigint`. */
export function stringifyJson(value: unknown): string {
  let text: string | undefined;
  try {
    if (!NOT_JSON.test(tagOf(value))) text = stringifyExactly(value);
  } catch (cause) {
    const why = tagOf(cause) === 'Error' && /call stack/.test(messageOf(cause)) ? `it ${TOO_DEEP}` : messageOf(cause);
    throw new InvalidRequestError(`json cannot be serialised: ${why}`, { cause });
  }
  if (text === undefined) throw new InvalidRequestError(`json cannot be ${kindOf(value)}`);
  if (text.length > 2 * LIMITS.documentDepth && isTooDeep(text)) throw new InvalidRequestError(`json ${TOO_DEEP}`);
  return text;
}

function stringifyExactly(value: unknown): string | undefined {
  try {
    return JSON.stringify(value);
  } catch (error) {
    if (!messageOf(error).includes('BigInt')) throw error;
  }
  const marker = newMarker();
  const marked = JSON.stringify(value, (_, item: unknown) => (typeof item === 'bigint' ? `${marker}${item}` : item));
  return marked.replace(new RegExp(`"${marker}(-?\\d+)"`, 'g'), '$1');
}

/** `JSON.parse`, with a `bigint` for each integer that a number cannot hold. Node 20 gives a reviver no source text. */
export function parseJsonExactly(text: string): unknown {
  const plain: unknown = JSON.parse(text);
  if (!/\d{16}/.test(text)) return plain;
  // The reviver recurses, where JSON.parse alone does not.
  if (isTooDeep(text)) throw new ResponseTooLargeError(`the JSON ${TOO_DEEP}`);
  const marker = newMarker();
  let marked = '';
  let copied = 0;
  scan(text, /"|-?\d[\d.eE+-]*/g, (token, at) => {
    if (!/^-?\d+$/.test(token) || Number.isSafeInteger(Number(token))) return;
    marked += `${text.slice(copied, at)}"${marker}${token}"`;
    copied = at + token.length;
  });
  return JSON.parse(marked + text.slice(copied), (_, item: unknown) =>
    typeof item === 'string' && item.startsWith(marker) ? BigInt(item.slice(marker.length)) : item,
  );
}

function isTooDeep(text: string): boolean {
  let depth = 0;
  let deepest = 0;
  scan(text, /["[\]{}]/g, (token) => {
    depth += token === '[' || token === '{' ? 1 : -1;
    deepest = Math.max(deepest, depth);
  });
  return deepest > LIMITS.documentDepth;
}

/** Visits the matches of `tokens` that lie outside the strings of valid JSON. `tokens` must also match `"`. */
function scan(text: string, tokens: RegExp, visit: (token: string, at: number) => void): void {
  for (let match = tokens.exec(text); match; match = tokens.exec(text)) {
    if (match[0] !== '"') {
      visit(match[0], match.index);
      continue;
    }
    let end = tokens.lastIndex;
    while (text[end] !== '"') end += text[end] === '\\' ? 2 : 1;
    tokens.lastIndex = end + 1;
  }
}

function newMarker(): string {
  return `${crypto.randomUUID()}:`;
}
