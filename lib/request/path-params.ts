// `pathParams`: fills `{name}` in a URL's path, before the URL is parsed.
import { InvalidRequestError } from '../model/errors';
import { percentDecode, type Target } from '../model/url';
import { isScalar, kindOf, plainOf } from '../runtime/type-checks';
import { parseBaseUrl, resolveUrl } from './build-url';
import { mergeByKey } from './options/merge';
import type { AnyOptions } from './options/options';

// As the URL parser reads them: after http: any number of slashes, of either kind, leads to the host.
const PARTS = /^(\s*(?:https?:|[^/\\?#:]*:(?=\/\/))[/\\]*[^/\\?#]*)?([^?#]*)(.*)$/is;
const PLACEHOLDER = /\{([^{}/]+)\}/g;
// A `URL` has escaped its braces already.
const ESCAPED_PLACEHOLDER = /%7B((?:(?!%7[BD])[^/])+)%7D/gi;

/** As `resolveUrl`, with the placeholders of the URL and of `baseUrl` filled. */
export function resolveWithPathParams(
  url: string | URL,
  baseUrl: string | URL | undefined,
  session: AnyOptions,
  call: AnyOptions,
): Target {
  const values = new Map(Object.entries(mergeByKey(session.pathParams, call.pathParams) ?? {}));
  if (baseUrl === undefined) return resolveUrl(fill(url, values), undefined);
  // An absolute URL does not use the path of `baseUrl`, and needs no values for it.
  const base = /^\s*https?:\/\//i.test(String(url)) ? baseUrl : fill(baseUrl, values);
  return resolveUrl(fill(url, values), parseBaseUrl(base));
}

function fill(url: string | URL, values: ReadonlyMap<string, unknown>): string {
  const [, origin = '', path = '', rest = ''] = PARTS.exec(String(url))!;
  // The session's credentials were scoped by the origin as it is written.
  const early = /\{([^{}]+)\}/.exec(origin.replace(/\/.*@/s, ''))?.[1];
  if (early)
    throw new InvalidRequestError(`pathParams fills only the path, and {${early}} is in the URL's host or scheme`);
  const routerStyle = path.split('/').find((segment) => segment.startsWith(':') && values.has(segment.slice(1)));
  if (routerStyle)
    throw new InvalidRequestError(`pathParams does not fill ${routerStyle}. Write {${routerStyle.slice(1)}}`);
  const valueOf = (name: string): string => segmentOf(name, plainOf(values.get(name)));
  const filled =
    typeof url === 'string'
      ? path.replace(PLACEHOLDER, (_, name: string) => valueOf(name))
      : path.replace(ESCAPED_PLACEHOLDER, (_, name: string) => valueOf(percentDecode(name).toString()));
  return origin + filled + rest;
}

// A value may be a secret, so the errors give only its name.
function segmentOf(name: string, value: unknown): string {
  const refuse = (why: string): Error => new InvalidRequestError(`pathParams.${name} ${why}`);
  if (value === undefined) throw refuse(`is missing, and the URL's path has {${name}}`);
  if (!isScalar(value) || (typeof value === 'number' && !Number.isFinite(value))) {
    throw refuse(`must be text or a number, not ${kindOf(value)}`);
  }
  const text = String(value);
  if (text === '') throw refuse('is empty, which would name another path');
  // Escaping them would not help: URL parsers take %2E for a dot.
  if (text === '.' || text === '..') throw refuse('is "." or "..", which would name another path');
  try {
    return encodeURIComponent(text);
  } catch {
    throw refuse('holds half of a surrogate pair, which UTF-8 cannot carry');
  }
}
