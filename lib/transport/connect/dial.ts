import type { Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { ProxyError, TlsError } from '../../model/errors';
import { now } from '../../runtime/host';
import type { Attempt } from '../attempt';
import { explain, networkError } from '../network-errors';
import { openTunnel } from '../proxy/http-proxy';
import { openSocks, socksHostOf } from '../proxy/socks-proxy';
import { openTcp, startTls } from './open-socket';
import type { ProxyRoute, Route } from './route';

interface DialOptions extends Pick<ConnectionOptions, 'session' | 'ALPNProtocols'> {
  /** For a socket that a `Connection` will read. */
  sharesReads?: boolean;
}

/** Opens a connection that is ready for a request: through any proxy, and past any TLS handshake. */
export async function dial(
  route: Route,
  attempt: Attempt,
  { sharesReads, ...more }: DialOptions = {},
): Promise<Socket> {
  const { hostname, port, proxy, tls, keepAlive } = route;
  const started = now();
  const timings = (attempt.timings = { dns: 0, connect: 0, tls: 0 });
  attempt.enter('connect');
  try {
    const socket = await (proxy
      ? throughProxy(proxy, route, attempt)
      : openTcp(hostname, port, route, attempt, sharesReads && !tls));
    timings.connect = now() - started - timings.dns - timings.tls;
    if (keepAlive) socket.setKeepAlive(true, Math.max(keepAlive, 1000));
    return tls ? await startTls(socket, tls, attempt, more) : socket;
  } catch (cause) {
    throw attempt.aborted ? attempt.reason : networkError(cause);
  }
}

async function throughProxy(proxy: ProxyRoute, route: Route, attempt: Attempt): Promise<Socket> {
  // What is wrong with the origin's name is not the proxy's failure.
  const socksHost = proxy.protocol.startsWith('socks') ? await socksHostOf(proxy, route, attempt) : undefined;
  try {
    if (socksHost) return await openSocks(proxy, socksHost, route, attempt);
    if (!proxy.forwards) return await openTunnel(proxy, route, attempt);
    const socket = await openTcp(proxy.hostname, proxy.port, route, attempt);
    return proxy.tls ? await startTls(socket, proxy.tls, attempt) : socket;
  } catch (error) {
    if (error instanceof ProxyError) throw error;
    const cause = error instanceof TlsError ? error.cause : error;
    throw new ProxyError(`the proxy ${proxy.href} failed: ${explain(cause)}`, { cause });
  }
}
