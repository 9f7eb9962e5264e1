import type { Socket } from 'node:net';
import { ProxyError, ResponseTooLargeError, TlsError } from '../../model/errors';
import type { Attempt } from '../attempt';
import { handshake, openTcp, startTls } from '../connect/open-socket';
import type { ProxyRoute, Route } from '../connect/route';
import { proxyFailure } from '../network-errors';
import { openTunnel } from './http-proxy';
import { openSocks, socksHostOf } from './socks-proxy';

/** A connection to the origin through the proxy or, if it forwards requests, to the proxy itself. */
export async function throughProxy(proxy: ProxyRoute, route: Route, attempt: Attempt): Promise<Socket> {
  // What is wrong with the origin's name is not the proxy's failure.
  const socksHost = proxy.protocol.startsWith('socks') ? await socksHostOf(proxy, route, attempt) : undefined;
  let socket: Socket | undefined;
  try {
    socket = await openTcp(proxy, route, attempt);
    if (proxy.forwards) return proxy.tls ? await startTls(socket, proxy.tls, attempt) : socket;
    // All that it takes to open a tunnel counts as connecting.
    if (proxy.tls) socket = await handshake(socket, proxy.tls, attempt);
    await (socksHost ? openSocks(socket, proxy, socksHost, route, attempt) : openTunnel(socket, proxy, route, attempt));
    return socket;
  } catch (error) {
    socket?.destroy();
    if (error instanceof ProxyError || error instanceof ResponseTooLargeError) throw error;
    throw proxyFailure(proxy.href, error instanceof TlsError ? error.cause : error);
  }
}
