import { parseCacheControl, parseFieldNames, type CacheControl } from '../../formats/cache-control';
import type { HeaderMap } from '../../model/header-map';

/** A stored response without its body. Times are milliseconds. */
export interface EntryHead {
  /** Of the request that it answered. */
  readonly method: string;
  readonly statusCode: number;
  readonly statusText: string;
  readonly httpVersion: string;
  readonly headers: HeaderMap;
  /** Whether it came with a `Set-Cookie`, which is never stored. */
  readonly setsCookie: boolean;
  /** Since 1970. */
  readonly receivedAt: number;
  /** How old it was when it came. */
  readonly initialAge: number;
  /** The age at which it becomes stale. */
  readonly lifetime: number;
}

export interface Entry extends EntryHead {
  /** As it came, before decompression. */
  readonly body: Buffer;
}

export function cacheControlOf(headers: HeaderMap): CacheControl {
  return parseCacheControl(headers.getAll('Cache-Control'));
}

/** The request headers that select this response, in a fixed order. */
export function varyOf(headers: HeaderMap): string[] {
  return [...new Set(headers.getAll('Vary').flatMap(parseFieldNames))].sort();
}

export function hasValidator(headers: HeaderMap): boolean {
  return headers.has('ETag') || headers.has('Last-Modified');
}
