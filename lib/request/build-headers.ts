import { HeaderMap } from '../model/header-map';
import { hostProcess } from '../runtime/host';
import { checkedDefault, defaults } from './options/defaults';
import type { AnyOptions } from './options/options';

// zstd came with Node 22.15 and 23.8. Asking the version saves loading zlib before it is needed.
const [major = 0, minor = 0] = hostProcess.versions.node.split('.').map(Number);
const HAS_ZSTD = major > 23 || (major === 23 && minor >= 8) || (major === 22 && minor >= 15);
const ACCEPT_ENCODING = HAS_ZSTD ? 'gzip, deflate, br, zstd' : 'gzip, deflate, br';
const AJAX = 'XMLHttpRequest';

let checkedUserAgent = defaults.userAgent;

export function defaultHeaders(): HeaderMap {
  const { userAgent } = defaults;
  if (userAgent !== checkedUserAgent) {
    new HeaderMap().set('User-Agent', checkedDefault('userAgent'));
    checkedUserAgent = userAgent;
  }
  return HeaderMap.adopt(['User-Agent', userAgent, 'Accept', '*/*', 'Accept-Encoding', ACCEPT_ENCODING]);
}

/**
 * Lays one layer's header options over `headers`. Within a layer, a named option beats the same name in `headers`.
 * Returns the names, in lower case, that the layer's `headers` speaks of.
 */
export function applyHeaderOptions(headers: HeaderMap, options: AnyOptions): ReadonlySet<string> | undefined {
  const { disableCompression, userAgent, host, isAjax } = options;
  // A `false` undoes only what the layer below did with `true`.
  if (disableCompression) headers.set('Accept-Encoding', 'identity');
  else if (disableCompression === false && headers.get('Accept-Encoding') === 'identity' && !headers.has('Range'))
    headers.set('Accept-Encoding', ACCEPT_ENCODING);
  if (isAjax === false && headers.get('X-Requested-With') === AJAX) headers.delete('X-Requested-With');

  const named = options.headers === undefined ? undefined : headers.update(options.headers);
  // A range of a compressed body cannot be inflated (Fetch, "HTTP-network-or-cache fetch").
  if (named?.has('range') && headers.has('Range') && headers.get('Accept-Encoding') === ACCEPT_ENCODING)
    headers.set('Accept-Encoding', 'identity');
  if (userAgent !== undefined) headers.set('User-Agent', userAgent);
  if (host !== undefined) headers.set('Host', /^[\x21-\x7e]*$/.test(host) ? host : new URL(`http://${host}`).host);
  if (isAjax) headers.set('X-Requested-With', AJAX);
  return named;
}
