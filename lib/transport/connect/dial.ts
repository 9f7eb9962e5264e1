import type { OnReadOpts, Socket } from 'node:net';
import type { ConnectionOptions, TLSSocket } from 'node:tls';
import { ProxyError, TlsError } from '../../model/errors';
import { now } from '../../runtime/host';
import type { Attempt } from '../attempt';
import { explain, networkError } from '../network-errors';
import { openTunnel } from '../proxy/http-proxy';
import { openSocks, socksHostOf } from '../proxy/socks-proxy';
import { openTcp, startTls } from './open-socket';
import type { ProxyRoute, Route } from './route';

/** Where a route's pool keeps the TLS session that its next connection may resume. */
export interface Resumption {
  session: Buffer | undefined;
}

interface DialOptions extends Pick<ConnectionOptions, 'ALPNProtocols'> {
  resumption?: Resumption;
  /** Used only for a direct connection without TLS. */
  onread?: OnReadOpts | undefined;
}

/** Opens a connection that is ready for a request: through any proxy, and past any TLS handshake. */
export async function dial(
  route: Route,
  attempt: Attempt,
  { onread, resumption, ...more }: DialOptions = {},
): Promise<Socket> {
  const { hostname, port, proxy, tls, keepAlive } = route;
  const started = now();
  const timings = (attempt.timings = { dns: 0, connect: 0, tls: 0 });
  attempt.enter('connect');
  try {
    const socket = await (proxy
      ? throughProxy(proxy, route, attempt)
      : openTcp(hostname, port, route, attempt, tls ? undefined : onread));
    timings.connect = now() - started - timings.dns - timings.tls;
    if (keepAlive) socket.setKeepAlive(true, Math.max(keepAlive, 1000));
    if (!tls) return socket;
    const secured = await startTls(socket, tls, attempt, { ...more, session: resumption?.session });
    // A resumed session shows no certificate, so a caller's own check would be passed over.
    if (resumption && !tls.checkServerIdentity) keepSession(secured, resumption);
    return secured;
  } catch (cause) {
    if (resumption) resumption.session = undefined;
    throw attempt.aborted ? attempt.reason : networkError(cause);
  }
}

/** Only TLS 1.3 sends its tickets after the handshake. */
function keepSession(socket: TLSSocket, resumption: Resumption): void {
  if (socket.getProtocol() === 'TLSv1.3') socket.on('session', (session) => (resumption.session = session));
  else resumption.session = socket.getSession();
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
