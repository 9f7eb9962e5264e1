import { HeaderMap } from '../header-map';
import { defaults } from './defaults';
import type { AnyOptions } from './options';

// zstd came with Node 22.15 and 23.8. Asking the version saves loading zlib before it is needed.
const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
const HAS_ZSTD = major > 23 || (major === 23 && minor >= 8) || (major === 22 && minor >= 15);
const ACCEPT_ENCODING = HAS_ZSTD ? 'gzip, deflate, br, zstd' : 'gzip, deflate, br';

let checkedUserAgent: string | undefined;

export function defaultHeaders(): HeaderMap {
  const { userAgent } = defaults;
  if (userAgent !== checkedUserAgent) {
    new HeaderMap().set('User-Agent', userAgent);
    checkedUserAgent = userAgent;
  }
  return HeaderMap.adopt(['User-Agent', userAgent, 'Accept', '*/*', 'Accept-Encoding', ACCEPT_ENCODING]);
}

/**
 * Lays one layer's header options over `headers`. Within a layer, a named option beats the same name in `headers`.
 * Returns whether the layer speaks of `Content-Type`.
 */
export function applyHeaderOptions(headers: HeaderMap, options: AnyOptions): boolean {
  const { disableCompression, userAgent, host, isAjax } = options;
  if (disableCompression !== undefined)
    headers.set('Accept-Encoding', disableCompression ? 'identity' : ACCEPT_ENCODING);
  const named = options.headers === undefined ? undefined : headers.update(options.headers);
  // A range of a compressed body cannot be inflated (Fetch, "HTTP-network-or-cache fetch").
  if (named?.has('range') && headers.get('Accept-Encoding') === ACCEPT_ENCODING)
    headers.set('Accept-Encoding', 'identity');
  if (userAgent !== undefined) headers.set('User-Agent', userAgent);
  if (host !== undefined) headers.set('Host', /^[\x21-\x7e]*$/.test(host) ? host : new URL(`http://${host}`).host);
  if (isAjax !== undefined) headers.set('X-Requested-With', isAjax ? 'XMLHttpRequest' : null);
  return named?.has('content-type') ?? false;
}
