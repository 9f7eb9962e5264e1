// Which compression a response's headers name.
import { ResponseTooLargeError } from '../../model/errors';
import type { HeaderMap } from '../../model/header-map';
import { LIMITS } from '../../model/limits';

export type Coding = 'gzip' | 'deflate' | 'br' | 'zstd';

const NONE: readonly Coding[] = [];
const GZIP: readonly Coding[] = ['gzip'];

/** Compression that is part of the content, outermost first. */
export function contentCodingsOf(headers: HeaderMap): readonly Coding[] {
  const list = headers.get('Content-Encoding');
  return list === undefined ? NONE : list === 'gzip' ? GZIP : codingsIn(list);
}

/** Compression added for one connection, outermost first. It is no part of the content (RFC 9112 §6.1). */
export function transferCodingsOf(headers: HeaderMap): readonly Coding[] {
  const list = headers.get('Transfer-Encoding');
  return list === undefined || list === 'chunked' ? NONE : codingsIn(list);
}

export function checkCodingCount(count: number): void {
  if (count > LIMITS.codings)
    throw new ResponseTooLargeError(`the body is compressed ${count} times over; the limit is ${LIMITS.codings}`);
}

/** Labels that name no compression (`identity`, `UTF-8`) are ignored. */
function codingsIn(list: string): Coding[] {
  const labels = list.toLowerCase().split(',');
  const names = labels.map((label) => label.trim().replace(/^x-gzip$/, 'gzip'));
  return names.filter((name): name is Coding => /^(?:gzip|deflate|br|zstd)$/.test(name)).reverse();
}
