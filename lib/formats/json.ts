import { InvalidRequestError, messageOf, ResponseTooLargeError } from '../model/errors';
import { LIMITS } from '../model/limits';
import { hostProcess } from '../runtime/host';
import { lazy } from '../runtime/lazy';
import { isBytes, isObject, kindOf, tagOf } from '../runtime/type-checks';

const TOO_DEEP = `nests deeper than ${LIMITS.documentDepth} levels`;
// JSON.stringify would turn these into `{}`.
const NOT_JSON = /^(?:Map|Set|Promise|Blob|File|FormData|URLSearchParams|ReadableStream|(?:Async)?Generator)$/;

let hasWarned = false;

/** `JSON.stringify`, with every digit of a `bigint`. */
export function stringifyJson(value: unknown): string {
  let text: string | undefined;
  try {
    if (!NOT_JSON.test(tagOf(value)) || 'toJSON' in (value as object)) text = stringifyExactly(value);
  } catch (cause) {
    const why = tagOf(cause) === 'Error' && /call stack/.test(messageOf(cause)) ? `it ${TOO_DEEP}` : messageOf(cause);
    throw new InvalidRequestError(`json cannot be serialised: ${why}`, { cause });
  }
  if (text === undefined) throw new InvalidRequestError(`json cannot be ${kindOf(value)}`);
  if (isDeeperThan(LIMITS.documentDepth, text)) throw new InvalidRequestError(`json ${TOO_DEEP}`);
  if (!hasWarned && text.includes('{}')) warnOfLostValue(value, []);
  return text;
}

/** Only a warning: a model's Map may be its own cache, and never meant to be sent. `path` leads to `value`. */
function warnOfLostValue(value: unknown, path: (string | number)[]): void {
  if (hasWarned || !isObject(value) || typeof value.toJSON === 'function' || isBytes(value)) return;
  const keys = Array.isArray(value) ? value.keys() : Object.keys(value);
  if (Array.isArray(keys) && keys.length === 0 && NOT_JSON.test(tagOf(value)) && value.size !== 0) {
    const where = path.map((key) => (typeof key === 'number' ? `[${key}]` : `.${key}`)).join('');
    const advice = { Map: '. Use Object.fromEntries(map)', Set: '. Use [...set]' }[tagOf(value)] ?? '';
    hasWarned = true;
    hostProcess.emitWarning(`json${where} is ${kindOf(value)}, which is sent as {}${advice}`, {
      code: 'GREQUESTS_JSON',
    });
  }
  for (const key of keys) {
    path.push(key);
    warnOfLostValue(value[key], path);
    path.pop();
  }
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

/** `JSON.parse`, within the limit on nesting: each level costs some thirty times its two characters. */
export function parseJson(text: string): unknown {
  if (goesLongUnclosed(text)) refuseDeeperThan(LIMITS.jsonDepth, text);
  return JSON.parse(text);
}

/**
 * True of any text that opens `jsonDepth` levels before it closes one. An ordinary body closes something every few
 * characters, so this reads almost none of it.
 */
function goesLongUnclosed(text: string): boolean {
  const step = LIMITS.jsonDepth / 2;
  for (let end = step; end <= text.length; end += step) {
    const stretch = text.slice(end - step, end);
    if (!stretch.includes('}') && !stretch.includes(']')) return true;
  }
  return false;
}

/** `JSON.parse`, with a `bigint` for each integer that a number cannot hold. Node 20 gives a reviver no source text. */
export function parseJsonExactly(text: string): unknown {
  if (!/\d{16}/.test(text)) return parseJson(text);
  // The reviver recurses, where JSON.parse alone does not.
  refuseDeeperThan(LIMITS.documentDepth, text);
  // Quoting the integers could make malformed text valid.
  JSON.parse(text);
  const marker = newMarker();
  let marked = '';
  let copied = 0;
  const tokens = /"|-?\d[\d.eE+-]*/g;
  for (let match = tokens.exec(text); match; match = tokens.exec(text)) {
    const [token] = match;
    if (token === '"') tokens.lastIndex = endOfString(text, match.index)!;
    else if (/^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token))) {
      if (token.replace('-', '').length > LIMITS.bigintDigits) {
        throw new ResponseTooLargeError(`the JSON has an integer of over ${LIMITS.bigintDigits} digits`);
      }
      marked += `${text.slice(copied, match.index)}"${marker}${token}"`;
      copied = tokens.lastIndex;
    }
  }
  return JSON.parse(marked + text.slice(copied), (_, item: unknown) =>
    typeof item === 'string' && item.startsWith(marker) ? BigInt(item.slice(marker.length)) : item,
  );
}

function refuseDeeperThan(limit: number, text: string): void {
  if (isDeeperThan(limit, text)) throw new ResponseTooLargeError(`the JSON nests deeper than ${limit} levels`);
}

/** It first counts brackets, which is far quicker than reading strings. */
function isDeeperThan(limit: number, text: string): boolean {
  // Shorter text that is too deep is also malformed, and cheap to parse.
  if (text.length <= 2 * limit) return false;
  if (countUpTo(limit, text, '[') + countUpTo(limit, text, '{') <= limit) return false;
  let depth = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === 0x22) at = endOfString(text, at)! - 1;
    else if (code === 0x5d || code === 0x7d) depth--;
    else if ((code === 0x5b || code === 0x7b) && ++depth > limit) return true;
  }
  return false;
}

function countUpTo(limit: number, text: string, char: string): number {
  let count = 0;
  for (let at = text.indexOf(char); at >= 0 && count <= limit; at = text.indexOf(char, at + 1)) count++;
  return count;
}

/** The index after the quoted string that opens at `start`, if it closes. */
export function endOfString(text: string, start: number): number | undefined {
  for (let quote = text.indexOf('"', start + 1); quote >= 0; quote = text.indexOf('"', quote + 1)) {
    let escapes = 0;
    while (text.charCodeAt(quote - escapes - 1) === 0x5c) escapes++;
    if (escapes % 2 === 0) return quote + 1;
  }
  return undefined;
}

function newMarker(): string {
  return `${lazy.crypto().randomUUID()}:`;
}
