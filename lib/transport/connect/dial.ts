import type { OnReadOpts, Socket } from 'node:net';
import type { ConnectionOptions, TLSSocket } from 'node:tls';
import { codeOf, TlsError } from '../../model/errors';
import { now } from '../../runtime/host';
import type { Attempt } from '../attempt';
import { networkError } from '../network-errors';
import { throughProxy } from '../proxy/through-proxy';
import { openTcp, startTls } from './open-socket';
import type { Route, TlsRoute } from './route';

/** Where a route's pool keeps the TLS session that its next connection may resume. */
export interface Resumption {
  session: Buffer | undefined;
  /** Whether the server failed a connection that offered a session, and is offered no more. */
  refused?: boolean;
}

interface DialOptions extends Pick<ConnectionOptions, 'ALPNProtocols'> {
  resumption?: Resumption | undefined;
  /** Used only for a direct connection without TLS. */
  onread?: OnReadOpts | undefined;
}

/** Opens a connection that is ready for a request: through any proxy, and past any TLS handshake. */
export async function dial(route: Route, attempt: Attempt, options: DialOptions = {}): Promise<Socket> {
  const { tls } = route;
  attempt.timings = { dns: 0, connect: 0, tls: 0 };
  try {
    return await (tls ? dialTls(route, tls, attempt, options) : dialTcp(route, attempt, options.onread));
  } catch (cause) {
    if (options.resumption) options.resumption.session = undefined;
    throw attempt.aborted ? attempt.reason : networkError(cause);
  }
}

async function dialTcp(route: Route, attempt: Attempt, onread?: OnReadOpts): Promise<Socket> {
  const { proxy, keepAlive } = route;
  const timings = attempt.timings!;
  const started = now() - timings.dns - timings.tls;
  attempt.enter('connect');
  const socket = await (proxy ? throughProxy(proxy, route, attempt) : openTcp(route, route, attempt, onread));
  timings.connect += now() - started - timings.dns - timings.tls;
  if (keepAlive) socket.setKeepAlive(true, Math.max(keepAlive, 1000));
  return socket;
}

/** A handshake that fails over something optional is made again without it. No byte of a request has left by then. */
async function dialTls(route: Route, tls: TlsRoute, attempt: Attempt, options: DialOptions): Promise<Socket> {
  const { resumption, ALPNProtocols } = options;
  const socket = await dialTcp(route, attempt);
  const session = attempt.mayResume && !resumption?.refused ? resumption?.session : undefined;
  try {
    const secured = await startTls(socket, tls, attempt, { session, ...(ALPNProtocols && { ALPNProtocols }) });
    attempt.resumed = secured.isSessionReused();
    // A resumed session shows no certificate, so a caller's own check would be passed over.
    if (resumption && !tls.checkServerIdentity) keepSession(secured, resumption);
    return secured;
  } catch (error) {
    if (attempt.aborted || !(error instanceof TlsError)) throw error;
    if (!ALPNProtocols && codeOf(error.cause).endsWith('NO_APPLICATION_PROTOCOL')) {
      return dialTls(route, tls, attempt, { resumption, ALPNProtocols: [] });
    }
    if (!resumption || !session) throw error;
    resumption.refused = true;
    return dialTls(route, tls, attempt, options);
  }
}

function keepSession(socket: TLSSocket, resumption: Resumption): void {
  // Only TLS 1.3 sends its tickets after the handshake.
  if (socket.getProtocol() === 'TLSv1.3') socket.on('session', (session) => (resumption.session = session));
  else resumption.session = socket.getSession();
  // Our side of a resumed handshake ends first, so the server's refusal may come as a close with no answer.
  if (socket.isSessionReused()) socket.once('close', () => (resumption.refused ||= socket.bytesRead === 0));
}
