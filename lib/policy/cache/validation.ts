// Conditional requests: those we send, and those that callers send us (RFC 9111 §4.3, RFC 9110 §13). Pure functions.
import { splitField } from '../../formats/header-fields';
import type { HeaderMap } from '../../model/header-map';
import type { PreparedRequest } from '../../request/prepared-request';
import { hasValidator, type Entry } from './entry';
import { dateIn } from './freshness';

/** Whether the caller is validating a copy of its own, so that a 304 is meant for it. */
export function isConditional(request: HeaderMap): boolean {
  return request.has('If-None-Match') || request.has('If-Modified-Since');
}

/** Only the origin may evaluate these (§4.3.2). */
export function hasOriginConditions(request: HeaderMap): boolean {
  return request.has('If-Match') || request.has('If-Unmodified-Since');
}

/** The request that asks whether the entry is still good (§4.3.1), if there is one. */
export function withValidators(request: PreparedRequest, { headers }: Entry): PreparedRequest | undefined {
  if (isConditional(request.headers) || !hasValidator(headers)) return undefined;
  const copy = request.clone();
  copy.headers.set('If-None-Match', headers.getAll('ETag')[0]);
  copy.headers.set('If-Modified-Since', headers.getAll('Last-Modified')[0]);
  return copy;
}

/** A plain request for all that the entry holds, whatever part or condition the caller asked for. */
export function wholeRequest(request: PreparedRequest, { method }: Entry): PreparedRequest {
  const copy = request.clone();
  copy.method = method;
  for (const name of ['Range', 'If-Range', 'If-None-Match', 'If-Modified-Since']) copy.headers.delete(name);
  return copy;
}

/**
 * Whether a 304 is about the entry (§4.3.4). One that names no validator can only be about the one it was asked
 * about: the entry's if `isOurs`, and otherwise the caller's.
 */
export function confirms(notModified: HeaderMap, { headers }: Entry, isOurs: boolean): boolean {
  const tag = notModified.get('ETag');
  // Weakly, since nginx weakens the tag of a body that it compresses, and not that of its 304.
  if (tag !== undefined && headers.has('ETag')) return isWeakMatch(tag, headers.get('ETag')!);
  if (!isOurs) return notModified.has('Last-Modified') && agreeOn('Last-Modified', notModified, headers);
  return headers.has('ETag') || agreeOn('Last-Modified', notModified, headers);
}

/** Whether a 200 to a HEAD describes the stored body (§4.3.5). */
export function describes(head: HeaderMap, { statusCode, headers, body }: Entry): boolean {
  const length = head.get('Content-Length');
  if (statusCode !== 200 || (length !== undefined && Number(length) !== body.length)) return false;
  return agreeOn('ETag', head, headers) && agreeOn('Last-Modified', head, headers);
}

/** Whether the caller's own conditions call for a 304 (§4.3.2). */
export function isNotModified(request: HeaderMap, { statusCode, headers, receivedAt }: Entry): boolean {
  if (statusCode !== 200) return false;
  const tags = request.get('If-None-Match');
  if (tags !== undefined) {
    const stored = headers.get('ETag');
    return tags === '*' || (stored !== undefined && splitField(tags, ',').some((tag) => isWeakMatch(tag, stored)));
  }
  if (!request.has('If-Modified-Since')) return false;
  const since = dateIn(request, 'If-Modified-Since', receivedAt);
  const modified = dateIn(headers, 'Last-Modified', receivedAt) ?? dateIn(headers, 'Date', receivedAt) ?? receivedAt;
  return since !== undefined && modified <= since;
}

/** Whether `If-Range` names the entry by a strong validator (RFC 9110 §13.1.5, §8.8.2.2). */
export function matchesIfRange(validator: string, { headers, receivedAt }: Entry): boolean {
  if (validator.startsWith('"')) return validator === headers.get('ETag');
  if (validator !== headers.get('Last-Modified')) return false;
  const modified = dateIn(headers, 'Last-Modified', receivedAt) ?? Infinity;
  return (dateIn(headers, 'Date', receivedAt) ?? -Infinity) - modified >= 1000;
}

function agreeOn(name: string, received: HeaderMap, stored: HeaderMap): boolean {
  return !received.has(name) || received.get(name) === stored.get(name);
}

function isWeakMatch(a: string, b: string): boolean {
  return a.replace(/^W\//, '') === b.replace(/^W\//, '');
}
