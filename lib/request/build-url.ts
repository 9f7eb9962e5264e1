import { InvalidRequestError } from '../model/errors';
import { isUrl } from '../model/rules';
import { parseUrl, type Target } from '../model/url';
import { kindOf } from '../runtime/type-checks';
import type { AnyOptions } from './options/options';
import { mergeQuery } from './params';

const ABSOLUTE = /^[a-z][a-z\d+.-]*:\/\//i;

/** Parses the caller's URL, under `base` if it is relative. */
export function resolveUrl(url: unknown, base: Target | undefined): Target {
  if (!isUrl(url)) throw new InvalidRequestError(`the URL must be a string or a URL, not ${kindOf(url)}`);
  const text = String(url).trim();
  // The URL parser would drop these silently.
  if (/[\t\r\n]/.test(text)) throw new InvalidRequestError('the URL holds a tab or a line break. Percent-encode it');
  if (!base) return parseUrl(text);
  if (ABSOLUTE.test(text)) {
    const named = parseUrl(text);
    return base.userInfo && !named.userInfo && named.origin === base.origin
      ? { ...named, userInfo: base.userInfo }
      : named;
  }
  // Joined as text, so that neither "/users" nor "//host" can leave the base.
  const prefix = text === '' || /^[?#]/.test(text) ? base.pathname : `${base.pathname.replace(/(?<!\/)\/+$/, '')}/`;
  const target = parseUrl(base.origin + prefix + text.replace(/^[/\\]+/, ''));
  const query = queryOf(base) ? mergeQuery(queryOf(base), queryOf(target), 'the URL') : undefined;
  return { ...(query === undefined ? target : withQuery(target, query)), userInfo: base.userInfo };
}

let lastBase: { text: string; target: Target } | undefined;

export function parseBaseUrl(baseUrl: string | URL): Target {
  const text = String(baseUrl);
  try {
    if (lastBase?.text !== text) lastBase = { text, target: resolveUrl(text, undefined) };
    return lastBase.target;
  } catch {
    throw new InvalidRequestError('baseUrl must be a valid URL that starts with http:// or https://');
  }
}

/** Applies the session's `params`, the call's, then `data` where the method has no body for it. */
export function addParams(target: Target, method: string, session: AnyOptions, call: AnyOptions): Target {
  const data = call.body === undefined && isQueryOnly(method) ? call.data : undefined;
  if (session.params === undefined && call.params === undefined && data === undefined) return target;
  const format = call.arrayFormat ?? session.arrayFormat;
  let query = queryOf(target);
  if (session.params !== undefined) query = mergeQuery(query, session.params, 'params', format);
  if (call.params !== undefined) query = mergeQuery(query, call.params, 'params', format);
  if (data !== undefined) query = mergeQuery(query, data, 'data', format);
  return withQuery(target, query);
}

export function isQueryOnly(method: string): boolean {
  return method === 'GET' || method === 'HEAD';
}

export function queryOf({ path, pathname }: Target): string {
  return path.slice(pathname.length + 1);
}

export function withQuery(target: Target, query: string): Target {
  if (query === queryOf(target)) return target;
  const path = query ? `${target.pathname}?${query}` : target.pathname;
  return { ...target, path, href: target.origin + path + target.hash };
}
