// HTTP proxies: plain requests are forwarded, and TLS goes through a tunnel.
import { EventEmitter } from 'node:events';
import type { ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import { ProxyError } from '../../model/errors';
import type { Target } from '../../model/url';
import { lazy } from '../../runtime/lazy';
import type { Attempt } from '../attempt';
import { timeLookup } from '../connect/open-socket';
import type { ProxyRoute, Route } from '../connect/route';
import { tcpOptions, tlsOptions } from '../connect/socket-options';
import { mendTunnelAnswer, withSocketOf } from './tunnel-answer';

// The agents are given no credentials of their own to decode: they throw on a bare "%".
function headersFor({ authorization }: ProxyRoute): Record<string, string> {
  return authorization === undefined ? {} : { 'Proxy-Authorization': authorization };
}

/** Makes the function that addresses each request to a forwarding proxy. */
export function forwarder(proxy: ProxyRoute, { keepAlive, port }: Route): (request: ClientRequest, to: Target) => void {
  const { HttpProxyAgent } = lazy.httpProxy();
  const agent = new HttpProxyAgent(proxy.href, { headers: headersFor(proxy), keepAlive: keepAlive !== false });
  return (request, { origin, path }) => {
    request.path = '/';
    agent.setRequestProps(request as Parameters<typeof agent.setRequestProps>[0], { secureEndpoint: false, port });
    // Left to resolve the path itself, the agent would take "//other/" for a host.
    request.path = origin + path;
  };
}

/**
 * Only the CONNECT exchange is left to the agent. Used as an agent, it cannot be aborted, passes a refusal off as the
 * origin's answer, and checks an IP address's certificate against "localhost".
 */
export async function openTunnel(proxy: ProxyRoute, route: Route, attempt: Attempt): Promise<Socket> {
  const controller = new AbortController();
  const stopListening = attempt.listen(() => controller.abort());
  const agent = new (lazy.httpsProxy().HttpsProxyAgent)(proxy.href, {
    ...tcpOptions(route),
    ...(proxy.tls && tlsOptions(proxy.tls)),
    headers: headersFor(proxy),
    signal: controller.signal,
    keepAlive: true,
  });
  let statusCode = 0;
  const request = new EventEmitter().once(
    'proxyConnect',
    (answer: { statusCode: number }) => ({ statusCode } = answer),
  );
  const destination = { host: route.hostname, port: route.port, secureEndpoint: false } as const;
  const [connecting, opening] = withSocketOf(() => agent.connect(request as ClientRequest, destination));
  if (opening) {
    timeLookup(opening, attempt);
    mendTunnelAnswer(opening);
  }
  const socket = await connecting.finally(stopListening);
  socket.on('error', () => {});
  if (statusCode === 200) return socket;
  socket.destroy();
  if (!statusCode) throw new Error('its answer is not HTTP');
  const advice = statusCode === 407 ? '. Check the user and password in its URL' : '';
  throw new ProxyError(`the proxy ${proxy.href} refused the tunnel with status ${statusCode}${advice}`, { statusCode });
}
