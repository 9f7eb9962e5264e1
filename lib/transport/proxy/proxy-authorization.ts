// A `Proxy-Authorization` header that the caller set is for a proxy, and must not reach an origin (RFC 9110 §11.7.2).
import { withoutBrackets, type Target } from '../../model/url';
import type { Proxies } from '../../request/options/option-types';
import type { PreparedRequest } from '../../request/prepared-request';
import type { Hop } from '../adapter';
import { configuredProxies } from './choose-proxy';
import { portOf } from './proxy-url';

/**
 * Whether the caller has proxies, and this hop goes to none that reads HTTP. With no proxy set anywhere, or with an
 * agent or a socket of the caller's, the header can only be meant for the peer, which may be a proxy unknown to us.
 */
export function bypassesProxy(target: Target, hop: Hop, layers: readonly (Proxies | false)[]): boolean {
  if (hop.proxy) return hop.proxy.protocol.startsWith('socks');
  if (hop.socketPath !== undefined) return false;
  const agent = target.secure ? hop.agent?.https : hop.agent?.http;
  // The common proxy agents have a `proxy`, and send an https request through a tunnel that it cannot read.
  if (agent) return target.secure && Boolean((agent as { proxy?: unknown }).proxy);
  const proxies = configuredProxies(layers, hop.trustEnv);
  if (proxies.length === 0) return false;
  return !proxies.some(
    (url) => url && withoutBrackets(url.hostname) === target.hostname && portOf(url) === target.port,
  );
}

export function withoutProxyAuthorization(request: PreparedRequest): PreparedRequest {
  const copy = request.with(request.target, request.body);
  copy.headers.delete('Proxy-Authorization');
  return copy;
}
