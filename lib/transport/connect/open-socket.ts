// The two steps of every connection, each under its own timeout.
import type { LookupAddress } from 'node:dns';
import { connect, isIP, type NetConnectOpts, type OnReadOpts, type Socket } from 'node:net';
import type { ConnectionOptions, TLSSocket } from 'node:tls';
import { untilAborted } from '../../runtime/cancellation';
import { now } from '../../runtime/host';
import { lazy } from '../../runtime/lazy';
import type { Attempt } from '../attempt';
import { isUnknownIssuer, networkError } from '../network-errors';
import { resolveHost } from './lookup';
import { raceAddresses } from './race-addresses';
import type { ProxyRoute, Route, TlsRoute } from './route';
import { tlsOptions } from './socket-options';

/** Connects to the route's origin, or to its proxy. */
export async function openTcp(
  peer: Route | ProxyRoute,
  route: Route,
  attempt: Attempt,
  onread?: OnReadOpts,
): Promise<Socket> {
  const { socketPath, localAddress } = route;
  const openTo = (options: NetConnectOpts): Socket =>
    attempt.background ? connect(options).unref() : connect(options);
  if (socketPath) return ready(openTo({ path: socketPath, onread }), 'connect', attempt);
  const addresses = await addressesOf(peer, route, attempt, localAddress ? isIP(localAddress) : 0);
  const open = (host: string): Socket => openTo({ host, port: peer.port, localAddress, noDelay: true, onread });
  if (addresses.length > 1) return raceAddresses(addresses, open, attempt);
  attempt.throwIfAborted();
  return ready(open(addresses[0]!.address), 'connect', attempt);
}

/** The addresses to dial. The guard judges these very ones, so a name cannot change its answer in between. */
export async function addressesOf(
  peer: Route | ProxyRoute,
  { lookup }: Route,
  attempt: Attempt,
  family = 0,
): Promise<LookupAddress[]> {
  const { hostname } = peer;
  let addresses: LookupAddress[] = [{ address: hostname, family: isIP(hostname) }];
  if (!isIP(hostname)) {
    const started = now();
    addresses = await untilAborted(resolveHost(hostname, lookup, family), attempt);
    attempt.timings!.dns += now() - started;
  }
  // A proxy has no guard: the caller chose it.
  return 'guard' in peer && peer.guard ? peer.guard.filter(hostname, addresses) : addresses;
}

/** The handshake as a phase of its own. */
export function startTls(
  socket: Socket,
  tls: TlsRoute,
  attempt: Attempt,
  more?: ConnectionOptions,
): Promise<TLSSocket> {
  attempt.enter('tlsHandshake');
  const started = now();
  return handshake(socket, tls, attempt, more).finally(() => (attempt.timings!.tls += now() - started));
}

export async function handshake(
  socket: Socket,
  tls: TlsRoute,
  attempt: Attempt,
  more?: ConnectionOptions,
): Promise<TLSSocket> {
  // Some servers route or admit connections by ALPN.
  const options = { ALPNProtocols: ['http/1.1'], ...tlsOptions(tls), ...more };
  // Deno's HTTP/2 fails on an empty server name.
  options.servername ||= undefined;
  try {
    // With no server name, `host` is what the certificate is checked against.
    return await ready(lazy.tls().connect({ ...options, socket, host: tls.name }), 'secureConnect', attempt);
  } catch (cause) {
    socket.destroy();
    const { unreadable } = tls.context;
    if (unreadable && isUnknownIssuer(cause)) (cause as Error).message += `, and ${unreadable}`;
    throw networkError(cause, true);
  }
}

function ready<T extends Socket>(socket: T, event: string, attempt: Attempt): Promise<T> {
  return new Promise((resolve, reject) => {
    const fail = (error: unknown): void => {
      stopListening();
      socket.destroy();
      reject(error);
    };
    const stopListening = attempt.listen(() => fail(attempt.reason));
    socket.on('error', fail).once(event, () => {
      stopListening();
      // Whoever uses it next listens for errors; until then they must not be uncaught.
      resolve(socket.off('error', fail).on('error', ignore));
    });
    if (attempt.aborted) fail(attempt.reason);
  });
}

function ignore(): void {}
