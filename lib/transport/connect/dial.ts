import type { Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { now } from '../../runtime/clock';
import { ProxyError, TlsError } from '../../model/errors';
import { openTunnel } from '../proxy/http-proxy';
import { explain, networkError } from '../network-errors';
import { openTcp, startTls } from './open-socket';
import type { ProxyRoute, Route } from './route';
import { openSocks, socksHostOf } from '../proxy/socks-proxy';
import type { Watch } from '../attempt';

interface DialOptions extends Pick<ConnectionOptions, 'session' | 'ALPNProtocols'> {
  /** For a socket that a `Connection` will read. */
  sharesReads?: boolean;
}

/** Opens a connection that is ready for a request: through any proxy, and past any TLS handshake. */
export async function dial(route: Route, watch: Watch, { sharesReads, ...more }: DialOptions = {}): Promise<Socket> {
  const { hostname, port, proxy, tls, keepAlive } = route;
  const started = now();
  const timings = (watch.timings = { dns: 0, connect: 0, tls: 0 });
  watch.enter('connect');
  try {
    const socket = await (proxy
      ? throughProxy(proxy, route, watch)
      : openTcp(hostname, port, route, watch, sharesReads && !tls));
    timings.connect = now() - started - timings.dns - timings.tls;
    if (keepAlive) socket.setKeepAlive(true, Math.max(keepAlive, 1000));
    return tls ? await startTls(socket, tls, watch, more) : socket;
  } catch (cause) {
    throw watch.aborted ? watch.reason : networkError(cause);
  }
}

async function throughProxy(proxy: ProxyRoute, route: Route, watch: Watch): Promise<Socket> {
  // What is wrong with the origin's name is not the proxy's failure.
  const socksHost = proxy.protocol.startsWith('socks') ? await socksHostOf(proxy, route, watch) : undefined;
  try {
    if (socksHost) return await openSocks(proxy, socksHost, route, watch);
    if (!proxy.forwards) return await openTunnel(proxy, route, watch);
    const socket = await openTcp(proxy.hostname, proxy.port, route, watch);
    return proxy.tls ? await startTls(socket, proxy.tls, watch) : socket;
  } catch (error) {
    if (error instanceof ProxyError) throw error;
    const cause = error instanceof TlsError ? error.cause : error;
    throw new ProxyError(`the proxy ${proxy.href} failed: ${explain(cause)}`, { cause });
  }
}
