// HTTP proxies: plain requests are forwarded, and TLS goes through a tunnel.
import { EventEmitter } from 'node:events';
import type { ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import { ProxyError } from '../../model/errors';
import type { Target } from '../../model/url';
import { untilAborted } from '../../runtime/cancellation';
import { lazy } from '../../runtime/lazy';
import type { Attempt } from '../attempt';
import type { ProxyRoute, Route } from '../connect/route';
import { refusesCredentials } from '../network-errors';
import { NOWHERE, withRelaySocket } from '../node-internals/relay-socket';
import { ConnectStream } from './connect-stream';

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
export async function openTunnel(socket: Socket, proxy: ProxyRoute, route: Route, attempt: Attempt): Promise<void> {
  const { userAgent } = proxy;
  const { HttpsProxyAgent } = lazy.httpsProxy();
  const headers = { ...headersFor(proxy), ...(userAgent && { 'User-Agent': userAgent }) };
  let statusCode = 0;
  const request = new EventEmitter().once(
    'proxyConnect',
    (answer: { statusCode: number }) => ({ statusCode } = answer),
  );
  const destination = { host: route.hostname, port: route.port, secureEndpoint: false } as const;
  const exchange = new ConnectStream(socket);
  const connecting = withRelaySocket(exchange, (options) => {
    const agent = new HttpsProxyAgent(`http://${NOWHERE}`, { ...options, headers, keepAlive: true });
    return agent.connect(request as ClientRequest, destination);
  });
  await untilAborted(connecting, attempt).finally(() => exchange.destroy());
  if (statusCode === 200) return;
  const advice = refusesCredentials(statusCode) ? `. ${credentialAdvice(proxy, exchange.challenges)}` : '';
  throw new ProxyError(`the proxy ${proxy.href} refused the tunnel with status ${statusCode}${advice}`, { statusCode });
}

function credentialAdvice({ isHandSet, authorization }: ProxyRoute, challenges: string): string {
  if (isHandSet) return 'Check the Proxy-Authorization header';
  if (challenges && !/(?:^|,)\s*Basic\b/i.test(challenges)) {
    const scheme = /^[\w-]{0,40}/.exec(challenges)![0];
    return `It asks for ${scheme}, and a user and password in its URL are sent only as Basic. Set Proxy-Authorization, or use an agent that speaks ${scheme}`;
  }
  return authorization ? 'Check the user and password in its URL' : 'Put a user and password in its URL';
}
