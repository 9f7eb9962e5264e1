// A `Proxy-Authorization` header that the caller set is for a proxy, and must not reach an origin (RFC 9110 §11.7.2).
import { Agent } from 'node:http';
import { withoutBrackets, type Target } from '../../model/url';
import type { Proxies } from '../../request/options/option-types';
import type { PreparedRequest } from '../../request/prepared-request';
import type { Hop } from '../adapter';
import { configuredProxies } from './choose-proxy';
import { portOf } from './proxy-url';

/** The common proxy agents have a `proxy`, which for SOCKS has a `type`. From Node 24, its own may have `proxyEnv`. */
type AnyAgent = Agent & { proxy?: { type?: unknown }; options?: { proxyEnv?: unknown } };

/**
 * Whether this hop goes to no proxy that reads HTTP, though the caller has proxies or has turned them off. With no
 * word of proxies anywhere, the header can only be meant for the peer, which may be a proxy unknown to us.
 */
export function bypassesProxy(target: Target, hop: Hop, layers: readonly (Proxies | false)[]): boolean {
  if (hop.proxy) return hop.proxy.protocol.startsWith('socks');
  if (hop.socketPath !== undefined) return false;
  const agent: AnyAgent | undefined = target.secure ? hop.agent?.https : hop.agent?.http;
  if (agent?.proxy) return target.secure || agent.proxy.type !== undefined;
  if (agent && !target.secure && mayForward(agent)) return false;
  const proxies = configuredProxies(layers, hop.trustEnv);
  if (proxies.length === 0) return layers.length > 0;
  return !proxies.some(
    (url) => url && withoutBrackets(url.hostname) === target.hostname && portOf(url) === target.port,
  );
}

function mayForward({ constructor, options }: AnyAgent): boolean {
  return constructor !== Agent || Boolean(options?.proxyEnv);
}

export function withoutProxyAuthorization(request: PreparedRequest): PreparedRequest {
  const copy = request.with(request.target, request.body);
  copy.headers.delete('Proxy-Authorization');
  return copy;
}
