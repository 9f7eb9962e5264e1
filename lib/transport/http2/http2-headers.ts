import type { OutgoingHttpHeaders } from 'node:http2';
import { trimBlanks } from '../../formats/cookie-pairs';
import { HeaderMap } from '../../model/header-map';
import { LIMITS } from '../../model/limits';
import type { PreparedRequest } from '../../request/prepared-request';

// RFC 9113 §8.2.2.
const HTTP1_ONLY = new Set([
  'connection',
  'host',
  'http2-settings',
  'keep-alive',
  'proxy-connection',
  'transfer-encoding',
  'upgrade',
]);

export function requestHeadersOf({ method, target, headers }: PreparedRequest): OutgoingHttpHeaders {
  const { lines } = headers;
  const fields = {
    ':method': method,
    ':scheme': 'https',
    ':authority': headers.get('Host') ?? target.host,
    ':path': target.path,
  } as OutgoingHttpHeaders;
  for (let at = 0; at < lines.length; at += 2) {
    const name = lines[at]!.toLowerCase();
    const value = lines[at + 1]!;
    if (HTTP1_ONLY.has(name) || (name === 'te' && value !== 'trailers')) continue;
    // On a plain object, that name would set the prototype.
    if (name === '__proto__') Object.setPrototypeOf(fields, null);
    fields[name] = Object.hasOwn(fields, name) && name !== 'te' ? repeated(name, headers.getAll(name)) : value;
  }
  return fields;
}

/** Node refuses repeats of the standard names that take one value. */
function repeated(name: string, values: string[]): string | string[] {
  return /^x-(?!content-type-options$)/.test(name) ? values : values.join(name === 'cookie' ? '; ' : ', ');
}

/** `undefined` if they are over the limit. Node's own misses a connection's first stream, and looks like a reset. */
export function responseHeadersOf(raw: readonly string[]): HeaderMap | undefined {
  const lines: string[] = [];
  let size = 0;
  for (let at = 0; at < raw.length; at += 2) {
    const name = raw[at]!;
    const value = raw[at + 1]!;
    size += name.length + value.length;
    if (!name.startsWith(':')) lines.push(name, trimBlanks(value));
  }
  return size > LIMITS.headerBytes ? undefined : HeaderMap.adopt(lines);
}
