// When two requests are the same for a replay. What differs between clients and runs is left out: the order of
// parameters and JSON keys, escaping, white space, and a multipart boundary.
import { parseContentType } from '../../../formats/content-type';
import { parseJsonExactly } from '../../../formats/json';
import { percentDecode, type Target } from '../../../model/url';
import { lazy } from '../../../runtime/lazy';
import { isRecord } from '../../../runtime/type-checks';
import { strictPath } from '../format';
import { boundaryOf, parameterOf, splitParts } from '../multipart';
import type { Redactor } from '../redactor';

export function urlKey({ origin, path }: Target, redactor: Redactor | undefined): string {
  const [, pathname = '', query = ''] = /^([^?]*)\??(.*)$/s.exec(redactor?.url(path) ?? path)!;
  return `${origin}${strictPath(pathname).replace(/%[\da-f]{2}/gi, (escape) => escape.toUpperCase())} ${formKey(query)}`;
}

/** With `withoutFiles`, uploaded files count by their names alone, which is all that Chrome and Safari keep. */
export function bodyKey(bytes: Buffer, header: string | undefined, { withoutFiles = false } = {}): string {
  if (bytes.length === 0) return '';
  const contentType = parseContentType(header);
  const boundary = boundaryOf(contentType);
  const hash = lazy.crypto().createHash('sha256');
  if (boundary === undefined) {
    const isForm = contentType?.type.endsWith('urlencoded');
    return hash.update(jsonKey(bytes) ?? (isForm ? formKey(bytes.toString()) : bytes)).digest('hex');
  }
  const parts = splitParts(bytes, boundary).slice(1);
  // A body with some other boundary has no parts, and must not equal every other such body.
  if (parts.length === 0) hash.update(bytes);
  for (const part of parts) {
    const fileName = parameterOf(part, 'filename');
    const contents = withoutFiles && fileName !== undefined ? '' : part.contents;
    hash.update(JSON.stringify([parameterOf(part, 'name'), fileName, contents.length])).update(contents, 'latin1');
  }
  return hash.digest('hex');
}

/** The values of one name keep their order. */
function formKey(form: string): string {
  const unescape = (text: string): string => percentDecode(text.replaceAll('+', ' ')).toString('latin1');
  const pairs = form
    .split('&')
    .filter(Boolean)
    .map((pair) => /^([^=]*)=?(.*)$/s.exec(pair)!.slice(1).map(unescape));
  return JSON.stringify(pairs.sort(byName));
}

function jsonKey(bytes: Buffer): string | undefined {
  if (!/^\s*[[{]/.test(bytes.toString('latin1', 0, 100))) return undefined;
  const sorted = (_: string, value: unknown): unknown =>
    isRecord(value)
      ? Object.fromEntries(Object.entries(value).sort(byName))
      : typeof value === 'bigint'
        ? [`${value}n`]
        : value;
  try {
    return JSON.stringify(parseJsonExactly(bytes.toString()), sorted);
  } catch {
    return undefined;
  }
}

function byName([a]: readonly unknown[], [b]: readonly unknown[]): number {
  return a === b ? 0 : String(a) < String(b) ? -1 : 1;
}
